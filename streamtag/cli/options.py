"""Options that several commands share, so that each idea has one name and one description."""

from typing import Annotated

from typer import Argument, Option

Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT...", help="Files, folders, globs, URIs, or - for standard input."),
]
Output = Annotated[
    str | None,
    Option(
        "-o",
        "--output",
        metavar="OUTPUT",
        help="Its extension picks the format. Default: standard output.",
    ),
]
ModelOutput = Annotated[
    str, Option("-o", "--output", metavar="MODEL", help="The model file to write.")
]
Model = Annotated[
    str,
    Option(
        "-m", "--model", metavar="MODEL", help="A model file, or a bundled model: en-upos, en-ptb."
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Resume = Annotated[bool, Option("--resume", help="Go on from where an interrupted run stopped.")]
Threads = Annotated[
    int | None, Option(min=1, metavar="N", help="Default: all cores. Results do not depend on it.")
]
Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed gives the same result.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Report = Annotated[
    str | None, Option(metavar="FILE.html", help="Also write a self-contained HTML report.")
]

Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The input's: parquet, arrow, jsonl, csv, tsv, conllu, conll, wordtag, lines or text. "
        "Default: from its name and content.",
    ),
]
TokenColumn = Annotated[
    str | None, Option(metavar="NAME", help="A name, or a number from 1 for CoNLL columns.")
]
TagColumn = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="A name, upos or xpos for CoNLL-U, or a number from 1 for CoNLL columns.",
    ),
]
TextColumn = Annotated[str | None, Option(metavar="NAME", help="A column of raw text to tokenise.")]
SentenceColumn = Annotated[
    str | None,
    Option(metavar="NAME", help="The sentence id of a table that has a row for each token."),
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="Of text files, such as cp1252. Default: UTF-8 or UTF-16."),
]

OutputFormat = Annotated[
    str | None, Option(metavar="NAME", help="The output's format; see --format.")
]
CsvEscape = Annotated[
    bool, Option(help="Keep spreadsheets from reading a CSV or TSV cell as a formula.")
]
OnError = Annotated[
    str,
    Option(
        metavar="stop|skip", help="skip: go on past bad records, and write them to a side file."
    ),
]

Decoder = Annotated[
    str | None,
    Option(
        metavar="NAME", help="viterbi (exact; the default), greedy, beam, posterior or dijkstra."
    ),
]
Beam = Annotated[
    int | None, Option(min=1, metavar="N", help="The width of the beam decoder. Default: 4.")
]
Gazetteers = Annotated[
    list[str] | None,
    Option("--gazetteer", metavar="[NAME=]FILE", help="A list of names, one a line. Repeatable."),
]
Clusters = Annotated[
    str | None, Option(metavar="FILE", help="Word clusters from `streamtag cluster`.")
]

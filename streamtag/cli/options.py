"""Declarations of the options that several commands share, so that each is described once."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

# The headings under which `--help` groups the options.
INPUT, OUTPUT, DECODING, FEATURES, RUNNING = "Input", "Output", "Decoding", "Features", "Running"

Inputs = Annotated[
    list[str],
    Argument(
        metavar="INPUT...",
        help="The files, folders, globs or URIs to read, or - for standard input.",
    ),
]
Output = Annotated[
    str | None,
    Option(
        "-o",
        "--output",
        metavar="OUTPUT",
        help="The file to write, whose extension picks the format. Default: standard output.",
    ),
]
ModelOutput = Annotated[
    str, Option("-o", "--output", metavar="MODEL", help="The model file to write.")
]
Model = Annotated[
    str,
    Option(
        "-m",
        "--model",
        metavar="MODEL",
        help="A model file, or one of the bundled models en-upos, en-ptb, en-ner and en-entities.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output.")]
Resume = Annotated[
    bool,
    Option(
        "--resume", rich_help_panel=RUNNING, help="Go on from where an interrupted run stopped."
    ),
]
Threads = Annotated[
    int | None,
    Option(
        min=1,
        metavar="N",
        rich_help_panel=RUNNING,
        help="The number of threads, which does not change the result. Default: one for each core.",
    ),
]
Seed = Annotated[
    int,
    Option(
        min=0,
        metavar="N",
        rich_help_panel=RUNNING,
        help="The random seed. The same seed gives the same result.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        rich_help_panel=RUNNING,
        help="Run on the Dask cluster whose scheduler has this address.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Report = Annotated[
    str | None, Option(metavar="FILE.html", help="Also write a self-contained HTML report.")
]

Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The format of the inputs: parquet, arrow, delta, excel, jsonl, json (an array), csv, "
        "tsv, conllu, conll, vertical, wordtag, lines, text, or text-lines (a document on each "
        "line). Default: found from each file's name and content.",
    ),
]
TokenColumn = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The column of tokens: a name, or a number from 1 for CoNLL columns. Default: "
        "found from the columns' names and content.",
    ),
]
TagColumn = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The column of tags: a name, upos or xpos for CoNLL-U, a number from 1 for "
        "CoNLL columns, or the field with an annotation tool's spans.",
    ),
]
TextColumn = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The column of raw text, which is tokenised. A field of a struct is written a.b.",
    ),
]
SentenceColumn = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The column of sentence ids, in a table that has a row for each token.",
    ),
]
Encoding = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="The character encoding of text files, such as cp1252. Default: UTF-8 or UTF-16.",
    ),
]

NoHeader = Annotated[
    bool,
    Option(
        "--no-header",
        rich_help_panel=INPUT,
        help="A CSV or TSV input has no header. Its columns are named 1, 2 and so on.",
    ),
]
Markup = Annotated[
    str | None,
    Option(
        metavar="html|none",
        rich_help_panel=INPUT,
        help="With html, the tags, comments, scripts and styles of raw text are not tokens. "
        "Default: html for .html and .htm files, and otherwise none.",
    ),
]

OutputFormat = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=OUTPUT,
        help="The format to write: parquet, arrow, jsonl, csv, tsv, conllu, conll, wordtag "
        "or lines. Default: from the output's extension.",
    ),
]
CsvEscape = Annotated[
    bool,
    Option(
        rich_help_panel=OUTPUT,
        help="Keep spreadsheets from reading a CSV or TSV cell as a formula.",
    ),
]
OnError = Annotated[
    str,
    Option(
        metavar="stop|skip",
        rich_help_panel=INPUT,
        help="Stop at a bad record, or skip it and write it to a file of rejected records.",
    ),
]

Decoder = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=DECODING,
        help="How to search for the tags: viterbi (exact, and the default), greedy, beam, "
        "posterior or dijkstra.",
    ),
]
Beam = Annotated[
    int | None,
    Option(
        min=1,
        metavar="N",
        rich_help_panel=DECODING,
        help="The width of the beam decoder. Default: 4.",
    ),
]
Gazetteers = Annotated[
    list[str] | None,
    Option(
        "--gazetteer",
        metavar="[NAME=]FILE",
        rich_help_panel=FEATURES,
        help="A file of names, one on each line, to use as a feature. Repeatable.",
    ),
]
Clusters = Annotated[
    str | None,
    Option(
        metavar="FILE",
        rich_help_panel=FEATURES,
        help="A file of word clusters from `streamtag cluster`, to use as a feature.",
    ),
]
TagNames = Annotated[
    str | None,
    Option(
        metavar="A,B,C", rich_help_panel=INPUT, help="The names of the integer tags 0, 1 and so on."
    ),
]
Scheme = Annotated[
    str | None,
    Option(
        metavar="NAME",
        rich_help_panel=INPUT,
        help="How the tags mark spans: bio, iob1, bioes, ioe, io or none. Default: found "
        "from the data.",
    ),
]

# Every command that reads a corpus has these. Each is named like its field of `ReadOptions`.
_READING_OPTIONS = {
    "format": Format,
    "text_column": TextColumn,
    "token_column": TokenColumn,
    "sentence_column": SentenceColumn,
    "encoding": Encoding,
    "no_header": NoHeader,
    "markup": Markup,
}


def add_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's last parameter, `**reading`, by the shared reading options."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.POSITIONAL_OR_KEYWORD,
            default=False if declaration is NoHeader else None,
            annotation=declaration,
        )
        for name, declaration in _READING_OPTIONS.items()
    ]
    # They come just before --tag-column, so that `--help` lists the columns together.
    place = next((i for i, one in enumerate(own) if one.name == "tag_column"), len(own))
    command.__signature__ = signature.replace(parameters=[*own[:place], *shared, *own[place:]])  # type: ignore[attr-defined]
    command.__annotations__ |= _READING_OPTIONS
    return command


def collect_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a command's arguments by name, given `locals()` from its first line."""
    arguments = dict(parameters)
    reading = arguments.pop("reading")
    return arguments | reading

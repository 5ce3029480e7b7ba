"""The `tag` command."""

from typing import Annotated, Any

from typer import Option

from streamtag.cli import options as o

ADDED = "Added columns"


@o.add_reading_options
def command(
    inputs: o.Inputs,
    model: Annotated[
        list[str] | None,
        Option(
            "-m",
            "--model",
            metavar="[NAME=]MODEL",
            help="A model file, or one of the bundled models en-upos (the default), en-ptb, "
            "en-ner and en-entities. To use several, repeat it and give each a NAME, which names "
            "its columns.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        Option(
            "-o",
            "--output",
            metavar="OUTPUT",
            help="The file to write, whose extension picks the format. A name that ends in / is "
            "a folder of Parquet shards, and FILE.html is a page that shows the first 1,000 rows. "
            "Default: standard output.",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
    entities: Annotated[
        bool,
        Option(
            "--entities",
            rich_help_panel=ADDED,
            help="Add the entities of raw text, each with its text, its type, and its start and "
            "end in characters. A terminal shows them in the text.",
        ),
    ] = False,
    row_per_entity: Annotated[
        bool,
        Option(
            "--row-per-entity",
            rich_help_panel=o.OUTPUT,
            help="Write a row for each entity: the input's columns but the text, then row, entity, "
            "type, start and end. Implies --entities.",
        ),
    ] = False,
    names: Annotated[
        list[str] | None,
        Option(
            metavar="TYPE=FILE",
            rich_help_panel=o.DECODING,
            help="A file of your own names, one on each line. They get this type whatever the "
            "model says. O=FILE lists what is never a name. Repeatable.",
        ),
    ] = None,
    lemmas: Annotated[
        bool,
        Option("--lemmas", rich_help_panel=ADDED, help="Add the dictionary form of each token."),
    ] = False,
    morphology: Annotated[
        bool,
        Option(
            "--morphology",
            rich_help_panel=ADDED,
            help="Add each token's features as CoNLL-U spells them, such as Number=Plur.",
        ),
    ] = False,
    spans: Annotated[
        bool,
        Option(
            "--spans",
            rich_help_panel=ADDED,
            help="Add the spans that the tags mark, each with its start and end in tokens, its "
            "type and its text.",
        ),
    ] = False,
    confidence: Annotated[
        bool,
        Option(
            "--confidence",
            rich_help_panel=ADDED,
            help="Add the probability of each chosen tag and entity.",
        ),
    ] = False,
    marginals: Annotated[
        bool,
        Option(
            "--marginals",
            rich_help_panel=ADDED,
            help="Add the probability of every tag at each token.",
        ),
    ] = False,
    nbest: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            rich_help_panel=ADDED,
            help="Add the N best tag sequences of each sentence, with their scores.",
        ),
    ] = None,
    tag_column: o.TagColumn = None,
    abbreviations: Annotated[
        str | None,
        Option(
            metavar="FILE",
            rich_help_panel=o.INPUT,
            help="A file of words that keep their full stop in raw text, one on each line.",
        ),
    ] = None,
    on_error: o.OnError = "stop",
    select: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            rich_help_panel=o.OUTPUT,
            help="Write only this column, the input's or an added one. Repeatable. Default: all "
            "columns.",
        ),
    ] = None,
    source_column: Annotated[
        str | None,
        Option(
            metavar="NAME",
            rich_help_panel=ADDED,
            help="Add a column of this name, which holds the name of each row's input file.",
        ),
    ] = None,
    compression: Annotated[
        str | None,
        Option(
            metavar="snappy|zstd|none",
            rich_help_panel=o.OUTPUT,
            help="The codec for Parquet output. Columns that are copied keep their own. Default: "
            "snappy.",
        ),
    ] = None,
    keep_partitions: Annotated[
        bool,
        Option(
            "--keep-partitions",
            rich_help_panel=o.OUTPUT,
            help="Mirror the inputs' name=value folders in a folder of shards.",
        ),
    ] = False,
    output_format: o.OutputFormat = None,
    csv_escape: o.CsvEscape = True,
    shard_tokens: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            rich_help_panel=o.OUTPUT,
            help="About how many tokens a shard holds. Default: 8 million.",
        ),
    ] = None,
    summary: Annotated[
        str | None,
        Option(
            metavar="FILE.json",
            rich_help_panel=o.OUTPUT,
            help="Write the counts of rows, tokens, unknown words and rows in another language, "
            "and the time taken, to this file.",
        ),
    ] = None,
    decoder: o.Decoder = None,
    beam: o.Beam = None,
    forbid: Annotated[
        list[str] | None,
        Option(
            metavar="'TAG TAG'",
            rich_help_panel=o.DECODING,
            help="Never let the second tag follow the first; <s> and </s> stand for the ends of "
            "a sentence. Repeatable.",
        ),
    ] = None,
    fixed_column: Annotated[
        str | None,
        Option(
            metavar="NAME",
            rich_help_panel=o.DECODING,
            help="A column of tags that must be kept, with null for a token that is free.",
        ),
    ] = None,
    threads: o.Threads = None,
    resume: o.Resume = False,
    scheduler: o.Scheduler = None,
    **reading: Any,
) -> None:
    """Tag text or tokenised sentences."""
    arguments = o.collect_arguments(locals())
    from streamtag.jobs.tag_files import tag_files

    arguments["model"] = model or "en-upos"
    arguments["forbid"] = [pair.split() for pair in forbid or ()]
    tag_files(**arguments, count_unknown=bool(summary))

from typing import Annotated

from typer import Option

from streamtag.cli import options as o


def command(
    inputs: o.Inputs,
    model: o.Model = "en-upos",
    output: Annotated[
        str | None,
        Option(
            "-o",
            "--output",
            metavar="OUTPUT",
            help="Its extension picks the format; "
            "a name that ends in / is a folder of Parquet shards. "
            "Default: standard output.",
        ),
    ] = None,
    decoder: o.Decoder = None,
    beam: o.Beam = None,
    confidence: Annotated[bool, Option("--confidence", help="Add each tag's probability.")] = False,
    nbest: Annotated[
        int | None, Option(min=1, metavar="N", help="Add the N best tag sequences.")
    ] = None,
    spans: Annotated[bool, Option("--spans", help="Add spans: start, end, type and text.")] = False,
    forbid: Annotated[
        list[str] | None,
        Option(
            metavar="'TAG TAG'",
            help="Never put these tags in a row; <s> and </s> are the ends. Repeatable.",
        ),
    ] = None,
    fixed_column: Annotated[
        str | None,
        Option(metavar="NAME", help="Tags that must be kept; a null leaves a token free."),
    ] = None,
    format: o.Format = None,
    token_column: o.TokenColumn = None,
    tag_column: o.TagColumn = None,
    text_column: o.TextColumn = None,
    sentence_column: o.SentenceColumn = None,
    encoding: o.Encoding = None,
    output_format: o.OutputFormat = None,
    csv_escape: o.CsvEscape = True,
    on_error: o.OnError = "stop",
    summary: Annotated[
        str | None,
        Option(metavar="FILE.json", help="Write rows, tokens, unknown-word rate and time here."),
    ] = None,
    shard_tokens: Annotated[
        int | None,
        Option(min=1, metavar="N", help="About how many tokens a shard holds. Default: 8 million."),
    ] = None,
    threads: o.Threads = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
) -> None:
    """Tag text or tokenised sentences."""
    from streamtag.formats.batches.batch import ReadOptions
    from streamtag.jobs.job import Job
    from streamtag.jobs.tagging import tag_files
    from streamtag.tagging.options import TagOptions

    pairs = tuple(tuple(pair.split()) for pair in forbid or ())
    options = TagOptions(decoder, beam, confidence, nbest, spans, pairs, fixed_column)
    reading = ReadOptions(format, token_column, tag_column, text_column, sentence_column, encoding)
    job = Job(
        inputs,
        output,
        reading,
        output_format,
        csv_escape,
        on_error,
        threads,
        overwrite,
        resume,
        shard_tokens,
        scheduler,
    )
    tag_files(job, model, options, summary)

"""The `features` command."""

from typing import Annotated, Any

from typer import Option

from streamtag.cli import options as o


@o.add_reading_options
def command(
    inputs: o.Inputs,
    output: o.Output = None,
    sources: Annotated[
        list[str] | None,
        Option(
            "--source",
            metavar="NAME",
            help="A feature to add as a column, such as suffix5. Repeatable. Default: the "
            "shapes, the affixes and bikel.",
        ),
    ] = None,
    gazetteers: o.Gazetteers = None,
    clusters: o.Clusters = None,
    tag_column: o.TagColumn = None,
    output_format: o.OutputFormat = None,
    csv_escape: o.CsvEscape = True,
    on_error: o.OnError = "stop",
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    **reading: Any,
) -> None:
    """Add word-shape, affix and gazetteer columns."""
    arguments = o.collect_arguments(locals())
    from streamtag.features.gazetteer import name_gazetteers
    from streamtag.features.template_sources import FeatureResources
    from streamtag.formats.catalogue import PAGE
    from streamtag.jobs.convert_and_features import FeaturesTransform
    from streamtag.jobs.job import Job
    from streamtag.jobs.runner import run_job

    work = FeaturesTransform(
        sources or (), FeatureResources.read(name_gazetteers(gazetteers or ()), clusters)
    )
    job = Job.from_arguments(arguments)
    if job.view is PAGE:
        work.table_columns = ["features"]  # which refuses the page, as it shows only words and tags
    run_job(job, work)

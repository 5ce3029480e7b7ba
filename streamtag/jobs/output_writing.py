"""Plans how a job is executed, and writes the transformed inputs to one output or shard."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.messages import Message, Option, Phrase
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.option_use import find_unused_option_error
from streamtag.formats.batches.small_file_cache import SmallFileCache
from streamtag.formats.storage.file_systems import is_uri
from streamtag.formats.storage.input_files import InputFile
from streamtag.formats.storage.outputs import open_sink
from streamtag.formats.writing import choose_output_format, open_writer
from streamtag.jobs.job import BatchTransform, Counts, Job
from streamtag.jobs.output_schema import infer_output_schema
from streamtag.jobs.pipeline import open_rejected_file, read_items, transform_items
from streamtag.jobs.projection import require_selected_columns
from streamtag.jobs.splice_plan import SplicePlan, plan_splice
from streamtag.jobs.splicing import run_splice
from streamtag.tagging.entity_rows import ROW_COLUMN, EntityExpander

# Takes a batch's counts, and the fraction of the input that has been read.
ReportProgress = Callable[[Counts, float | None], None]


class ExecutionPlan(NamedTuple):
    """The decisions that hold for all of a job's outputs. It is pickled for cluster workers."""

    job: Job
    transform: BatchTransform
    reading: ReadOptions
    schema: Any  # the schema of every output; None if the first batch decides it
    splice: SplicePlan | None = None  # how to copy the inputs' columns; None if they are decoded
    small_files: SmallFileCache | None = None  # the files that schema inference has already read


def plan_execution(
    job: Job,
    transform: BatchTransform,
    input_files: Sequence[InputFile],
    reading: ReadOptions,
    thorough: bool = False,
) -> ExecutionPlan:
    """Decide the output's schema, and whether Parquet columns can be copied without decoding.

    `input_files` are all of the job's inputs, and `reading` is the result of
    `transform.adjust_read_options`. See `infer_output_schema` for `thorough`. A sharded job is
    always thorough, since it cannot start again when a new field appears.
    """
    thorough = thorough or job.is_sharded
    is_parquet = job.is_sharded or choose_output_format(job.output, job.output_format) == "parquet"
    if job.compression and not is_parquet:
        raise UsageError(
            Phrase(Option("compression"), " is for Parquet"),
            "for other formats, end the name in .gz or .zst",
        )
    splice = schema = None
    cache = SmallFileCache()
    # A copied column can neither lose a row nor repeat one.
    if is_parquet and job.on_error == "stop" and not job.row_per_entity:
        splice = plan_splice(input_files, reading, transform, job.compression or "snappy")
    if splice:
        schema = splice.schema
    elif thorough or len(input_files) > 1 or transform.select:
        schema = infer_output_schema(
            input_files, reading, transform, thorough=thorough, cache=cache
        )
        if job.is_sharded and (error := find_unused_option_error(reading)):
            raise error  # now, before the folder is made
        if schema is not None and not thorough and set(transform.select) - set(schema.names):
            return plan_execution(job, transform, input_files, reading, thorough=True)
    _suggest_source_column(job, input_files)
    plan = ExecutionPlan(job, transform, reading, schema, splice, cache)
    return _check_selection(plan, input_files) if transform.select else plan


def _suggest_source_column(job: Job, input_files: Sequence[InputFile]) -> None:
    """Say that `row` alone does not identify a row of several inputs, if that column is written."""
    has_row = job.row_per_entity and ROW_COLUMN in (job.select or [ROW_COLUMN])
    if has_row and len(input_files) > 1 and not job.source_column:
        notice = Message(
            f"{ROW_COLUMN!r} starts again from 0 here, as in all {len(input_files):,} files",
            Phrase("to tell them apart, pass ", Option("source_column", metavar="NAME")),
        )
        job.reading.choices.log_once(input_files[1].label, notice, level=logging.INFO)


def _check_selection(plan: ExecutionPlan, input_files: Sequence[InputFile]) -> ExecutionPlan:
    """Check that some input has each selected column, and narrow the plan's schema to them.

    A pipe has no schema yet, so its batches are checked as they come.
    """
    select, schema = plan.transform.select, plan.schema
    if schema is None:
        return plan._replace(transform=require_selected_columns(plan.transform))
    # With `keep_partitions`, the partition columns are only in the names of the folders.
    path = f"/{input_files[0].name}" if plan.job.keep_partitions else ""
    if any(name not in schema.names and f"/{name}=" not in path for name in select):
        # This raises the error, which lists the columns that there are.
        infer_output_schema(input_files, plan.reading, require_selected_columns(plan.transform))
    fields = [schema.field(name) for name in select if name in schema.names]
    return plan._replace(schema=pa.schema(fields, schema.metadata))


def write_output(
    plan: ExecutionPlan,
    input_files: Sequence[InputFile],
    output: str | None,
    rejected: Path,
    threads: int | None,
    advance: ReportProgress,
) -> Counts:
    """Transform `input_files` into `output`, and return the summed counts.

    Skipped records go to the file `rejected`. It is put in place before the output, and stays even
    if the output is then refused because every record was skipped.
    """
    job, transform, totals = plan.job, plan.transform, Counts()
    overwrite = job.overwrite or job.is_sharded
    inputs = [*(input_file.name for input_file in input_files), *transform.files_read]
    if plan.splice:  # never planned where records may be skipped
        scratch = os.path.dirname(os.path.abspath(output or "")) if is_local_file(output) else None
        with open_sink(None if output == "-" else output, overwrite, inputs) as sink:
            steps = run_splice(plan.splice, input_files, transform, sink, scratch, threads)
            with closing(steps):
                for counts, fraction in steps:
                    totals.update(counts)
                    advance(counts, fraction)
        return totals
    items = read_items(input_files, plan.reading, job.on_error == "skip", plan.small_files)
    with open_writer(
        output,
        format=job.output_format,
        overwrite=overwrite,
        inputs=inputs,
        schema=plan.schema,
        metadata=transform.metadata,
        csv_escape=job.csv_escape,
        compression=job.compression,
        table_columns=transform.table_columns,
    ) as writer:
        items = (item._replace(batch=writer.admit(item.batch)) for item in items)
        with (
            open_rejected_file(rejected) as write_rejected,
            closing(transform_items(items, transform, threads, EntityExpander())) as results,
        ):
            for (batch, bad_records), counts in results:
                writer.write(batch)
                write_rejected(bad_records)
                totals.update(counts)
                advance(counts, batch.fraction)
        if not job.is_sharded:  # a single shard may be empty; the shard runner checks the total
            check_not_all_skipped(totals, rejected)
    return totals


def is_local_file(output: str | None) -> bool:
    return output is not None and output != "-" and not is_uri(output)


def warn_of_skipped_records(totals: Counts, rejected: Path | str) -> None:
    if totals["skipped"]:
        logging.getLogger("streamtag").warning(
            "skipped %d bad records; they are in %s", totals["skipped"], rejected
        )


def check_not_all_skipped(totals: Counts, rejected: Path | str) -> None:
    if totals["skipped"] and not (totals["rows"] or totals["reused_shards"]):
        raise StreamtagError(
            f"all {totals['skipped']:,} records are bad, so nothing is left",
            f"they are in {rejected}, each with its reason",
        )

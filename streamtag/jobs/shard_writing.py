"""Writes the shards of one task, in the same way on a local thread and on a cluster worker."""

import itertools
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.columns import flatten_lists, is_list
from streamtag.formats.storage.file_systems import is_uri
from streamtag.formats.storage.input_files import InputFile
from streamtag.formats.writing import open_writer
from streamtag.jobs.folder_claims import make_write_error
from streamtag.jobs.job import Counts
from streamtag.jobs.manifest import ManifestEntry
from streamtag.jobs.output_writing import ExecutionPlan, ReportProgress, write_output
from streamtag.jobs.pipeline import PipelineItem, open_rejected_file, read_items, transform_items
from streamtag.jobs.shard_folder import ShardFolder, name_rejected_file
from streamtag.tagging.entity_rows import EntityExpander

_BYTES_PER_TOKEN = 5  # to estimate the tokens in raw text


class ShardContext(NamedTuple):
    """The state that all tasks of a sharded job share. Each cluster worker gets it once."""

    plan: ExecutionPlan
    folder: ShardFolder
    shard_tokens: int


class ShardTask(NamedTuple):
    """One task of a sharded job, as it is handed to a thread or a worker."""

    entry: ManifestEntry
    input_files: Sequence[InputFile]
    kept_shards: Mapping[str, int]  # row counts of the shards that an interrupted long task wrote


class ShardTaskResult(NamedTuple):
    """The row count of each shard of a finished task, and the task's summed counts."""

    shard_rows: list[int]
    counts: Counts


def write_shards(
    context: ShardContext,
    task: ShardTask,
    threads: int | None = 1,
    advance: ReportProgress = lambda *_: None,
) -> ShardTaskResult:
    """Write a task's shards, and stop with an error as soon as the job's claim is lost."""

    def check_and_advance(counts: Counts, fraction: float | None) -> None:
        context.folder.claim.check_still_held()
        advance(counts, fraction)

    if task.entry.is_long:
        try:
            return _write_long_task(context, task, threads, check_and_advance)
        except _ShardBoundariesDiffer:
            context.folder.claim.check_still_held()
            for name in task.kept_shards:
                context.folder.store.delete(name)
                context.folder.rejected_store.delete(name_rejected_file(name))
            task = task._replace(kept_shards={})
            return _write_long_task(context, task, threads, check_and_advance)
    with _stage_shard(context.folder, task.entry.name_shard(0)) as (shard, rejected):
        counts = write_output(
            context.plan, task.input_files, str(shard), rejected, threads, check_and_advance
        )
    counts.update(shards=1)
    return ShardTaskResult([counts.written_rows], counts)


def write_shards_on_worker(context: ShardContext, task: ShardTask) -> ShardTaskResult:
    """Write a task's shards, after checking that this worker sees the same files as the client."""
    hint = "put it on storage that all machines mount under one path, or in an object store"
    if not context.folder.store.exists(context.folder.claim.name):
        raise StreamtagError(
            f"{context.folder.name}: a worker does not see this job in the folder",
            f"unless another job took it over, {hint}",
        )
    for file in task.input_files:
        is_seen = (
            is_uri(file.name)
            or file.content is not None
            or (os.path.isfile(file.name) and os.path.getsize(file.name) == file.size)
        )
        if not is_seen:
            raise StreamtagError(f"{file.label}: a worker sees no such file, or another", hint)
    return write_shards(context, task)


@contextmanager
def _stage_shard(folder: ShardFolder, name: str) -> Iterator[tuple[Path, Path]]:
    """Give temporary paths for a shard and its rejected records, and publish both on success.

    The rejected records are published first, so that a shard never exists without them.
    """
    with folder.claim.open_staging_folder() as staging:
        shard, rejected = staging / "shard.parquet", staging / "skipped.jsonl"
        try:
            yield shard, rejected
        except StreamtagError as error:
            folder.claim.check_still_held()  # the likelier cause, if the staging folder is gone
            # `write_atomically` chains the OSError of a failed write, and names the temporary path.
            if isinstance(error.__cause__, OSError):
                raise make_write_error(folder.name + name, error.__cause__) from None
            raise
        if rejected.exists():
            folder.claim.check_still_held()
            folder.rejected_store.put(rejected, name_rejected_file(name))
        folder.claim.publish(shard, name)


class _ShardBoundariesDiffer(Exception):
    """Raised when a task cannot tell that it would go on from the row where its kept shards end.

    Another version of streamtag may have ended them at other rows. And the sentences of running
    text, which `row` counts, are not known without tokenising it.
    """


def _write_long_task(
    context: ShardContext, task: ShardTask, threads: int | None, advance: ReportProgress
) -> ShardTaskResult:
    """Read a long task's input from its start, and write a shard for each `shard_tokens` tokens.

    The rows of a kept shard are read and counted, but not transformed.
    """
    plan = context.plan
    items = read_items(task.input_files, plan.reading, plan.job.on_error == "skip")
    shard_rows, totals, expander = [], Counts(), EntityExpander()
    numbered_items = _assign_shard_numbers(items, context.shard_tokens)
    for number, group in itertools.groupby(numbered_items, lambda pair: pair[0]):
        name, shard_items = task.entry.name_shard(number), (item for _, item in group)
        if name in task.kept_shards:
            rows = _pass_over_shard(context, name, task.kept_shards[name], shard_items, advance)
            counts = Counts(reused_shards=1, reused_rows=rows)
        else:
            results = transform_items(shard_items, plan.transform, threads, expander)
            counts = _write_shard(context, name, results, advance)
        shard_rows.append(task.kept_shards.get(name, counts.written_rows))
        totals.update(counts, shards=1)
    if totals["reused_shards"] < len(task.kept_shards):
        raise _ShardBoundariesDiffer
    return ShardTaskResult(shard_rows, totals)


def _pass_over_shard(
    context: ShardContext,
    name: str,
    written_rows: int,
    items: Iterator[PipelineItem],
    advance: ReportProgress,
) -> int:
    """Read the input of a kept shard, check it against the shard, and return its row count."""
    rows, is_running_text = 0, False
    for batch, _ in items:
        rows, is_running_text = rows + batch.rows.num_rows, batch.is_running_text
        advance(Counts(), batch.fraction)
    if context.plan.job.row_per_entity:
        if is_running_text:
            raise _ShardBoundariesDiffer
    # Running text and skipped records both make a shard's rows differ from those read.
    elif rows != written_rows and not (
        is_running_text or context.folder.rejected_store.exists(name_rejected_file(name))
    ):
        raise _ShardBoundariesDiffer
    return rows


def _write_shard(
    context: ShardContext,
    name: str,
    results: Generator[tuple[PipelineItem, Counts], None, None],
    advance: ReportProgress,
) -> Counts:
    """Write the transformed `results` as the shard `name`, and return the summed counts."""
    plan, totals = context.plan, Counts()
    with (
        _stage_shard(context.folder, name) as (shard, rejected),
        open_writer(
            str(shard),
            schema=plan.schema,
            metadata=plan.transform.metadata,
            compression=plan.job.compression,
        ) as writer,
        open_rejected_file(rejected) as write_rejected,
        closing(results),
    ):
        for (batch, bad_records), counts in results:
            writer.write(batch)
            write_rejected(bad_records)
            totals.update(counts)
            advance(counts, batch.fraction)
    return totals


def _assign_shard_numbers(
    items: Iterator[PipelineItem], shard_tokens: int
) -> Iterator[tuple[int, PipelineItem]]:
    """Yield each item with its shard's number, which rises after every `shard_tokens` tokens."""
    number = tokens = 0
    for item in items:
        if tokens >= shard_tokens:
            number, tokens = number + 1, 0
        batch = item.batch
        if (name := batch.text_column or batch.token_column) in batch.rows.schema.names:
            column = batch.rows.column(name)
            if is_list(column.type):
                tokens += len(flatten_lists(column)[0])
            else:
                tokens += column.nbytes // _BYTES_PER_TOKEN
        yield number, item

"""The pipeline that reads, transforms and writes concurrently, in order, in bounded memory."""

import itertools
import json
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO, TypeVar

import pyarrow as pa

from streamtag.core.files import write_atomically
from streamtag.core.messages import render
from streamtag.core.threads import ordered_map, read_ahead
from streamtag.formats.batches.batch import BadRecord, Batch, ReadOptions
from streamtag.formats.batches.small_file_cache import SmallFileCache
from streamtag.formats.reading import read_files
from streamtag.formats.storage.input_files import InputFile
from streamtag.jobs.job import BatchTransform, Counts
from streamtag.tagging.entity_rows import EntityExpander, count_entities

# Freed heap memory stays resident until the heap is trimmed, and would add up over a long job.
_BATCHES_BETWEEN_TRIMS = 16
_batch_numbers = itertools.count(1)  # process-wide, since one shard has too few batches to trim
ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


class PipelineItem(NamedTuple):
    """A batch, and the bad records that were skipped in reading or transforming it."""

    batch: Batch
    bad_records: list[BadRecord] | None  # None if a bad record stops the job


def read_items(
    input_files: Sequence[InputFile],
    options: ReadOptions,
    skips_bad: bool,
    cache: SmallFileCache | None = None,
) -> Iterator[PipelineItem]:
    """Yield each batch of the inputs, and if `skips_bad` the records skipped in reading it."""
    if not skips_bad:
        for batch in read_files(input_files, options, cache):
            yield PipelineItem(batch, None)
        return
    bad_records: list[BadRecord] = []
    for batch in read_files(input_files, replace(options, on_bad=bad_records.append), cache):
        yield PipelineItem(batch, bad_records.copy())
        bad_records.clear()
    if bad_records:
        yield PipelineItem(batch.slice(0, 0), bad_records)


def transform_items(
    items: Iterable[PipelineItem],
    transform: BatchTransform,
    threads: int | None,
    expander: EntityExpander,
) -> Generator[tuple[PipelineItem, Counts], None, None]:
    """Apply `transform` to `items` on `threads` threads. Yield each result with its counts.

    If `expander` makes several batches of a result, the first has its counts and bad records.
    """

    def process(item: PipelineItem) -> tuple[PipelineItem, Counts]:
        on_bad = None if item.bad_records is None else item.bad_records.append
        batch, counts = transform.process(item.batch, on_bad)
        counts.update(count_entities(batch))
        counts.update(rows=batch.rows.num_rows, skipped=len(item.bad_records or ()))
        return PipelineItem(batch, item.bad_records), counts

    with closing(map_pipelined(process, items, threads)) as results:
        for (batch, bad_records), counts in results:
            for part in expander.expand(batch):
                yield PipelineItem(part, bad_records), counts
                bad_records, counts = None, Counts()


def map_pipelined(
    process: Callable[[ItemT], ResultT], items: Iterable[ItemT], threads: int | None
) -> Generator[ResultT, None, None]:
    """Yield `process(item)` in order, while one thread reads ahead and `threads` others process.

    With one thread, the caller's thread does it all.
    """
    with (
        closing(read_ahead(items, threads)) as ahead,
        closing(ordered_map(process, ahead, threads)) as results,
    ):
        for result in results:
            yield result
            if next(_batch_numbers) % _BATCHES_BETWEEN_TRIMS == 0:
                pa.system_memory_pool().release_unused()


@contextmanager
def open_rejected_file(path: Path) -> Iterator[Callable[[list[BadRecord] | None], None]]:
    """Give a function that writes skipped records to `path` as JSON Lines.

    The file appears when the block succeeds, and only if there was a record to write.
    """
    with ExitStack() as stack:
        stream: TextIO | None = None

        def write(records: list[BadRecord] | None) -> None:
            nonlocal stream
            if records and stream is None:
                os.makedirs(path.parent, exist_ok=True)
                partial = stack.enter_context(write_atomically(path))
                stream = partial.open("w", encoding="utf-8", errors="backslashreplace")
                stack.enter_context(stream)
            for record in records or ():
                fields = record._asdict() | {"reason": render(record.reason)}
                print(json.dumps(fields, ensure_ascii=False), file=stream)

        yield write

"""The one function that writes a task's shards. Threads and cluster workers only choose where."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.columns import flatten, is_list
from streamtag.formats.reading import read_sources
from streamtag.formats.writing import open_writer
from streamtag.jobs.folder import ShardFolder, is_whole
from streamtag.jobs.job import Counts, Work
from streamtag.jobs.pipeline import Item, processed, read_items, side_file
from streamtag.jobs.plan import Task

_BYTES_PER_TOKEN = 5  # of raw text


class Sharing(NamedTuple):
    """What all of a job's tasks have in common."""

    work: Work
    reading: ReadOptions
    schema: Any  # of every shard
    skips: bool
    folder: ShardFolder
    stamp: str  # of the job, in every shard's name: a stray worker of another job cannot mix in
    shard_tokens: int

    def shard(self, task: int, number: int) -> Path:
        return self.folder.path / f"part-{task:06}-{number:06}-{self.stamp}.parquet"


def write_shards(
    sharing: Sharing,
    task: Task,
    threads: int | None = 1,
    advance: Callable[[Counts], None] = lambda _: None,
) -> Counts:
    """A shard that is already there is kept: its input is read past, and not worked on."""
    items = read_items(
        partial(read_sources, task.sources),
        sharing.reading,
        sharing.skips,
    )
    totals = Counts()
    for number, group in itertools.groupby(
        _numbered(items, task, sharing.shard_tokens), lambda pair: pair[0]
    ):
        path = sharing.shard(task.number, number)
        totals["shards"] += 1
        if is_whole(path):
            totals["reused_shards"] += 1
            continue
        with (
            open_writer(
                str(path), overwrite=True, schema=sharing.schema, metadata=sharing.work.metadata
            ) as writer,
            side_file(
                sharing.folder.rejected / f"{path.stem}.jsonl"
            ) as set_aside,  # in place first
            closing(processed((item for _, item in group), sharing.work, threads)) as results,
        ):
            for (batch, bad), counts in results:
                writer.write(batch)
                set_aside(bad)
                totals.update(counts)
                advance(counts)
    return totals


def _numbered(items: Iterator[Item], task: Task, shard_tokens: int) -> Iterator[tuple[int, Item]]:
    """Each batch with the number of its shard."""
    number = tokens = 0
    for item in items:
        if task.is_long and tokens >= shard_tokens:
            number, tokens = number + 1, 0
        batch = item.batch
        for name in {batch.text_column or batch.token_column} & set(batch.rows.schema.names):
            column = batch.rows.column(name)
            tokens += (
                len(flatten(column)[0])
                if is_list(column.type)
                else column.nbytes // _BYTES_PER_TOKEN
            )
        yield number, item

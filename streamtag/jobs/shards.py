"""The one function that writes a task's shards. Threads and cluster workers only choose where."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.columns import flatten, is_list
from streamtag.formats.reading import read_files
from streamtag.formats.storage.inputs import InputFile, is_uri
from streamtag.formats.writing import open_writer
from streamtag.jobs.folder import ShardFolder, side_file_of
from streamtag.jobs.job import Counts
from streamtag.jobs.manifest import Entry
from streamtag.jobs.output import Advance, Recipe, write_output
from streamtag.jobs.pipeline import Item, processed, read_items, side_file

_BYTES_PER_TOKEN = 5  # of raw text


class Sharing(NamedTuple):
    """What all of a job's tasks have in common."""

    recipe: Recipe
    folder: ShardFolder
    shard_tokens: int


class Order(NamedTuple):
    """One task, as a worker gets it."""

    entry: Entry
    input_files: Sequence[InputFile]
    kept: Mapping[str, int]  # the rows of the shards that a long task wrote before it was stopped


class Written(NamedTuple):
    shard_rows: list[int]
    counts: Counts


def write_shards(
    sharing: Sharing, order: Order, threads: int | None = 1, advance: Advance = lambda *_: None
) -> Written:
    def advance_if_wanted(counts: Counts, fraction: float | None) -> None:
        sharing.folder.claim.check()
        advance(counts, fraction)

    if order.entry.is_long:
        try:
            return _write_several(sharing, order, threads, advance_if_wanted)
        except _CutElsewhere:
            sharing.folder.claim.check()
            for name in order.kept:
                sharing.folder.store.delete(name)
                sharing.folder.rejected.delete(side_file_of(name))
            return _write_several(sharing, order._replace(kept={}), threads, advance_if_wanted)
    with _staged(sharing.folder, order.entry.shard(0)) as (shard, side):
        counts = write_output(
            sharing.recipe,
            order.input_files,
            str(shard),
            side_file=side_file(side),
            threads=threads,
            advance=advance_if_wanted,
        )
    return Written([counts["rows"]], counts + Counts(shards=1))


def write_shards_on_worker(sharing: Sharing, order: Order) -> Written:
    """A cluster's worker may have other files than the client has under the same paths."""
    cure = "put it on storage that all machines mount under one path, or in an object store"
    if not sharing.folder.store.exists(sharing.folder.claim.name):
        raise StreamtagError(
            f"{sharing.folder.name}: a worker does not see this job in the folder; "
            f"unless another job took it over, {cure}"
        )
    for file in order.input_files:
        is_seen = is_uri(file.name) or (
            os.path.isfile(file.name) and os.path.getsize(file.name) == file.size
        )
        if not is_seen:
            raise StreamtagError(f"{file.label}: a worker sees no such file, or another; {cure}")
    return write_shards(sharing, order)


@contextmanager
def _staged(folder: ShardFolder, name: str) -> Iterator[tuple[Path, Path]]:
    """Where to write a shard and its side file. The side file gets its name first."""
    with folder.claim.staging() as staging:
        shard, side = staging / "shard.parquet", staging / "skipped.jsonl"
        try:
            yield shard, side
        except StreamtagError as error:
            folder.claim.check()  # the likelier cause, if the staging folder is gone
            raise type(error)(str(error).replace(str(shard), folder.name + name)) from None
        if side.exists():
            folder.claim.check()
            folder.rejected.put(side, side_file_of(name))
        folder.claim.publish(shard, name)


class _CutElsewhere(Exception):
    """The kept shards end at other rows than ours would: another version wrote them."""


def _write_several(
    sharing: Sharing, order: Order, threads: int | None, advance: Advance
) -> Written:
    """The input of a kept shard is read past, and not worked on."""
    recipe, folder = sharing.recipe, sharing.folder
    skips = recipe.job.on_error == "skip"
    items = read_items(partial(read_files, order.input_files), recipe.reading, skips)
    shard_rows, totals = [], Counts()
    for number, group in itertools.groupby(
        _numbered(items, sharing.shard_tokens), lambda pair: pair[0]
    ):
        name, rows = order.entry.shard(number), 0
        if name in order.kept:
            is_running_text = False
            for _, (batch, _) in group:
                rows, is_running_text = rows + batch.rows.num_rows, batch.is_running_text
                advance(Counts(), batch.fraction)
            if rows != order.kept[name] and not (
                is_running_text or folder.rejected.exists(side_file_of(name))
            ):
                raise _CutElsewhere
            counts = Counts(reused_shards=1)
        else:
            counts = _write_one(sharing, name, (item for _, item in group), threads, advance)
        shard_rows.append(order.kept.get(name, counts["rows"]))
        totals.update(counts, shards=1)
    if totals["reused_shards"] < len(order.kept):
        raise _CutElsewhere
    return Written(shard_rows, totals)


def _write_one(
    sharing: Sharing, name: str, items: Iterable[Item], threads: int | None, advance: Advance
) -> Counts:
    recipe, totals = sharing.recipe, Counts()
    with (
        _staged(sharing.folder, name) as (shard, side),
        open_writer(
            str(shard),
            schema=recipe.schema,
            metadata=recipe.work.metadata,
            compression=recipe.job.compression,
        ) as writer,
        side_file(side) as set_aside,
        closing(processed(items, recipe.work, threads)) as results,
    ):
        for (batch, bad), counts in results:
            writer.write(batch)
            set_aside(bad)
            totals.update(counts)
            advance(counts, batch.fraction)
    return totals


def _numbered(items: Iterator[Item], shard_tokens: int) -> Iterator[tuple[int, Item]]:
    """Each batch with the number of its shard."""
    number = tokens = 0
    for item in items:
        if tokens >= shard_tokens:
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

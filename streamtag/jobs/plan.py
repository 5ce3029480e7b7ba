"""Cuts a job's inputs into tasks.

The plan depends on the inputs alone, so a rerun finds it again.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

from streamtag.core.errors import UsageError
from streamtag.core.files import PathLike
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.reading import split_source
from streamtag.formats.storage.inputs import Source, is_uri

SHARD_TOKENS = 8_000_000
_BYTES_PER_TOKEN = 3  # between Parquet's 2 and text's 5; only shard sizes depend on it


class Task(NamedTuple):
    number: int
    sources: tuple[Source, ...]
    # A large input that cannot be entered in the middle: read in one go, into several shards.
    is_long: bool
    size: int  # bytes, roughly


def plan(sources: Sequence[Source], options: ReadOptions, shard_tokens: int) -> list[Task]:
    """Small files share a task, and a large Parquet or Arrow file is spread over several."""
    budget = shard_tokens * _BYTES_PER_TOKEN
    tasks: list[Task] = []
    for source in sources:
        size = source.size or 0
        parts = split_source(source, options, shard_tokens) if size > budget / 2 else [source]
        for part in parts:
            share = size // len(parts)
            is_long = source.size is None or share > 2 * budget
            if (
                tasks
                and len(parts) == 1
                and not (is_long or tasks[-1].is_long)
                and tasks[-1].size + share <= budget
            ):
                tasks[-1] = tasks[-1]._replace(
                    sources=(*tasks[-1].sources, part), size=tasks[-1].size + share
                )
            else:
                tasks.append(Task(len(tasks), (part,), is_long, share))
    return tasks


def for_workers(inputs: Sequence[PathLike]) -> list[str]:
    """Workers have another current folder, and no standard input."""
    if "-" in inputs:
        raise UsageError(
            "cluster workers cannot read standard input; name files that they can reach"
        )
    names = [os.fspath(name) for name in inputs]
    return [name if is_uri(name) else os.path.abspath(name) for name in names]

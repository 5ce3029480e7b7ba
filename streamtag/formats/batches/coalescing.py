"""Joins small batches, such as those of many small files, since each batch has a fixed cost."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.formats.batches.batch import TEXT_BYTES_PER_TOKEN, Batch
from streamtag.formats.batches.columns import item_count
from streamtag.formats.batches.schemas import CODED_WORDS, has_dictionary

_BYTES_PER_TOKEN = 16


def coalesced(batches: Iterable[Batch], budget: int) -> Iterator[Batch]:
    """Neighbours of one sort, joined until they hold `budget` tokens."""
    held: list[Batch] = []
    tokens = 0
    for batch in batches:
        size = max(batch.rows.nbytes // _BYTES_PER_TOKEN, 64, *map(item_count, batch.rows.columns))
        if batch.text_column is not None:
            size = max(size, batch.rows.nbytes // TEXT_BYTES_PER_TOKEN)
        if held and (size >= budget or not _can_join(held[0], batch)):
            yield _joined(held)
            held, tokens = [], 0
        held.append(batch)
        tokens += size
        if tokens >= budget:
            yield _joined(held)
            held, tokens = [], 0
    if held:
        yield _joined(held)


def _can_join(first: Batch, second: Batch) -> bool:
    roles = [
        (b.unit, b.token_column, b.tag_column, b.tag_origin, b.text_column, b.is_running_text)
        for b in (first, second)
    ]
    # Other dictionaries may not fit their index type once they are merged.
    are_safe = all(
        kind == CODED_WORDS or not has_dictionary(kind) for kind in first.rows.schema.types
    )
    return roles[0] == roles[1] and are_safe and first.rows.schema.equals(second.rows.schema)


def _joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    sources = np.array([batch.source for batch in batches], object)
    return replace(
        batches[0],
        rows=pa.concat_batches([batch.rows for batch in batches]),
        numbers=np.concatenate([batch.numbers for batch in batches]),
        row_sources=sources.repeat([batch.rows.num_rows for batch in batches]),
        fraction=batches[-1].fraction,
    )

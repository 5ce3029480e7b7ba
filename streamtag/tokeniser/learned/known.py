"""What the treebank showed of each word, by its key."""

from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.core.key_table import KeyTable, find_key, home_slot

_BANDS = np.array([0, 1, 2, 2, 3, 3, 3, 3, 3, 3, 4], np.uint8)  # by count
MOST_COUNTED = len(_BANDS) - 1


class Known(NamedTuple):
    """The arrays have a last row of zeros, for any other word."""

    table: KeyTable
    counts: Array  # int32
    classes: Array  # int32: its commonest part of speech, numbered from 1

    def band(self, ids: Array, own: Array | int = 0) -> Array:
        """How common the words are, from 0 to 4, without `own` occurrences."""
        return np.take(_BANDS, (self.counts.take(ids) - own).astype(int), mode="clip")

    def held_out(self) -> "Known":
        """As it would be without the occurrence at hand: training must meet unknown words too."""
        return Known(self.table, np.maximum(self.counts - 1, 0), self.classes * (self.counts > 1))


def find(table: KeyTable, keys: Array) -> Array:
    """Each key's id, or -1."""
    ids = np.empty(len(keys), np.int64)
    _find(table.slots, keys, ids)
    return ids


@kernel
def _find(slots: Array, keys: Array, ids: Array) -> None:
    for index in range(len(keys)):
        simd.prefetch(slots, (home_slot(slots, keys[min(index + 16, len(keys) - 1)]), 0))
        ids[index] = find_key(slots, keys[index])

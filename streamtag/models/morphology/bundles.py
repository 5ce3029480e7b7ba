"""The bundles that each tag can have, and the weight columns whose sum is each bundle's score.

A *bundle* is a token's whole morphology, such as `Case=Nom|Number=Sing`, and its *parts* lie
between the bars. An *analysis* is a tag with one of its bundles.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, lengths_to_offsets
from streamtag.core.strings import Strings
from streamtag.models.stored_data import StoredData, require

NO_FEATURES = "_"
MAX_PARTS = 32  # of one bundle; any more are not scored
BLOCK = 16  # Columns are summed in blocks of this many, and only in the blocks that are needed.
BLOCK_LANES = simd.make_lanes(BLOCK)
MAX_COLUMNS = 63 * BLOCK  # An int64 has a bit for each block.
_OWN_COLUMNS = 256  # This many of the commonest analyses also have a column to themselves.


class Analyses(NamedTuple):
    """All analyses, sorted by tag, in the form that kernels take. Each tag has at least one."""

    firsts: Array  # int64 [tags + 1]: each tag's first analysis
    offsets: Array  # int64 [analyses + 1]: the bounds of each one's `columns`
    columns: Array  # uint16
    blocks: Array  # int64 [analyses]: a bit for each block that holds any of its columns

    @staticmethod
    def from_sizes(tag_sizes: Array, sizes: Array, columns: Array) -> "Analyses":
        """Build the table from the number of each tag's analyses and of each one's columns."""
        blocks = np.zeros(len(sizes), np.int64)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        np.bitwise_or.at(blocks, owners, 1 << columns.astype(np.int64) // BLOCK)
        return Analyses(lengths_to_offsets(tag_sizes), lengths_to_offsets(sizes), columns, blocks)

    def to_stored(self) -> StoredData:
        sizes = {"tag_sizes": np.diff(self.firsts), "sizes": np.diff(self.offsets)}
        return StoredData(arrays=sizes | {"columns": self.columns})

    @staticmethod
    def from_stored(stored: StoredData, tag_count: int, count: int) -> "Analyses":
        """Restore and validate a table of `count` analyses."""
        tag_sizes = stored.get_array("tag_sizes", np.int64, (tag_count,), 1, count)
        require(tag_sizes.sum() == count, "analyses")
        sizes = stored.get_array("sizes", np.int64, (count,), 0, MAX_PARTS + 1)
        columns = stored.get_array("columns", np.uint16, (int(sizes.sum()),), 0, MAX_COLUMNS - 1)
        return Analyses.from_sizes(tag_sizes, sizes, columns)


def build_analyses(
    counts: Mapping[tuple[int, str], int], tag_count: int
) -> tuple[Analyses, Strings]:
    """Number the analyses, given how often each (tag, bundle) occurs. Also return their bundles.

    A tag's commonest bundle comes first, and so wins a tie. A tag that has none gets NO_FEATURES.
    """
    seen = {tag for tag, _ in counts}
    counts = {**counts, **{(tag, NO_FEATURES): 0 for tag in range(tag_count) if tag not in seen}}
    pairs = sorted(counts, key=lambda pair: (pair[0], -counts[pair], pair[1]))
    common = set(sorted(pairs, key=lambda pair: -counts[pair])[:_OWN_COLUMNS])
    # Columns are numbered as they are first met, so that a tag's lie in few blocks.
    numbers: dict[object, int] = {}
    sizes, columns = [], []
    for tag, bundle in pairs:
        parts: list[object] = [*bundle.split("|")[:MAX_PARTS]] if bundle != NO_FEATURES else []
        if parts and (tag, bundle) in common:
            parts.append((tag, bundle))
        sizes.append(len(parts))
        columns += [numbers.setdefault(part, len(numbers) % MAX_COLUMNS) for part in parts]
    tag_sizes = np.array(list(Counter(tag for tag, _ in pairs).values()))
    analyses = Analyses.from_sizes(tag_sizes, np.array(sizes), np.array(columns, np.uint16))
    return analyses, Strings.from_texts(bundle for _, bundle in pairs)

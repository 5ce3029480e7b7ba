"""Finds the few bytes that matter in a long array, 64 at a time."""

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel

STEP = 64
LANES = (0,) * (STEP // simd.UNIT)


def positions_with(flags: Array, bits: int) -> Array:
    """`np.flatnonzero(flags & bits)` for contiguous uint8."""
    positions = np.empty(_count_with(flags, bits), np.int64)
    _list_with(flags, bits, positions)
    return positions


@inline
def bit_count(mask: int) -> int:
    count = 0
    while mask:  # LLVM makes one instruction of this
        mask, count = mask & mask - 1, count + 1
    return count


@inline
def mask_with(flags: Array, start: int, bits: int) -> int:
    """A bit for each of the STEP bytes from `start` that has any of `bits`."""
    if start + STEP <= len(flags):
        return ~simd.equal(simd.load(flags, start, LANES) & bits, 0)
    mask = 0
    for position in range(start, len(flags)):
        simd.keep_rolled()
        mask |= int(flags[position] & bits != 0) << (position - start)
    return mask


@kernel
def _count_with(flags: Array, bits: int) -> int:
    count = 0
    for start in range(0, len(flags), STEP):
        count += bit_count(mask_with(flags, start, bits))
    return count


@kernel
def _list_with(flags: Array, bits: int, positions: Array) -> None:
    count = np.uint64(0)
    for start in range(0, len(flags), STEP):
        mask = mask_with(flags, start, bits)
        while mask:
            positions[count] = start + simd.lowest_bit(mask)
            mask, count = mask & mask - 1, count + np.uint64(1)

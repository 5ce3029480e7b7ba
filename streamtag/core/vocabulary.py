"""A compiled hash table that numbers distinct strings from 0, in order of arrival. It is exact."""

from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros, grown
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings

ABSENT = -1
MIXER = np.uint64(0x9E3779B97F4A7C15)
_ALL_BITS = np.uint64(0xFFFFFFFFFFFFFFFF)


class Table(NamedTuple):
    """A vocabulary as kernels see it."""

    # uint64 [power of two, 2]: a string's first 8 bytes, and (length << 32 | id + 1); 0 is free.
    # Most words fit 8 bytes, so most look-ups touch nothing else.
    slots: Array
    data: Array
    offsets: Array


class Vocabulary:
    """Many threads may `find` at once; `add` needs the vocabulary to itself."""

    def __init__(self, strings: Strings | None = None) -> None:
        self.size = 0
        capacity = 256 if strings is None else strings.size + 1
        self.table = Table(_free_slots(capacity), np.zeros(64, np.uint8), np.zeros(2, np.int64))
        if strings is not None:
            self.add(strings)

    @property
    def strings(self) -> Strings:
        offsets = self.table.offsets[: self.size + 1]
        return Strings(self.table.data[: offsets[-1]], offsets)

    def find(self, strings: Strings) -> Array:
        """Each string's id, or ABSENT."""
        return self._number(strings.data, strings.offsets[:-1], strings.offsets[1:], False)

    def add(self, strings: Strings) -> Array:
        """Each string's id; new strings get the next ones."""
        return self.add_ranges(strings.data, strings.offsets[:-1], strings.offsets[1:])

    def add_ranges(self, data: Array, starts: Array, ends: Array) -> Array:
        """`add` for the strings `data[starts[i] : ends[i]]` (contiguous int64 bounds)."""
        return self._number(data, starts, ends, True)

    def _number(self, data: Array, starts: Array, ends: Array, insert: bool) -> Array:
        ids = np.empty(len(starts), np.int32)
        done = 0
        while True:
            done, size = _number(self.table, self.size, data, starts, ends, insert, done, ids)
            if insert:
                self.size = size
            if done == len(ids):
                return ids
            self._make_room(int(ends[done] - starts[done]))

    def _make_room(self, length: int) -> None:
        slots, data, offsets = self.table
        needed = max(int(offsets[self.size]) + length, 4 * len(slots))
        self.table = Table(slots, grown(data, needed), grown(offsets, len(slots) // 2 + 2))
        if 2 * (self.size + 1) > len(slots):
            stored = self.strings
            self.table, self.size = self.table._replace(slots=_free_slots(len(slots))), 0
            self.add(stored)  # rewrites each string onto itself


def _free_slots(capacity: int) -> Array:
    return aligned_zeros((1 << (2 * capacity - 1).bit_length(), 2), np.uint64)


@inline
def _eight_bytes(data: Array, start: int, end: int) -> Any:
    """Up to 8 bytes of `data[start:end]` as an integer."""
    length = min(end - start, 8)
    if length > 0 and start + 8 <= len(data):
        return simd.load_eight_bytes(data, start) & (_ALL_BITS >> np.uint64(64 - 8 * length))
    packed = np.uint64(0)
    for index in range(length):
        packed |= np.uint64(data[start + index]) << np.uint64(8 * index)
    return packed


@inline
def _probe(table: Table, data: Array, start: int, end: int) -> tuple[Any, int]:
    """The slot that holds `data[start:end]` and its id, or the free slot for it and ABSENT."""
    head = _eight_bytes(data, start, end)
    digest = head * MIXER
    for position in range(start + 8, end, 8):
        digest = (digest ^ (digest >> np.uint64(29)) ^ _eight_bytes(data, position, end)) * MIXER
    mask = np.uint64(len(table.slots) - 1)
    slot = (((digest ^ (digest >> np.uint64(32))) * MIXER) >> np.uint64(32)) & mask
    while True:
        entry = np.int64(table.slots[slot, 1])
        if entry == 0:
            return slot, ABSENT
        if table.slots[slot, 0] == head and entry >> 32 == end - start:
            found = int((entry & 0xFFFFFFFF) - 1)
            position = start + 8
            while (
                position < end
                and data[position] == table.data[table.offsets[found] + position - start]
            ):
                position += 1
            if position >= end:
                return slot, found
        slot = (slot + np.uint64(1)) & mask


@inline
def find(table: Table, data: Array, start: int, end: int) -> int:
    """For kernels: the id of `data[start:end]`, or ABSENT."""
    return _probe(table, data, start, end)[1]


@kernel
def _number(
    table: Table,
    size: int,
    data: Array,
    starts: Array,
    ends: Array,
    insert: bool,
    first: int,
    ids: Array,
) -> tuple[int, int]:
    """Fill `ids[first:]` until the table needs room; return how far that got, and the new size."""
    capacity = min(len(table.slots) // 2, len(table.offsets) - 1)
    for index in range(first, len(ids)):
        start, end = starts[index], ends[index]
        slot, found = _probe(table, data, start, end)
        if found == ABSENT and insert:
            used = table.offsets[size]
            if size == capacity or used + end - start > len(table.data):
                return index, size
            for position in range(end - start):
                table.data[used + position] = data[start + position]
            found, size = size, size + 1
            table.offsets[size] = used + end - start
            table.slots[slot, 0] = _eight_bytes(data, start, end)
            table.slots[slot, 1] = (end - start) << 32 | size
        ids[index] = found
    return len(ids), size

"""Edits, which replace the start or the end of a word, and the look-up of those that fit a word."""

import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.core.int_hash_table import KeyTable, find_key
from streamtag.core.kernel import kernel
from streamtag.core.strings import Strings
from streamtag.models.lemmas.ranking import hash_affixes
from streamtag.models.stored_data import StoredData, require

MAX_AFFIX = 9  # letters


class Edit(NamedTuple):
    """Replaces `removed` by `added` in a word that has the `affix`, which includes `removed`."""

    affix: str
    removed: str
    added: str


NO_EDIT = Edit("", "", "")


class EditTable:
    """The edits of one end of words. Edit 0 changes nothing, and fits every word."""

    def __init__(self, edits: Iterable[Edit], at_end: bool) -> None:
        self.edits, self._at_end = sorted({NO_EDIT, *edits}), at_end
        self.added = Strings.from_texts(edit.added for edit in self.edits)
        self.removed_bytes = np.array([len(edit.removed.encode()) for edit in self.edits])
        names = (f"{edit.removed}\t{edit.added}".encode() for edit in self.edits)
        self.labels = np.fromiter(map(zlib.crc32, names), np.int64)  # These ignore the affix.
        self.longest = max(len(edit.affix) for edit in self.edits)

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The slots of a table that numbers the affixes' hashes, and the bounds of their edits."""
        affixes, keys = [edit.affix for edit in self.edits], KeyTable()
        hashes = hash_affixes(Strings.from_texts(affixes), self.longest, self._at_end)
        groups = keys.add(hashes[list(map(len, affixes)), np.arange(len(affixes))])
        return keys.slots, lengths_to_offsets(np.bincount(groups))

    def find(self, hashes: Array) -> tuple[Array, Array]:
        """Return the word and the edit of each pair that fits, given the words' `hash_affixes`."""
        slots, offsets = self._groups
        words, groups = np.empty((2, hashes.size), np.int64)
        count = _find_groups(hashes[: self.longest + 1], slots, words, groups)
        starts = offsets[groups[:count]]
        sizes = offsets[groups[:count] + 1] - starts
        return np.repeat(words[:count], sizes), concat_ranges(starts, sizes)

    def to_stored(self) -> StoredData:
        stored = StoredData()
        for name, column in zip(Edit._fields, zip(*self.edits, strict=True), strict=True):
            stored.put_strings(name, Strings.from_texts(column))
        return stored

    @classmethod
    def from_stored(cls, stored: StoredData, at_end: bool) -> "EditTable":
        columns = [stored.get_strings(name).to_list() for name in Edit._fields]
        edits = [Edit(*row) for row in zip(*columns, strict=True)]
        has_part = str.endswith if at_end else str.startswith
        for edit in edits:
            require(len(edit.affix) <= MAX_AFFIX and has_part(edit.affix, edit.removed), "edits")
        return cls(edits, at_end)


@kernel
def _find_groups(hashes: Array, slots: Array, words: Array, groups: Array) -> int:
    """List the groups of edits whose affix a word has, and return how many were listed.

    Args:
        hashes: int64 [lengths, words], of the words' affixes.
        slots: those of a `KeyTable` that numbers the groups by the hash of their affix.
        words, groups: int64 [lengths * words]; written, in the order of the words.
    """
    count = 0
    for word in range(hashes.shape[1]):
        for length in range(len(hashes)):
            words[count], groups[count] = word, find_key(slots, hashes[length, word])
            count += groups[count] >= 0
    return count

"""Marks, which a treebank writes in lemmas but not in words, such as Finnish `#` in compounds.

Lemmas are guessed without their marks, which are then put back. Stored models depend on the
features that are listed here.
"""

import re
from collections.abc import Sequence

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.lemmas.lexicon import EntryIndex, Lexicon, get_ranges, join_ranges
from streamtag.models.lemmas.ranking import Candidates, hash_affixes, number_candidates

_LETTERS = 6  # how many are seen on each side of a gap
# The rows of contexts. `_KNOWN` tells whether each side is a known word, or a part of a lemma. Row
# `_LEFT + n` holds the n letters before the gap, and `_RIGHT + n` those after it.
_TAG, _KNOWN, _LEFT_SIZE, _RIGHT_SIZE, _LEFT = range(5)
_NONE, _RIGHT = _LEFT, _LEFT + _LETTERS + 1
_TEMPLATES = np.array(
    [
        *((_NONE, _LEFT + length, 0) for length in range(_LETTERS + 1)),
        *((_NONE, _RIGHT + length, 0) for length in range(1, _LETTERS + 1)),
        *((_LEFT + left, _RIGHT + right, 0) for left in (1, 2, 3) for right in (1, 2, 3)),
        (_NONE, _KNOWN, 0),
        (_TAG, _KNOWN, 0),
        (_NONE, _LEFT_SIZE, 0),
        (_NONE, _RIGHT_SIZE, 0),
        (_LEFT_SIZE, _RIGHT_SIZE, 0),
    ]
)


def split_at_marks(lemma: str, marks: Sequence[str]) -> list[str]:
    """Return the parts of a lemma, with a run of marks between each two. Its start is no mark."""
    if not marks:
        return [lemma]
    return re.split(f"(?<=.)([{re.escape(''.join(marks))}]+)", lemma)


def remove_marks(lexicon: Lexicon, marks: Sequence[str]) -> Lexicon:
    if not marks:
        return lexicon
    lemmas = ("".join(split_at_marks(lemma, marks)[::2]) for lemma in lexicon.lemmas.to_list())
    return lexicon._replace(lemmas=Strings.from_texts(lemmas))


class MarkRestorer:
    """Copies the marks of a known lemma, and chooses one or none after each letter of a new one."""

    def __init__(self, lexicon: Lexicon, marks: Sequence[str]) -> None:
        self._marks, self._marked = Strings.from_texts(["", *marks]), lexicon.lemmas
        self._by_lemma = EntryIndex(remove_marks(lexicon, marks).lemmas, lexicon.tags)
        lemmas = lexicon.lemmas.to_list()
        parts = (part for lemma in lemmas for part in split_at_marks(lemma, marks)[::2])
        self._parts = Vocabulary(Strings.from_texts(parts))
        self._words = Vocabulary(lexicon.words)

    def restore(self, lemmas: Strings, tags: Array, weights: Array) -> Strings:
        """Return `lemmas` with their marks."""
        with_tag, with_any = self._by_lemma.find(lemmas, tags)
        entries = np.where(with_tag >= 0, with_tag, with_any)
        letters, candidates = self.list_marks(lemmas, tags)
        marks = candidates.choose(weights) - candidates.offsets[:-1]
        data, offsets = join_ranges(
            (lemmas.data, letters[:-1], letters[1:]),
            get_ranges(self._marks, marks),
        )
        guessed = Strings(data, offsets[np.searchsorted(letters, lemmas.offsets)])
        known = np.flatnonzero(entries >= 0)
        return guessed.with_replaced(known, self._marked.take(entries[known]))

    def list_marks(self, lemmas: Strings, tags: Array) -> tuple[Array, Candidates]:
        """Return the byte offsets of all the letters, and the marks that may follow each."""
        data, offsets = lemmas
        letters = np.append(np.flatnonzero(data & 0xC0 != 0x80), len(data))
        gaps = letters[1:]
        owners = np.searchsorted(offsets, gaps) - 1
        sides = [
            Strings.gather(data, offsets[owners], gaps),
            Strings.gather(data, gaps, offsets[owners + 1]),
        ]
        left, right = (
            np.where(self._parts.find(side) >= 0, 2, self._words.find(side) >= 0) for side in sides
        )
        left_size, right_size = (np.diff(side.offsets).clip(max=6) for side in sides)
        contexts = [tags[owners], 3 * left + right, 3 * left_size + left, 3 * right_size + right]
        contexts += [
            hash_affixes(sides[0], _LETTERS, True),
            hash_affixes(sides[1], _LETTERS, False),
        ]
        counts = np.full(len(gaps), self._marks.size)
        return letters, number_candidates(counts, contexts, _TEMPLATES)

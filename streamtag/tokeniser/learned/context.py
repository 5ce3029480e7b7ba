"""What the classifiers may know of a token and its neighbours."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.tokeniser import signs as s
from streamtag.tokeniser.learned.known import Known, find
from streamtag.tokeniser.tokens import Tokens, Words
from streamtag.tokeniser.units import mixed

_SHAPE = s.WORD | s.ALL_CAPITALS | s.NO_VOWEL | s.DOTTED | s.TITLE | s.ABBREVIATION | s.ROLES


class Context(NamedTuple):
    """Tokens, and by word what is known of them. The last of each array stands for no token."""

    tokens: Tokens
    words: Words
    keys: Array
    signs: Array
    known_ids: Array
    known: Known

    @staticmethod
    def of(tokens: Tokens, words: Words, known: Known) -> "Context":
        keys = np.append(words.keys, 0)
        return Context(
            tokens, words, keys, np.append(words.signs, 0), find(known.table, keys), known
        )

    def of_tokens(self, by_word: Array) -> Array:
        """A byte for each token, from one for each word."""
        found = np.empty(len(self.tokens.ids), np.uint8)
        _take(by_word.view(np.uint8), self.tokens.ids, found)
        return found

    def window(self, places: Array, names: str, centre: str) -> dict[str, Array]:
        """The atoms of the tokens around `places`, within their paragraphs.

        Of a token named b: `b` is its word, `B` its shape, `b_class` its usual part of speech,
        `b_band` how common it is, and `b_size` its length.
        """
        ids = np.empty((len(names), len(places)), np.int64)
        _neighbours(self.tokens.ids, self.tokens.marks, places, names.index(centre), ids)
        atoms = {}
        for name, word_ids in zip(names, ids, strict=True):
            signs, known = self.signs[word_ids], self.known_ids[word_ids]
            atoms[name], atoms[name.upper()] = (
                self.keys[word_ids],
                pair_keys(signs & _SHAPE, 0) >> 31,
            )
            atoms[f"{name}_class"] = self.known.classes[known]
            atoms[f"{name}_band"] = self.known.band(known)
            atoms[f"{name}_size"] = np.minimum(signs >> s.LENGTH_SHIFT & s.LONGEST, 6)
        return atoms


@kernel
def _take(by_word: Array, ids: Array, found: Array) -> None:
    """NumPy would first copy the ids to int64."""
    for token in range(len(ids)):
        found[token] = by_word[np.uint32(ids[token])]


@kernel
def _neighbours(ids: Array, marks: Array, places: Array, centre: int, found: Array) -> None:
    for case in range(len(places)):
        place = places[case]
        found[centre, case], is_inside = ids[place], True
        for step in range(1, centre + 1):
            is_inside = is_inside and not marks[place - step + 1] & s.PARAGRAPH
            found[centre - step, case] = ids[place - step] if is_inside else -1
        is_inside = True
        for step in range(1, len(found) - centre):
            is_inside = is_inside and place + step < len(ids)
            is_inside = is_inside and not marks[place + step] & s.PARAGRAPH
            found[centre + step, case] = ids[place + step] if is_inside else -1


def pair_keys(firsts: Array, seconds: Array | int) -> Array:
    return mixed.py_func(firsts, seconds)  # type: ignore[attr-defined]  # NumPy runs it as it is

"""What the words around a gap decide: a sentence's end, an abbreviation, a word with a space."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.scanning import positions_with
from streamtag.tokeniser import signs as s
from streamtag.tokeniser.learned.classifier import Atoms, Question
from streamtag.tokeniser.learned.context import Context, pair_keys
from streamtag.tokeniser.learned.known import find

# The tokens are a b c d, of which c is the sign. `ends` is whether a sentence ends after it.
_AROUND_SIGN = Question(
    "c+ends c+D+ends b+ends b+D B+D+ends B+b_band+ends B+b_band+D b_size+b_band+ends "
    "b_size+B+D d+D+c d+B d_class+D+c d_class+B+D b_class+D+ends a+B+ends A+B+D"
)
# The space is between b and c; `bc` is how often the two were inside one word.
_SPANS_SPACE = Question(
    "b c b+c a+b c+d a+b+c b+c+d B+C A+B+C B+C+D b+C B+c b_size+c_size+C bc ab+bc+cd "
    "bc+b_band+c_band b+bc+cd c+ab+bc b_class+c_class+bc a_class+bc d_class+bc"
)
_TYPES = 16  # of tokens: by their class bits
_CLASS_SHIFT = s.UPPER.bit_length() - 1
# Two types of token may be one word if this share of such neighbours, and this many, were.
_JOINED_SHARE, _JOINED_PAIRS = 0.01, 2


class Gaps(NamedTuple):
    is_tricky: Array  # uint8 [known + 1]: a stop after this word did something but end a sentence
    spaced_types: Array  # uint8 [_TYPES * _TYPES]: which pairs a word's space may stand between
    ends_sentence: Array  # weights
    keeps_stop: Array
    spans_space: Array

    def remark(self, context: Context) -> None:
        """Correct the English marks STARTS and JOINS in place."""
        marks, cases = context.tokens.marks, _Signs.of(context, self.is_tricky)
        scores = _AROUND_SIGN.scores(self.ends_sentence, cases.atoms, cases.ends)
        ends = np.where(cases.is_doubtful, scores > 0, cases.ends)
        _set(marks, cases.places[cases.is_doubtful] + 1, s.STARTS, ends[cases.is_doubtful])
        scores = _AROUND_SIGN.scores(self.keeps_stop, cases.atoms | {"ends": ends}, cases.joins)
        _set(marks, cases.places[cases.is_stop], s.JOINS, scores[cases.is_stop] > 0)
        if self.spaced_types.any():
            places = _spaces(context, self.spaced_types)[0]
            atoms, prior = _space_atoms(context, places), np.zeros(len(places), bool)
            _set(marks, places, s.JOINS, _SPANS_SPACE.scores(self.spans_space, atoms, prior) > 0)


def learn_gaps(context: Context, starts_sentence: Array, starts_token: Array) -> Gaps:
    """From the right answers for each token."""
    cases = _Signs.of(context, None)
    ends = np.append(starts_sentence, True)[cases.places + 1]

    def fit(chosen: Array, atoms: Atoms, prior: Array, answers: Array) -> Array:
        atoms = {name: values[chosen] for name, values in atoms.items()}
        return _AROUND_SIGN.fit(atoms, prior[chosen], answers[chosen])

    ends_sentence = fit(cases.is_doubtful, cases.atoms, cases.ends, ends)
    atoms, joins = cases.atoms | {"ends": ends}, ~starts_token[cases.places]
    keeps_stop = fit(cases.is_stop, atoms, cases.joins, joins)
    is_tricky = np.zeros(len(context.known.counts), np.uint8)
    odd = cases.places[cases.is_stop & (joins | ~ends)]
    is_tricky[context.known_ids[context.tokens.ids[odd - 1]]] = 1
    is_tricky[-1] = 0

    places, types = _spaces(context, np.ones(_TYPES * _TYPES, np.uint8))
    pairs = np.bincount(types, minlength=_TYPES * _TYPES)
    joined = np.bincount(types[~starts_token[places]], minlength=_TYPES * _TYPES)
    spaced_types = joined >= np.maximum(_JOINED_PAIRS, _JOINED_SHARE * pairs)
    places = places[spaced_types[types]]
    prior = np.zeros(len(places), bool)
    spans_space = _SPANS_SPACE.fit(_space_atoms(context, places), prior, ~starts_token[places])
    return Gaps(is_tricky, spaced_types.astype(np.uint8), ends_sentence, keeps_stop, spans_space)


def _set(marks: Array, places: Array, bit: int, values: Array) -> None:
    marks[places] = marks[places] & np.uint8(0xFF ^ bit) | values * np.uint8(bit)


class _Signs(NamedTuple):
    """The signs that may end a sentence or belong to a word, and what the rules said of them."""

    places: Array
    is_doubtful: Array  # the first
    is_stop: Array  # the second
    ends: Array
    joins: Array
    atoms: dict[str, Array]

    @staticmethod
    def of(context: Context, is_tricky: Array | None) -> "_Signs":
        """Given `is_tricky`, without the many stops that plainly end a sentence."""
        ids, marks = context.tokens.ids, context.tokens.marks
        following = np.append(marks[1:], np.uint8(s.STARTS | s.PARAGRAPH))[: len(marks)]
        is_sign = context.of_tokens(context.signs & s.STOP != 0)
        places = positions_with(is_sign | following & s.DOUBTFUL, 1 | s.DOUBTFUL)
        if is_tricky is not None:
            words = ids[places - 1]
            signs, known = context.signs[words], context.known_ids[words]
            is_plain = (context.known.counts[known] > 0) | (signs >> s.LENGTH_SHIFT & s.LONGEST > 5)
            is_plain &= (signs & s.LETTER != 0) & (is_tricky[known] == 0)
            is_plain &= (following[places] & s.STARTS != 0) & (marks[places] & s.JOINS == 0)
            after = context.signs[ids.take(places + 1, mode="clip")]
            is_plain &= (after & s.UPPER != 0) | (following[places] & s.PARAGRAPH != 0)
            places = places[~(is_plain & (context.signs[ids[places]] & s.STOP != 0))]
        before = context.signs[ids[places - 1]]
        is_stop = (context.signs[ids[places]] & s.STOP != 0) & (marks[places] & s.SPACED == 0)
        is_stop &= (before & s.WORD != 0) & (before & s.GIVEN == 0)
        ends, joins = following[places] & s.STARTS != 0, marks[places] & s.JOINS != 0
        atoms = context.window(places, "abcd", "c") | {"ends": ends}
        return _Signs(places, following[places] & s.DOUBTFUL != 0, is_stop, ends, joins, atoms)


def _spaces(context: Context, spaced_types: Array) -> tuple[Array, Array]:
    """The tokens after a single space within a line and a sentence, and the types around it."""
    _, starts, ends, marks, _ = context.tokens
    types = context.of_tokens((context.signs >> _CLASS_SHIFT & _TYPES - 1).astype(np.uint8))
    pairs = types[:-1] * np.uint8(_TYPES) + types[1:]
    places = 1 + np.flatnonzero(spaced_types.take(pairs) != 0)
    is_plain = marks[places] & (s.SPACED | s.LINE | s.STARTS) == s.SPACED
    places = places[is_plain & (starts[places] - ends[places - 1] == 1)]
    return places, pairs[places - 1]


def _space_atoms(context: Context, places: Array) -> Atoms:
    atoms = context.window(places, "abcd", "c")
    for first, second in ("ab", "bc", "cd"):
        ids = find(context.known.table, pair_keys(atoms[first], atoms[second]))
        atoms[first + second] = context.known.band(ids)
    return atoms

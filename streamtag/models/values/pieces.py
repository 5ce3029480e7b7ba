"""Cuts tokens into *pieces*: runs of letters, runs of digits, and single marks.

Patterns match pieces, so one pattern serves `US$5bn` whether that is one token or four.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings

# A piece's shape. A "plural" is any lower-case word of four letters or more that ends in one s.
# "Short" is one or two digits, and "long" five or more. An "edge" stands between sentences.
SHAPES = ("plain", "plural", "title", "upper", "short", "three", "four", "long", "mark", "edge")
_PLAIN, _PLURAL, _TITLE, _UPPER, _SHORT, _THREE, _FOUR, _LONG, _MARK, _EDGE = range(len(SHAPES))
# A piece's form is 4 × its shape, plus these bits for the neighbours that it has in its token.
JOINS_PREVIOUS, JOINS_NEXT = 1, 2
FORM_COUNT = 4 * len(SHAPES)
EDGE_FORM = 4 * _EDGE
MAX_PIECES = 64  # The rest of a longer word, which can only be an address, is left out.

_LETTER, _DIGIT, _OTHER = range(3)
_S = ord("s")


class Pieces(NamedTuple):
    """The pieces of some words."""

    texts: Strings  # with ASCII letters in lower case
    forms: Array  # uint8 [pieces]
    offsets: Array  # int64 [words + 1]: each word's first piece


def split_into_pieces(words: Strings) -> Pieces:
    """Return the pieces of each word. An empty word has one empty piece."""
    capacity = int(words.offsets[-1] - words.offsets[0]) + words.size
    data, bounds = np.empty(capacity, np.uint8), np.zeros(capacity + 1, np.int64)
    forms, offsets = np.empty(capacity, np.uint8), np.zeros(words.size + 1, np.int64)
    _split_words(words, Pieces(Strings(data, bounds), forms, offsets))
    count = offsets[-1]
    return Pieces(Strings(data[: bounds[count]], bounds[: count + 1]), forms[:count], offsets)


@kernel
def _split_words(words: Strings, pieces: Pieces) -> None:
    """Fill `pieces`, whose arrays have room for a piece for each byte and each word."""
    data, lowered = words.data, pieces.texts.data
    count = written = 0
    for word in range(len(words.offsets) - 1):
        at, end = words.offsets[word], words.offsets[word + 1]
        for number in range(MAX_PIECES):
            start, capitals = at, 0
            kind = _classify_byte(data[at]) if at < end else _OTHER
            while at < end:
                byte = data[np.uint64(at)]
                is_in_run = kind != _OTHER and _classify_byte(byte) == kind
                if not (is_in_run or at == start or byte & 0xC0 == 0x80):
                    break
                is_capital = 65 <= byte <= 90
                lowered[np.uint64(written)] = byte + 32 * is_capital
                at, written, capitals = at + 1, written + 1, capitals + is_capital
            shape = _find_shape(data, start, at, kind, capitals)
            pieces.forms[count] = (
                4 * shape + JOINS_PREVIOUS * (number > 0) + JOINS_NEXT * (at < end)
            )
            count += 1
            pieces.texts.offsets[count] = written
            if at == end:
                break
        pieces.offsets[word + 1] = count


@inline
def _classify_byte(byte: int) -> int:
    """Return the kind of the character whose UTF-8 starts with `byte`.

    Signs and punctuation beyond ASCII start with C2 or E2, and full-width forms and emoji with EF
    or more. All else counts as a letter.
    """
    if 97 <= byte | 32 <= 122 or (0xC2 < byte < 0xEF and byte != 0xE2):
        return _LETTER
    return _DIGIT if 48 <= byte <= 57 else _OTHER


@inline
def _find_shape(data: Array, start: int, end: int, kind: int, capitals: int) -> int:
    """Return the index in SHAPES of the piece `data[start:end]`, given its number of capitals."""
    length = end - start
    if kind == _OTHER:
        return _MARK
    if kind == _DIGIT:
        return _SHORT + min(max(length - 2, 0), 3)
    if capitals:
        return _UPPER if capitals == length else _TITLE
    return _PLURAL if length > 3 and data[end - 1] == _S and data[end - 2] != _S else _PLAIN

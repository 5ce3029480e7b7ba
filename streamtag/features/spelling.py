"""What a word's spelling says: affixes, shapes and Bikel's classes, for many words at once."""

import numpy as np

from streamtag.core import characters as chars
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings

# Bikel et al. (1999). A word belongs to the first class that fits it.
BIKEL_CLASSES = (
    "twoDigitNum",
    "fourDigitNum",
    "containsDigitAndAlpha",
    "containsDigitAndDash",
    "containsDigitAndSlash",
    "containsDigitAndComma",
    "containsDigitAndPeriod",
    "othernum",
    "allCaps",
    "capPeriod",
    "firstWord",
    "initCap",
    "lowercase",
    "other",
)
FIRST_WORD = BIKEL_CLASSES.index("firstWord")
_DASH, _SLASH, _COMMA, _PERIOD = b"-/,."
_UPPER_SHAPE, _LOWER_SHAPE, _DIGIT_SHAPE = b"Xx0"


def affixes(words: Strings, length: int, from_end: bool) -> Strings:
    """The first or last `length` characters of each word; all of a shorter word."""
    cuts = np.empty(words.size, np.int64)
    _cut(words, length, from_end, cuts)
    starts, ends = (cuts, words.offsets[1:]) if from_end else (words.offsets[:-1], cuts)
    return Strings.gather(words.data, starts, ends)


def shapes(words: Strings, short: bool) -> Strings:
    """X for a capital, x for another letter, 0 for a digit; a short shape has no repeats."""
    result = Strings(
        np.empty(words.offsets[-1] - words.offsets[0], np.uint8), np.zeros(words.size + 1, np.int64)
    )
    _shapes(words, chars.table_for(words), short, result)
    return result


def bikel_classes(words: Strings) -> Array:
    """int32 [words, 2]: each word's class inside a sentence, and as its first word."""
    classes = np.empty(words.size, np.int32)
    _bikel_classes(words, chars.table_for(words), classes)
    return np.stack([classes, np.minimum(classes, FIRST_WORD)], axis=1)


@kernel
def _cut(words: Strings, length: int, from_end: bool, cuts: Array) -> None:
    for word in range(len(cuts)):
        start, end = words.offsets[word], words.offsets[word + 1]
        cut, limit, direction = (end, start, -1) if from_end else (start, end, 1)
        remaining = length
        while remaining and cut != limit:
            cut += direction
            remaining -= cut == end or not chars.is_continuation(words.data[cut])
        cuts[word] = cut


@kernel
def _shapes(words: Strings, table: Array, short: bool, result: Strings) -> None:
    written = 0
    for word in range(len(words.offsets) - 1):
        position, previous = words.offsets[word], -1
        while position < words.offsets[word + 1]:
            code, position = chars.read_character(words.data, position)
            kind = table[code]
            if kind & chars.LETTER:
                code = _UPPER_SHAPE if kind & chars.UPPER else _LOWER_SHAPE
            elif kind & chars.DIGIT:
                code = _DIGIT_SHAPE
            if not kind & chars.MARK and not (short and code == previous):
                written, previous = chars.write_character(result.data, written, code), code
        result.offsets[word + 1] = written


@kernel
def _bikel_classes(words: Strings, table: Array, classes: Array) -> None:
    for word in range(len(classes)):
        classes[word] = _bikel_class(
            words.data, words.offsets[word], words.offsets[word + 1], table
        )


@inline
def _bikel_class(data: Array, start: int, end: int, table: Array) -> int:
    """An index into BIKEL_CLASSES."""
    length = digits = capitals = first_kind = kinds = 0
    separator = 7  # the first class whose separator the word has; else othernum
    position = start
    while position < end:
        code, position = chars.read_character(data, position)
        kind = table[code]
        first_kind, kinds = (first_kind or kind), kinds | kind
        length += not kind & chars.MARK
        digits += kind & chars.DIGIT != 0
        capitals += kind & chars.UPPER != 0
        for index, mark in enumerate((_DASH, _SLASH, _COMMA, _PERIOD)):
            if code == mark:
                separator = min(separator, 3 + index)
    if digits:
        if digits == length and length in (2, 4):
            return length // 2 - 1
        return 2 if kinds & chars.LETTER else separator
    if capitals == length > 0:
        return 8
    if first_kind & chars.UPPER:
        return 9 if length == 2 and data[end - 1] == _PERIOD else 11
    return 12 if first_kind & chars.LOWER else 13

"""The letters of a language: which scripts it uses, and how its letter case works."""

import unicodedata
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from streamtag.core import characters as chars
from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.core.strings import Strings

# The shapes of a word. These are also the ways to set the case of a lemma.
LOWER_CASE, CAPITALISED, MIXED_CASE, UPPER_CASE = range(4)
# No rule applies to these: a symbol or a word in another script; a number or an address.
FOREIGN, VERBATIM = 4, 5

_NATIVE = 1 << 30  # in the character table, a letter of one of the language's scripts
_MAX_WORD_BYTES = 200
_SIGMA, _FINAL_SIGMA = ord("Σ"), ord("ς")
_AT, _DOT, _COLON, _SLASH, _HASH = b"@.:/#"


def get_script(letter: str) -> str:
    """Return the first word of a letter's name in Unicode, such as LATIN or CYRILLIC."""
    return unicodedata.name(letter, "").partition(" ")[0]


class Alphabet(NamedTuple):
    """The scripts of a language, and whether it pairs I with a dotless i, as Turkish does."""

    scripts: tuple[str, ...]
    has_dotless_i: bool

    def fold(self, words: Strings) -> tuple[Strings, Array]:
        """Return the words in lower case, and the shape of each."""
        result, shapes = _allocate_like(words), np.empty(words.size, np.int64)
        _fold_words(words, self._get_table(words, is_upper=False), result, shapes)
        return _trim(result), shapes

    def set_case(self, lemmas: Strings, words: Strings, shapes: Array) -> Strings:
        """Return lower-case `lemmas` in the given `shapes`.

        MIXED_CASE copies the case of the word, as far as it and the lemma agree.
        """
        lower, upper = self._get_table(words, False), self._get_table(lemmas, True)
        result = _allocate_like(lemmas)
        _write_case(lemmas, words, shapes, lower, upper, result)
        return _trim(result)

    def _get_table(self, words: Strings, is_upper: bool) -> Array:
        data = words.data[words.offsets[0] : words.offsets[-1]]
        return chars.fill_table(*_start_table(self, is_upper), data)


@cache
def _start_table(alphabet: Alphabet, is_upper: bool) -> tuple[Array, Callable[[int], int]]:
    """Return a character table that holds ASCII, and the function that gives its other entries.

    An entry has the character's class bits, `_NATIVE`, and its lower or upper case.
    """
    pairs = {"I": "ı", "i": "İ"} if alphabet.has_dotless_i else {}

    def compute_entry(code: int) -> int:
        character = chr(code)
        changed = character.title() if is_upper else character.lower()[0]
        if changed != character:
            changed = pairs.get(character, changed if len(changed) == 1 else character)
        is_native = character.isalpha() and get_script(character) in alphabet.scripts
        classes = chars.compute_table_entry(code) & ~chars.LOWER_CASE_BITS
        return classes | _NATIVE * is_native | ord(changed)

    table = np.zeros(0x110000, np.int32)
    table[:128] = [compute_entry(code) for code in range(128)]
    return table, compute_entry


def _allocate_like(words: Strings) -> Strings:
    # A change of case can make a letter of one byte into two, or of two into three.
    length = 3 * (words.offsets[-1] - words.offsets[0])
    return Strings(np.empty(length, np.uint8), np.zeros(words.size + 1, np.int64))


def _trim(words: Strings) -> Strings:
    return Strings(words.data[: words.offsets[-1]], words.offsets)


@kernel
def _fold_words(words: Strings, table: Array, result: Strings, shapes: Array) -> None:
    """Write the lower case of each word into `result`, and its shape into `shapes`.

    A word is an address if it holds `:/`, an `@` before a letter or a dot before two letters, or if
    it starts with `#` and a letter.

    Args:
        table: int32 [code points], the alphabet's table of lower case.
        shapes: int64 [words]; written.
    """
    written = 0
    for word in range(len(shapes)):
        start, end = words.offsets[word], words.offsets[word + 1]
        position, classes, capitals = start, 0, 0
        letters, sign, is_address = 0, 0, False  # `letters` have followed the non-letter `sign`
        starts_upper = False
        while position < end:
            code, following = chars.read_character(words.data, position)
            entry = table[code]
            lower = entry & chars.LOWER_CASE_BITS
            if entry & chars.LETTER:
                letters += 1
                is_address |= (sign == _AT) | ((sign == _DOT) & (letters == 2))
                is_address |= (sign == _HASH) & (position == start + 1)
            else:
                is_address |= (sign == _COLON) & (code == _SLASH)
                letters, sign = 0, code
            if entry & chars.UPPER:
                capitals += 1
                starts_upper |= position == start
                if code == _SIGMA and following == end and letters > 1:
                    lower = _FINAL_SIGMA
            classes |= entry
            written, position = chars.write_character(result.data, written, lower), following
        result.offsets[word + 1] = written
        if is_address or classes & (chars.LETTER | chars.DIGIT) == chars.DIGIT:
            shapes[word] = VERBATIM
        elif not classes & _NATIVE or end - start > _MAX_WORD_BYTES:
            shapes[word] = FOREIGN
        elif capitals == int(starts_upper):
            shapes[word] = CAPITALISED if starts_upper else LOWER_CASE
        else:
            shapes[word] = MIXED_CASE if classes & chars.LOWER else UPPER_CASE


@kernel
def _write_case(
    lemmas: Strings, words: Strings, shapes: Array, lower: Array, upper: Array, result: Strings
) -> None:
    """Write each lemma into `result` in the case that `shapes` gives.

    Args:
        shapes: int64 [lemmas].
        lower, upper: int32 [code points], the alphabet's tables, for `words` and for `lemmas`.
    """
    written = 0
    for index in range(len(shapes)):
        start, source, shape = lemmas.offsets[index], words.offsets[index], shapes[index]
        position, is_copying = start, shape == MIXED_CASE
        while position < lemmas.offsets[index + 1]:
            code, following = chars.read_character(lemmas.data, position)
            if shape == UPPER_CASE or (shape == CAPITALISED and position == start):
                code = upper[code] & chars.LOWER_CASE_BITS
            elif is_copying and source < words.offsets[index + 1]:
                original, source = chars.read_character(words.data, source)
                is_copying = lower[original] & chars.LOWER_CASE_BITS == code
                code = original if is_copying else code
            written, position = chars.write_character(result.data, written, code), following
        result.offsets[index + 1] = written

"""How a written form becomes several words, in a shape that fits other forms too.

Each word is a slice of the form between two literal strings. The longest slice is the *stem*.
Bounds before its end count from the form's start, and the rest from the form's end (as -1), so
`disse-lhe` and `contou-lhe` have one analysis, and words keep the letters as they were written.
"""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.strings import Strings
from streamtag.tokeniser.alphabet import IDENTITY
from streamtag.tokeniser.units import units_of

_HIDDEN_IN_FORM, _HIDDEN_IN_WORD = chr(0x10FFFF), chr(0x10FFFE)  # letters that match nothing


class Part(NamedTuple):
    start: int  # in units
    end: int
    before: str = ""
    after: str = ""


class Analysis(NamedTuple):
    parts: tuple[Part, ...]
    is_multiword: bool  # its words share the form's offsets; if not, they are plain slices
    prefix: int  # the units before the stem
    suffix: int


WHOLE = Analysis((Part(0, -1),), False, 0, 0)


class Spelling(NamedTuple):
    letters: str  # a character for each unit, the same for the units that are equal but for case
    written: list[str]  # each unit


def spellings(words: Sequence[str]) -> dict[str, Spelling]:
    strings = Strings.of(words)
    units, data = units_of(strings), strings.data.tobytes()
    letters = "".join(map(chr, np.unique(units.kinds & IDENTITY, return_inverse=True)[1].tolist()))
    starts, ends, offsets = units.starts.tolist(), units.ends.tolist(), units.offsets.tolist()
    return {
        word: Spelling(
            letters[first : last - 1],
            [data[starts[unit] : ends[unit]].decode().lower() for unit in range(first, last - 1)],
        )
        for word, first, last in zip(words, offsets, offsets[1:], strict=False)
    }


def analyse(form: Spelling, words: Sequence[Spelling], is_multiword: bool) -> Analysis:
    text, size = form.letters, len(form.letters)
    rest = text  # where all but the first word may be found
    if "".join(word.letters for word in words) == text:
        bounds = np.cumsum([0, *(len(word.letters) for word in words)]).tolist()
        matches = [
            (start, 0, len(word.letters)) for start, word in zip(bounds, words, strict=False)
        ]
    else:
        # A capital belongs to the first letter of the first word: `Nel` is `In il`, not `IN il`.
        has_case, first = form.written[0] != form.written[0].upper(), words[0].letters
        rest = _HIDDEN_IN_FORM + text[1:] if has_case else text
        matches = [
            _longest_match(text, first)
            if first[0] == text[0] or not has_case
            else _longest_match(rest, _HIDDEN_IN_WORD + first[1:]),
            *(_longest_match(rest, word.letters) for word in words[1:]),
        ]
    stem = max(range(len(words)), key=lambda index: matches[index][2])
    start, skipped, length = matches[stem]
    end, written = start + length, words[stem].written
    skipped = skipped if length else len(written)  # a first literal is the one to take a capital

    parts, position = [], 0
    for index, word in enumerate(words):
        origin, limit = (0, start) if index < stem else (size + 1, size)
        if index == stem:
            before, after = "".join(written[:skipped]), "".join(written[skipped + length :])
            parts.append(Part(start, end - size - 1, before, after))
            position = end
        elif (found := (rest if index else text).find(word.letters, position, limit)) >= 0:
            position = found + len(word.letters)
            parts.append(Part(found - origin, position - origin))
        else:
            parts.append(Part(0, 0, "".join(word.written)))
    is_sliced = not any(part.before or part.after for part in parts)
    return Analysis(tuple(parts), is_multiword or not is_sliced, start, size - end)


def _longest_match(form: str, word: str) -> tuple[int, int, int]:
    """Its start in the form and in the word, and its length."""
    if word in form:
        return form.index(word), 0, len(word)
    return SequenceMatcher(None, form, word, autojunk=False).find_longest_match()


class Analyses(NamedTuple):
    """Many, as arrays. The first is WHOLE."""

    offsets: Array  # int64 [analyses + 1], into the parts
    parts: Array  # int32 [parts, 4]: start, end, and the ids of the two literals
    is_multiword: Array  # uint8
    literals: Strings  # in lower case

    @staticmethod
    def of(analyses: Sequence[Analysis]) -> "Analyses":
        parts = [part for analysis in analyses for part in analysis.parts]
        literals = sorted({text for part in parts for text in (part.before, part.after)})
        ids = {text: number for number, text in enumerate(literals)}
        return Analyses(
            np.cumsum([0, *(len(analysis.parts) for analysis in analyses)]),
            np.array([(*part[:2], ids[part.before], ids[part.after]) for part in parts], np.int32),
            np.array([analysis.is_multiword for analysis in analyses], np.uint8),
            Strings.of(literals),
        )

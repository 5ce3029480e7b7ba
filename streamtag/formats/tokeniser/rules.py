"""Where a token ends, within a *chunk*: a run of characters between spaces."""

from typing import NamedTuple

from streamtag.core import characters as chars
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.core.vocabulary import ABSENT, find
from streamtag.formats.tokeniser import lexicon as words
from streamtag.formats.tokeniser.lexicon import Lexicon

_WORD = chars.LETTER | chars.DIGIT | chars.MARK
STOP, APOSTROPHE, _HYPHEN, _AT, _COLON, _SLASH, _AMPERSAND, _UNDERSCORE, _W, _N, _T, _S = (
    b".'-@:/&_wnts"
)
_OPEN, _CLOSE = b"()"
JOINER = 0x200D
_LONGEST_LOOK = 64  # no rule looks further for a reason to join, so time stays linear


class Chunk(NamedTuple):
    """By character, with zeros after the last."""

    codes: Array
    kinds: Array  # from the character table
    text: Array  # uint8: ASCII in lower case, any apostrophe as ', and 128 for the rest


@inline
def entry(lexicon: Lexicon, chunk: Chunk, start: int, end: int) -> int:
    number = find(lexicon.table, chunk.text, start, end) if end - start <= 8 else ABSENT
    return int(lexicon.entries[number])


@inline
def is_among(byte: int, choices: bytes) -> bool:
    found = False
    for choice in choices:
        found |= byte == choice
    return found


@kernel
def token_end(lexicon: Lexicon, chunk: Chunk, start: int, length: int) -> int:
    end = start
    while chunk.kinds[end] & chars.LETTER:
        end += 1
    # Most tokens: letters up to the chunk's end or its last comma, or that last sign itself.
    if end == start == length - 1:
        return length
    if end == length or (end == length - 1 and is_among(chunk.text[end], b',;!?"')):
        cut = entry(lexicon, chunk, start, end) & words.CUT_BITS
        return start + cut if cut else end
    end = _address_end(chunk, start, length)
    if end > start:
        return end
    is_handle = is_among(chunk.text[start], b"@#") and chunk.kinds[start + 1] & chars.LETTER != 0
    if is_handle or chunk.kinds[start] & _WORD:
        return _trimmed(lexicon, chunk, start, _word_end(lexicon, chunk, start), length)
    for end in range(min(start + 3, length), start + 1, -1):
        bits = 0 if chunk.kinds[end] & _WORD else entry(lexicon, chunk, start, end)
        if bits & words.EMOTICON or (bits & words.CLITIC and (start > 0 or end == length)):
            return end
    return _symbol_end(chunk, start)


@kernel
def _address_end(chunk: Chunk, start: int, length: int) -> int:
    """Of a URL or an e-mail address at `start`; `start` if there is none."""
    text, kinds, end = chunk.text, chunk.kinds, start
    if not kinds[start] & _WORD:
        return start
    while end < start + _LONGEST_LOOK and (kinds[end] & _WORD or is_among(text[end], b"._+-")):
        end += 1
    is_web = (
        text[start] == _W
        and text[start + 1] == _W
        and text[start + 2] == _W
        and text[start + 3] == STOP
    )
    has_scheme = text[end] == _COLON and text[end + 1] == _SLASH and text[end + 2] == _SLASH
    if (is_web and end > start + 4) or (has_scheme and end < start + 8):
        depth = 0
        while end < length and not is_among(text[end], b'<>"') and (depth or text[end] != _CLOSE):
            depth += (text[end] == _OPEN) - (text[end] == _CLOSE)
            end += 1
    elif text[end] == _AT and kinds[end + 1] & _WORD:
        end += 1
        while kinds[end] & _WORD or is_among(text[end], b"._-"):
            end += 1
    else:
        return start
    while not kinds[end - 1] & _WORD and not is_among(text[end - 1], b"/)=_"):
        end -= 1
    return end


@kernel
def _word_end(lexicon: Lexicon, chunk: Chunk, start: int) -> int:
    end = part = start
    while True:
        end += 1
        while (
            chunk.kinds[end] & _WORD
            or 0x200C <= chunk.codes[end] <= JOINER
            or chunk.codes[end] == 0xAD
        ):
            end += 1
        if not chunk.kinds[end + 1] & _WORD or not _joins(lexicon, chunk, start, part, end):
            return end
        part = end + 1


@inline
def _joins(lexicon: Lexicon, chunk: Chunk, start: int, part: int, at: int) -> bool:
    """Whether the sign `at`, between the word's latest `part` and more letters, is inside it."""
    sign, before, after = chunk.text[at], chunk.kinds[at - 1], chunk.kinds[at + 1]
    is_in_number = before & after & chars.DIGIT != 0
    if sign == STOP:  # 3.14, notes.txt and U.S.A, but not a sentence glued to the next
        return not (after & chars.UPPER and at - part > 2 and chunk.kinds[at + 2] & chars.LOWER)
    if sign == _HYPHEN:
        if not is_in_number:
            return part == start and entry(lexicon, chunk, start, at) & words.PREFIX != 0
        digits = 0  # a telephone number or a date, but not a range
        while digits < 5 and chunk.kinds[at + 1 + digits] & chars.DIGIT:
            digits += 1
        return (
            part > start
            or chunk.text[at + 1 + digits] == _HYPHEN
            or (digits == 4 and at - part < 4)
        )
    if sign == _AMPERSAND:
        return before & after & chars.UPPER != 0
    return sign in (APOSTROPHE, _UNDERSCORE) or (is_in_number and is_among(sign, b",:/"))


@kernel
def _trimmed(lexicon: Lexicon, chunk: Chunk, start: int, end: int, length: int) -> int:
    """The word `start:end` without its clitics or unit, or with its abbreviation's full stop."""
    text, whole, bits = chunk.text, end, entry(lexicon, chunk, start, end)
    if bits & words.CUT_BITS:
        return start + (bits & words.CUT_BITS)
    for _ in range(3):  # shouldn't've
        if (
            end - start > 3
            and text[end - 3] == _N
            and text[end - 2] == APOSTROPHE
            and text[end - 1] == _T
        ):
            end -= 3
        for cut in range(max(end - 3, start + 1), end - 1):
            is_decade = chunk.kinds[cut - 1] & chars.DIGIT != 0 and text[cut + 1] == _S
            if (
                text[cut] == APOSTROPHE
                and not is_decade
                and entry(lexicon, chunk, cut, end) & words.CLITIC
            ):
                end = cut
                break
    if end < whole:
        return end

    unit = end
    while (
        unit > max(start, end - 5) and chunk.kinds[unit - 1] & chars.LETTER and text[unit - 1] < 128
    ):
        unit -= 1
    if (
        start < unit < end < start + _LONGEST_LOOK
        and not entry(lexicon, chunk, unit, end) & words.NUMBER_ENDING
    ):
        is_number = chunk.kinds[unit - 1] & chars.DIGIT != 0
        for position in range(start, unit):
            is_number &= chunk.kinds[position] & chars.LETTER == 0
        if is_number:
            return unit

    if text[end] != STOP or (text[end + 1] == STOP and end + 2 < length):
        return end
    is_capitalised = chunk.kinds[start] & chars.UPPER != 0
    is_listed = bits & (words.TITLE | words.ABBREVIATION) != 0 and (
        is_capitalised or not bits & words.IF_CAPITALISED
    )
    last = end - 1
    while last > start and chunk.kinds[last] & chars.MARK:
        last -= 1
    is_initial = last == start and is_capitalised and text[start] != ord("i")
    is_dotted = (
        start < last < start + 12
        and text[last - 1] == STOP
        and chunk.kinds[last] & chars.LETTER != 0
    )
    return end + (is_listed or is_initial or is_dotted)


@kernel
def _symbol_end(chunk: Chunk, start: int) -> int:
    codes, end = chunk.codes, start + 1
    if is_among(chunk.text[start], b".!?"):
        while is_among(chunk.text[end], b".!?"):
            end += 1
    elif is_among(chunk.text[start], b"-*=_<>~+#$'^/"):
        while chunk.text[end] == chunk.text[start]:
            end += 1
    elif 0x1F1E6 <= codes[start] <= 0x1F1FF and 0x1F1E6 <= codes[end] <= 0x1F1FF:  # a flag
        end += 1
    # What modifies an emoji: marks, skin tones, tag letters, and others joined to it.
    while True:
        if codes[end] == JOINER and chunk.kinds[end + 1] & chars.OTHER:
            end += 2
        elif (
            chunk.kinds[end] & chars.MARK
            or 0x1F3FB <= codes[end] <= 0x1F3FF
            or 0xE0020 <= codes[end] <= 0xE007F
        ):
            end += 1
        else:
            return end

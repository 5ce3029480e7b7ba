"""The English rules for where tokens start within a *chunk*, a run of text without white space.

A word's last full stop is always cut off here. Whether it belongs to an abbreviation depends on
what follows, so `sentence_splitting` decides whether to join it on again.

Positions count graphemes. `properties` and `codes` are the arrays of `Graphemes`, in which a zero
ends each chunk. "Punctuation" includes symbols.
"""

import numpy as np

from streamtag.core import characters as chars
from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.tokeniser import token_flags as tf
from streamtag.tokeniser.character_table import FOLDED_CODE
from streamtag.tokeniser.english_lexicon import (
    CLITIC,
    CUT_BITS,
    DOMAIN,
    EMOTICON,
    NUMBER_ENDING,
    PREFIX,
    RuleLexicon,
    build_cutting_lexicon,
    look_up_entry,
)
from streamtag.tokeniser.graphemes import Graphemes

# The values of `cuts`, which has a byte for each grapheme.
CUT = 1  # the first grapheme of a token
PROTECTED = 2  # inside an address, an HTML tag or an emoticon, where a learned tokeniser never cuts

_WORD = chars.LETTER | chars.DIGIT | chars.MARK
STOP, APOSTROPHE, LESS, SLASH = b".'</"
_HYPHEN, _AT, _COLON, _AMPERSAND, _UNDERSCORE, _GREATER, _SQUARE, _W, _N, _T, _S = b"-@:&_>[wnts"
_COMMA, _PERCENT, _ZERO = b",%0"
# How web addresses start, as words of eight bytes. Shorter ones fill the high bytes.
_HTTPS, _HTTP, _WWW, _PICTURE_HEAD, _PICTURE_TAIL = np.frombuffer(
    b"https://" b"\0http://" b"\0\0\0\0www." b"pic.twitter.com/", "<u8"
)  # fmt: skip
_LAST_IN_SENTENCE = _WORD | tf.CLOSING | tf.FINAL | tf.ELLIPSIS | tf.EMOJI | tf.NOTE
_MAX_LOOKAHEAD = 64  # in graphemes; this limit keeps the time linear in a chunk's length


def find_english_cuts(graphemes: Graphemes) -> Array:
    """Return uint8 [graphemes]: CUT where a token starts, PROTECTED where none may, and else 0."""
    cuts = np.zeros(len(graphemes.properties), np.uint8)
    _cut_chunks(
        build_cutting_lexicon(), graphemes.properties, graphemes.codes, graphemes.offsets, cuts
    )
    return cuts


@kernel
def _cut_chunks(
    lexicon: RuleLexicon, properties: Array, codes: Array, offsets: Array, cuts: Array
) -> None:
    """Mark where tokens start in every chunk.

    Args:
        lexicon: The cutting lexicon.
        properties: int64 [graphemes].
        codes: uint8 [graphemes].
        offsets: int64 [chunks + 1], each chunk's first grapheme.
        cuts: uint8 [graphemes], zeros on entry, written.
    """
    for chunk in range(len(offsets) - 1):
        start, last = offsets[chunk], offsets[chunk + 1] - 1
        while start < last:
            cuts[start], end = CUT, start
            while properties[np.uint64(end)] & chars.LETTER:
                end += 1
            # Fast paths: most chunks are letters with at most one punctuation mark after them.
            if end == start == last - 1:
                break
            if end == last or (end == last - 1 and not properties[end] & _WORD):
                end = start + (_look_up_range(lexicon, codes, start, end) & CUT_BITS or end - start)
            else:
                protected = end = _find_protected_end(lexicon, properties, codes, start)
                if end == start:
                    end = _find_token_end(lexicon, properties, codes, start)
                if end > start + 4:
                    end = _trim_glued_address(lexicon, properties, codes, start, end)
                for inside in range(start + 1, protected if end == protected else 0):
                    cuts[inside] = PROTECTED
            start = end


@inline
def _trim_glued_address(
    lexicon: RuleLexicon, properties: Array, codes: Array, start: int, end: int
) -> int:
    """Return where the token `start:end` ends without a web address that is glued on to it."""
    for at in range(start, end - 3):
        if is_among(codes[at], b"/:") or (codes[at] == _AT and at > start):
            break  # The token is an address itself, and may quote another.
        if _starts_web_address(properties, codes, at):
            if at == start:
                break
            while at > start + 1 and not properties[at - 1] & _WORD:
                at -= 1
            return _trim_clitics_and_unit(lexicon, properties, codes, start, at)
    return end


@inline
def _starts_web_address(properties: Array, codes: Array, at: int) -> bool:
    """Return whether a web address starts at `at`, whatever stands before it."""
    head = simd.load_eight_bytes(codes, at)
    if head == _HTTPS or head << np.uint64(8) == _HTTP:
        return True
    if head == _PICTURE_HEAD:
        return simd.load_eight_bytes(codes, at + 8) == _PICTURE_TAIL
    if head << np.uint64(32) != _WWW or codes[at - 1] == _W:
        return False
    end = at + 4  # A name and a further stop must follow, as they do not in `awww.Thanks`.
    while end < at + _MAX_LOOKAHEAD and _can_be_in_address(properties, codes, end, b"-"):
        end += 1
    return end > at + 4 and codes[end] == STOP and properties[end + 1] & chars.LOWER != 0


@inline
def _look_up_range(lexicon: RuleLexicon, codes: Array, start: int, end: int) -> int:
    """Return the cutting lexicon's entry for the graphemes `start:end`, or 0 if it has none.

    The key is the word's own bytes, so no word longer than eight is listed.
    """
    unused = np.uint64(64 - 8 * min(end - start, 8))
    key = simd.load_eight_bytes(codes, start) << unused >> unused
    return look_up_entry(lexicon, np.int64(key)) * (end - start <= 8)


@inline
def is_among(byte: int, choices: bytes) -> bool:
    """Return whether `byte` is one of `choices`, without branching."""
    found = False
    for choice in choices:
        found |= byte == choice
    return found


@inline
def _find_protected_end(lexicon: RuleLexicon, properties: Array, codes: Array, start: int) -> int:
    """Return the end of an address, HTML tag or emoticon at `start`, or else `start`."""
    if properties[start] & _WORD:
        return _find_address_end(properties, codes, start)
    if codes[start] == LESS:
        end = name = start + 1 + (codes[start + 1] == SLASH)
        while end < name + 6 and properties[end] & (chars.LOWER | chars.DIGIT) and codes[end] < 128:
            end += 1
        end += codes[end] == SLASH
        if properties[name] & chars.LOWER and codes[end] == _GREATER:
            return end + 1
    for end in range(start + 3, start + 1, -1):
        if not properties[end] & _WORD and _look_up_range(lexicon, codes, start, end) & EMOTICON:
            return end
    return start


@inline
def _find_address_end(properties: Array, codes: Array, start: int) -> int:
    """Return the end of the web or email address at `start`, or `start` if none is there."""
    end, domain = start, start
    while end < start + _MAX_LOOKAHEAD and _can_be_in_address(properties, codes, end, b"._+-"):
        domain = end + 1 if codes[end] == STOP else domain
        end += 1
    is_web = end > start + 4 and codes[start + 3] == STOP
    for letter in range(start, start + 3):
        is_web &= codes[letter] == _W
    has_scheme = codes[end] == _COLON and codes[end + 1] == SLASH and codes[end + 2] == SLASH
    has_path = codes[end] == SLASH and domain > start + 1 and 2 <= end - domain <= 3
    if (
        is_web
        or (has_scheme and start < end < start + 8)
        or (has_path and properties[domain] & chars.LOWER)
    ):
        depth = 0  # of brackets: one that the address did not open ends it
        while properties[end] and not is_among(codes[end], b'<>"'):
            depth += is_among(codes[end], b"([") - is_among(codes[end], b")]")
            is_citation = codes[end] == _SQUARE and codes[end - 1] == STOP
            is_non_ascii_mark = codes[end] > 127 and properties[end] & chars.PUNCTUATION != 0
            if depth < 0 or is_citation or is_non_ascii_mark:
                break
            end += 1
    elif end > start and codes[end] == _AT and properties[end + 1] & _WORD:
        end += 1
        while _can_be_in_address(properties, codes, end, b"._-"):
            end += 1
    else:
        return start
    # Trailing punctuation belongs to the sentence, not to the address.
    while not properties[end - 1] & _WORD and not is_among(codes[end - 1], b"/)]=_"):
        end -= 1
    return end


@inline
def _can_be_in_address(properties: Array, codes: Array, at: int, punctuation: bytes) -> bool:
    """Return whether a grapheme is a digit, a letter of a cased script, or in `punctuation`."""
    is_alphanumeric = properties[at] & _WORD != 0 and not properties[at] & chars.CASELESS
    return is_alphanumeric or is_among(codes[at], punctuation)


@inline
def _find_token_end(lexicon: RuleLexicon, properties: Array, codes: Array, start: int) -> int:
    """Return the end of the word, number, clitic or run of punctuation that begins at `start`."""
    code, before, end = codes[start], properties[start - 1], start + 1
    is_handle = is_among(code, b"@#") and properties[end] & chars.LETTER != 0
    is_fraction = (
        code == STOP
        and properties[end] & chars.DIGIT != 0
        and not _can_end_sentence(properties, start - 1)
    )
    if is_handle or is_fraction or properties[start] & _WORD:
        end = _find_word_end(lexicon, properties, codes, start)
        return _trim_clitics_and_unit(lexicon, properties, codes, start, end)
    if code == APOSTROPHE:
        while (
            end < start + 4
            and properties[end] & _WORD
            and not _starts_web_address(properties, codes, end)
        ):
            end += 1
        if _look_up_range(lexicon, codes, start, end) & CLITIC and (before or not properties[end]):
            return end
        end = start + 1
    if code == STOP and codes[start - 2] == STOP and before & chars.LETTER and codes[end] != STOP:
        return end  # The stop of `U.S.?` is cut from the punctuation after it.
    if is_among(code, b".!?"):
        while is_among(codes[end], b".!?"):
            end += 1
    elif is_among(code, b"-*=_<>~+#$'^/"):
        while codes[end] == code:
            end += 1
    return end


@inline
def _can_end_sentence(properties: Array, at: int) -> bool:
    """Return whether a full stop after this grapheme could end a sentence, as it cannot after $."""
    if properties[at] & tf.QUOTE:
        return properties[at - 1] != 0
    return properties[at] & _LAST_IN_SENTENCE != 0 or properties[at] & FOLDED_CODE == _PERCENT


@inline
def _is_citation(properties: Array, codes: Array, start: int) -> bool:
    """Return whether the rest of the chunk is citation numbers, such as `4`, `1,2` or `12-14`."""
    end = start
    while end < start + _MAX_LOOKAHEAD and (
        properties[end] & (chars.DIGIT | tf.DASH) or codes[end] == _COMMA
    ):
        end += 1
    return not properties[end] and properties[end - 1] & chars.DIGIT != 0


@inline
def _find_word_end(lexicon: RuleLexicon, properties: Array, codes: Array, start: int) -> int:
    """Return the end of the word at `start`, passing over punctuation that belongs inside it."""
    end = part = start
    while True:
        end += 1
        while properties[end] & _WORD:
            end += 1
        if not properties[end + 1] & _WORD:
            return end
        if not _is_word_internal(lexicon, properties, codes, start, part, end):
            return end
        part = end + 1


@inline
def _is_word_internal(
    lexicon: RuleLexicon, properties: Array, codes: Array, start: int, part: int, at: int
) -> bool:
    """Return whether the punctuation at `at`, which a letter or digit follows, is part of the word.

    The word began at `start`, and its latest run of letters and digits at `part`.
    """
    code, before, after = codes[at], properties[at - 1], properties[at + 1]
    is_in_number = before & after & chars.DIGIT != 0
    digits = 0
    while digits < 5 and properties[at + 1 + digits] & chars.DIGIT:
        digits += 1
    if code == STOP:
        # Keep 3.14, notes.txt and U.S.A whole, but cut before a new sentence or a citation.
        if digits:
            is_last = before & chars.LOWER != 0 and part == start
            return not (is_last and _is_citation(properties, codes, at + 1))
        is_name = part > start and before & chars.LOWER != 0  # java.util.List
        is_name |= (
            not properties[at + 4] & _WORD
            and _look_up_range(lexicon, codes, at + 1, at + 4) & DOMAIN != 0
        )
        is_word = properties[at + 2] & chars.LOWER or (
            before & chars.LOWER
            and is_among(codes[at + 1], b"ia")
            and codes[at + 2] in (0, APOSTROPHE)
        )
        is_initial = at - part == 1 and before & chars.LETTER != 0
        return is_name or is_initial or not (after & chars.UPPER and is_word)
    if code == _HYPHEN:
        if not is_in_number:
            return part == start and _look_up_range(lexicon, codes, start, at) & PREFIX != 0
        # Keep a telephone number or a date whole, but cut a range.
        return part > start or codes[at + 1 + digits] == _HYPHEN or (digits == 4 and at - part < 4)
    if code == _AMPERSAND:
        return before & after & chars.UPPER != 0
    return code in (APOSTROPHE, _UNDERSCORE) or (is_in_number and is_among(code, b",:/"))


@inline
def _trim_clitics_and_unit(
    lexicon: RuleLexicon, properties: Array, codes: Array, start: int, end: int
) -> int:
    """Return where the word `start:end` ends without its clitics (n't) or unit of measure (km)."""
    whole, fused = end, _look_up_range(lexicon, codes, start, end) & CUT_BITS
    if fused:
        return start + fused
    for _ in range(3):  # Clitics can be stacked: shouldn't've.
        is_negation = codes[end - 3] == _N and codes[end - 2] == APOSTROPHE and codes[end - 1] == _T
        if end - start > 3 and is_negation:
            end -= 3
        for cut in range(max(end - 3, start + 1), end - 1):
            # 70's and mid-1970's stay whole, but 2017's and G20's are possessives.
            is_decade = codes[cut - 1] == _ZERO and codes[cut + 1] == _S
            is_decade &= (properties[start] | properties[max(cut - 4, start)]) & chars.DIGIT != 0
            is_apostrophe = codes[cut] == APOSTROPHE and not is_decade
            if is_apostrophe and _look_up_range(lexicon, codes, cut, end) & CLITIC:
                end = cut
                break
    if end < whole or end >= start + _MAX_LOOKAHEAD:
        return end

    unit = end
    while (
        unit > max(start, end - 5) and properties[unit - 1] & chars.LETTER and codes[unit - 1] < 128
    ):
        unit -= 1
    is_number = start < unit < end and properties[unit - 1] & chars.DIGIT != 0
    for position in range(start, unit):
        is_number &= properties[position] & chars.LETTER == 0
    if is_number and not _look_up_range(lexicon, codes, unit, end) & NUMBER_ENDING:
        return unit
    return end

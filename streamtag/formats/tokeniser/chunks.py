"""Cuts text into chunks at spaces, and each distinct chunk into its tokens, once."""

from typing import NamedTuple

import numpy as np

from streamtag.core import characters as chars
from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings
from streamtag.formats.tokeniser import lexicon as words
from streamtag.formats.tokeniser.lexicon import LEXICON, Lexicon
from streamtag.formats.tokeniser.rules import APOSTROPHE, STOP, Chunk, entry, is_among, token_end

# What a token says about sentence breaks.
FINAL = 1  # . ! ?
WEAK_FINAL = 2  # an ellipsis, or an abbreviation that may also end a sentence
HARD_FINAL = 4  # 。 and the like, which need no space after them
CLOSER = 8  # a quote or bracket that stays with the sentence that it closes
LOWER_CASE = 16
OPENER = 32
EMOTICON = 64

_NEWLINE, _RETURN, _SPACE = b"\n\r "
_APOSTROPHES = (0x2019, 0x02BC, 0x60, 0xB4)
_CLOSERS = tuple(map(ord, "\"')]}’”»」』）》"))
_FINALS = tuple(map(ord, "।॥؟۔։።"))
_HARD_FINALS = tuple(map(ord, "。！？｡"))
_ELLIPSIS = ord("…")


class Places(NamedTuple):
    """Each chunk's place in the text."""

    starts: Array  # in bytes
    ends: Array
    characters: Array  # int32: its start in characters, within its row
    lines: Array  # int32: line breaks before it, within its row
    row_offsets: Array  # [rows + 1]


class Pieces(NamedTuple):
    """The tokens of each distinct chunk."""

    offsets: Array  # [chunks + 1]
    byte_ends: Array  # int64, in the chunks' own data; they follow each other without a gap
    ends: Array  # int32, in characters within the chunk
    signs: Array  # uint8


def find_chunks(texts: Strings, table: Array) -> Places:
    # A chunk ends with its row or at a space, which is at most 0x20 or else not ASCII.
    data = texts.data[texts.offsets[0] : texts.offsets[-1]].view(np.int8)
    room = min(int(np.count_nonzero(data <= _SPACE)), len(data) // 2) + texts.size + 1
    arrays = (np.empty(room, kind) for kind in (np.int64, np.int64, np.int32, np.int32))
    places = Places(*arrays, np.zeros(texts.size + 1, np.int64))  # type: ignore[call-arg]
    _find_chunks(texts, table, places)
    return Places(*(array[: places.row_offsets[-1]] for array in places[:4]), places.row_offsets)  # type: ignore[call-arg]


@kernel
def _find_chunks(texts: Strings, table: Array, places: Places) -> None:
    data, count = texts.data, np.uint64(0)
    for row in range(len(texts.offsets) - 1):
        position, end = texts.offsets[row], texts.offsets[row + 1]
        origin, line, start = position, 0, position  # origin moves on with each continuation byte
        places.characters[count] = 0
        while position <= end:
            position += _plain_bytes(data, position, end)
            code, following = _SPACE, position + 1  # the row's end is a space
            if position < end:
                code, following = chars.read_character(data, position)
            origin += following - position - 1
            if table[np.uint64(code)] & chars.SPACE:
                places.starts[count], places.ends[count], places.lines[count] = (
                    start,
                    position,
                    line,
                )
                count += np.uint64(position > start)
                start, places.characters[count] = following, following - origin
                line += code == _NEWLINE
                if code == _RETURN:
                    line += following == end or data[following] != _NEWLINE
            position = following
        places.row_offsets[row + 1] = count


@inline
def _plain_bytes(data: Array, position: int, end: int) -> int:
    """How many bytes from `position` are surely printable ASCII; 8 are tested at once."""
    skipped = 0
    while position + skipped + 8 <= end:
        eight = simd.load_eight_bytes(data, position + skipped)
        others = ((eight - np.uint64(0x2121212121212121)) | eight) & np.uint64(0x8080808080808080)
        if others:
            return skipped + simd.lowest_bit(np.int64(others)) // 8
        skipped += 8
    return skipped


def split_chunks(chunks: Strings, table: Array, characters: bool) -> Pieces:
    size, longest = len(chunks.data), int(np.diff(chunks.offsets).max(initial=0)) + 8
    pieces = Pieces(
        np.zeros(chunks.size + 1, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int32),
        np.empty(size, np.uint8),
    )
    chunk = Chunk(
        np.zeros(longest, np.int32), np.zeros(longest, np.int32), np.zeros(longest, np.uint8)
    )
    _split_chunks(chunks, table, LEXICON, characters, chunk, np.empty(longest, np.int64), pieces)
    return pieces._replace(byte_ends=pieces.byte_ends[: pieces.offsets[-1]])


@kernel
def _split_chunks(
    chunks: Strings,
    table: Array,
    lexicon: Lexicon,
    characters: bool,
    chunk: Chunk,
    byte_ends: Array,
    pieces: Pieces,
) -> None:
    count = 0
    for number in range(len(chunks.offsets) - 1):
        position, length = chunks.offsets[number], 0
        while position < chunks.offsets[number + 1]:
            code, position = chars.read_character(chunks.data, position)
            chunk.codes[length], chunk.kinds[length], byte_ends[length] = (
                code,
                table[code],
                position,
            )
            chunk.text[length] = table[code] & 0x7F if code < 128 else 128
            if code >= 0x60 and table[code] & chars.LOWER == 0 and code in _APOSTROPHES:
                chunk.text[length], chunk.kinds[length] = APOSTROPHE, chars.PUNCTUATION
            length += 1
        for after in range(length, length + 4):
            chunk.codes[after] = chunk.kinds[after] = chunk.text[after] = 0
        start = 0
        while start < length:
            end = start + 1 if characters else token_end(lexicon, chunk, start, length)
            while chunk.kinds[end] & chars.MARK:
                end += 1
            pieces.byte_ends[count], pieces.ends[count] = byte_ends[end - 1], end
            pieces.signs[count] = _signs(lexicon, chunk, start, end) & (
                HARD_FINAL | CLOSER if characters else 0xFF
            )
            start, count = end, count + 1
        pieces.offsets[number + 1] = count


@inline
def _signs(lexicon: Lexicon, chunk: Chunk, start: int, end: int) -> int:
    if chunk.kinds[start] & chars.LOWER and chunk.text[end - 1] != STOP:
        return LOWER_CASE
    code, bits = chunk.codes[start], entry(lexicon, chunk, start, end)
    if code == _ELLIPSIS or (
        chunk.text[start] == STOP and end > start + 1 and chunk.text[end - 1] == STOP
    ):
        return WEAK_FINAL
    if is_among(chunk.text[start], b".!?") or code in _FINALS:
        return FINAL
    if code in _HARD_FINALS:
        return HARD_FINAL
    if code in _CLOSERS and not bits & words.CLITIC:
        return CLOSER
    signs = EMOTICON if bits & words.EMOTICON else 0
    if (
        chunk.text[end - 1] == STOP
        and end > start + 2
        and not entry(lexicon, chunk, start, end - 1) & words.TITLE
    ):
        signs |= WEAK_FINAL
    if chunk.kinds[start] & chars.LOWER:
        return signs | LOWER_CASE
    return signs | (OPENER if bits & words.OPENER else 0)

"""Cuts text into chunks at spaces, so that each distinct chunk is cut into tokens only once."""

from typing import NamedTuple

import numpy as np

from streamtag.core import characters as chars
from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.core.scanning import LANES, STEP, bit_count
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.tokeniser.alphabet import alphabet_for
from streamtag.tokeniser.signs import LINE, PARAGRAPH, SPACED

_NEWLINE, _RETURN, _SPACE, _DELETE = b"\n\r \x7f"
_OTHER_LINE_BREAKS = (0x0B, 0x0C, 0x85, 0x2028, 0x2029)


class Chunks(NamedTuple):
    distinct: Strings
    ids: Array  # int32
    characters: Array  # int32: each one's start within its row
    marks: Array  # uint8: what stands before it; see `signs`
    row_offsets: Array  # [rows + 1]


class _Places(NamedTuple):
    starts: Array  # in bytes
    ends: Array
    characters: Array
    marks: Array
    row_offsets: Array


def find_chunks(texts: Strings) -> Chunks:
    # A chunk ends with its row or at a space, which is not printable ASCII.
    data = texts.data[texts.offsets[0] : texts.offsets[-1]]
    unprintable = np.empty(len(data) // STEP + 1, np.int64)
    room = min(_flag_unprintable(data.view(np.int8), unprintable), len(data) // 2) + texts.size + 1
    places = _Places(
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.uint8),
        np.zeros(texts.size + 1, np.int64),
    )
    _find_chunks(data, texts.offsets - texts.offsets[0], unprintable, alphabet_for(texts), places)
    count = int(places.row_offsets[-1])
    distinct = Vocabulary(expected=count // 4)
    ids = distinct.add_ranges(data, places.starts[:count], places.ends[:count])
    return Chunks(
        distinct.strings, ids, places.characters[:count], places.marks[:count], places.row_offsets
    )


@kernel
def _flag_unprintable(data: Array, masks: Array) -> int:
    """A bit for each such byte of the int8 `data`, and for all past its end; gives their number."""
    count, last = 0, len(masks) - 1
    for block in range(last):
        codes = simd.load(data, block * STEP, LANES)
        masks[block] = mask = ~simd.at_least(codes, _SPACE + 1) | simd.equal(codes, _DELETE)
        count += bit_count(mask)
    masks[last] = -1
    for position in range(last * STEP, len(data)):
        masks[last] ^= np.int64(_SPACE < data[position] < _DELETE) << position % STEP
    return count + STEP


@kernel
def _find_chunks(
    data: Array, offsets: Array, unprintable: Array, alphabet: Array, places: _Places
) -> None:
    """Visits only the bytes whose bit is set in `unprintable`."""
    count, block, bits = np.uint64(0), 0, unprintable[0]
    for row in range(len(offsets) - 1):
        start, end = offsets[row], offsets[row + 1]
        origin = start  # moves on with each continuation byte
        character, mark = 0, SPACED | LINE | PARAGRAPH
        while True:
            while bits == 0:
                block += 1
                bits = unprintable[np.uint64(block)]
            position = min(block * STEP + simd.lowest_bit(bits), end)
            code, following = _SPACE, position + 1  # the row's end is a space
            if position < end:
                bits &= bits - 1
                code = data[np.uint64(position)]
            if code > _DELETE:
                if chars.is_continuation(code):
                    continue
                code, following = chars.read_character(data, position)
                origin += following - position - 1
                if not alphabet[code] & chars.SPACE:
                    continue
            if position > start:
                places.starts[count], places.ends[count] = start, position
                places.characters[count], places.marks[count] = character, mark
                count, mark = count + np.uint64(1), SPACED
            start, character = following, following - origin
            if code != _SPACE:
                is_return = code == _RETURN and (following == end or data[following] != _NEWLINE)
                if code == _NEWLINE or is_return or code in _OTHER_LINE_BREAKS:
                    mark |= PARAGRAPH if mark & LINE else LINE
            if position == end:
                break
        places.row_offsets[row + 1] = count

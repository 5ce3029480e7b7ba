"""Lays the chunks' tokens end to end, and finds where sentences start."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, worst_case
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings
from streamtag.formats.tokeniser import chunks as signs
from streamtag.formats.tokeniser.chunks import Pieces, Places

_QUOTED = 128  # beside a pending sign: a closer has followed it


class Tokens(NamedTuple):
    ids: Array  # int32
    starts: Array  # int32 characters, within the row or within the sentence
    ends: Array
    row_offsets: Array


class Breaks(NamedTuple):
    """For each sentence."""

    tokens: Array  # its first
    chunks: Array  # the chunk that this is in
    characters: Array  # its start within the row
    byte_starts: Array
    byte_ends: Array


class Chunked(NamedTuple):
    places: Places
    ids: Array  # each place's distinct chunk
    chunks: Strings
    pieces: Pieces
    word_ids: Array  # of each piece


def lay_out(chunked: Chunked, breaking_lines: int, by_sentence: bool) -> tuple[Tokens, Breaks]:
    """`breaking_lines` line breaks end a sentence.

    Offsets count from its start if `by_sentence`.
    """
    size = int(
        np.bincount(chunked.ids, minlength=chunked.chunks.size) @ np.diff(chunked.pieces.offsets)
    )
    ids, starts, ends = (np.empty(size, np.int32) for _ in range(3))
    tokens = Tokens(ids, starts, ends, np.zeros(len(chunked.places.row_offsets), np.int64))
    breaks = Breaks(*(worst_case(size, np.int64) for _ in Breaks._fields))
    count = _lay_out(chunked, breaking_lines, by_sentence, tokens, breaks)
    return tokens, Breaks(*(array[:count] for array in breaks))


@kernel
def _lay_out(
    chunked: Chunked, breaking_lines: int, by_sentence: bool, tokens: Tokens, breaks: Breaks
) -> int:
    places, pieces = chunked.places, chunked.pieces
    token, count, one = np.uint64(0), 0, np.uint64(1)
    for row in range(len(places.row_offsets) - 1):
        line, pending, origin = -breaking_lines, 0, 0
        for place in range(
            np.uint64(places.row_offsets[row]), np.uint64(places.row_offsets[row + 1])
        ):
            chunk = np.uint64(chunked.ids[place])
            first, start, byte = (
                np.uint64(pieces.offsets[chunk]),
                places.characters[place],
                places.starts[place],
            )
            is_break, line = places.lines[place] - line >= breaking_lines, places.lines[place]
            for piece in range(first, np.uint64(pieces.offsets[chunk + one])):
                sign = pieces.signs[piece]
                if is_break or (pending and _breaks(pending, sign, piece == first)):
                    breaks.tokens[count], breaks.chunks[count], breaks.characters[count] = (
                        token,
                        place,
                        start,
                    )
                    breaks.byte_starts[count] = byte
                    count, pending, is_break, origin = count + 1, 0, False, start * by_sentence
                if pending and sign & (signs.CLOSER | signs.EMOTICON):
                    pending |= _QUOTED * (sign & signs.CLOSER != 0)
                else:
                    pending = sign & (signs.FINAL | signs.WEAK_FINAL | signs.HARD_FINAL)
                end = places.characters[place] + pieces.ends[piece]
                byte = (
                    places.starts[place] + pieces.byte_ends[piece] - chunked.chunks.offsets[chunk]
                )
                tokens.ids[token], tokens.starts[token], tokens.ends[token] = (
                    chunked.word_ids[piece],
                    start - origin,
                    end - origin,
                )
                breaks.byte_ends[np.uint64(count - 1)] = byte
                token, start = token + one, end
        tokens.row_offsets[row + 1] = token
    return count


@inline
def _breaks(pending: int, sign: int, is_spaced: bool) -> bool:
    """Whether a token starts a sentence, after a sign that may have ended one."""
    if sign & (signs.FINAL | signs.HARD_FINAL | signs.EMOTICON) or (
        sign & signs.CLOSER and not is_spaced
    ):
        return False
    if pending & signs.HARD_FINAL:
        return True
    if pending & signs.WEAK_FINAL:
        return is_spaced and sign & signs.OPENER != 0
    return is_spaced and not (pending & _QUOTED and sign & signs.LOWER_CASE)  # "Stop!" he said.

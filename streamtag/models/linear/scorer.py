"""Sums feature weights into lattices.

All that depends on one word (its affixes, shape, cluster) is summed once for each distinct word,
into one row for each offset at which templates read it. A token then costs one addition for each
offset and one for each other template. Weights are int16, and the model guarantees that no sum
overflows, so scores are exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.kernel import inline, kernel
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.features.index import FeatureIndex
from streamtag.features.sources import Resources, is_word_source
from streamtag.lattice.chain import Chain, padded_rows
from streamtag.lattice.lattice import NO_EDGES, Edges, Lattice
from streamtag.models.linear.layout import Layout
from streamtag.models.type_cache import TypeCache, lattice_runs

_LOOK_AHEAD = 12
_LINE = 32  # weights in a cache line
_MOST_LINES = 10  # to prefetch of one block; the processor follows a longer run by itself
_SMALL_TABLE = 1 << 18  # weights; so few stay in the cache


class _Reads(NamedTuple):
    """What a token adds from a table, in which each id of a pattern has a block of rows.

    The kernel is compiled for the lengths of the tuples, and so has no inner loop.
    """

    table: Array  # int16, flat
    rows: tuple[tuple[int, int], ...]  # (the token's slot plus this holds its block, row in it)
    lines: tuple[tuple[int, int], ...]  # the same for each cache line to prefetch


class _Blocks(NamedTuple):
    """Where one pattern's blocks are in a table."""

    row: int  # of the slots: where each slot's block starts
    shifts: list[int]  # of the templates, one for each row of a block
    start: int
    ids: int  # how many


def _reads(table: Array, all_blocks: Sequence[_Blocks], width: int, slots: Array) -> _Reads:
    rows, lines = [], []
    for row, shifts, start, count in all_blocks:
        first, size = row * slots.shape[1], len(shifts) * width
        rows += [(first + shift, start + place * width) for place, shift in enumerate(shifts)]
        if count * size > _SMALL_TABLE:
            lines += [
                (first + _LOOK_AHEAD, start + at) for at in range(0, size, _LINE)[:_MOST_LINES]
            ]
    # Numba cannot index an empty tuple, so each ends with an item that is not used.
    return _Reads(table, (*rows, (0, 0)), (*lines, (0, 0)))


class FeatureScorer:
    def __init__(
        self, index: FeatureIndex, resources: Resources, weights: Array, unit: float, chain: Chain
    ) -> None:
        self._index, self._resources, self._weights = index, resources, weights
        self._unit, self._chain = unit, chain
        layout = Layout.of(index, chain.tags)
        self._word_patterns = [
            pattern for pattern, source in index.sources.items() if is_word_source(source)
        ]
        is_edge = layout.strides > 1
        is_by_word = np.isin(layout.patterns, self._word_patterns) & ~is_edge
        self._by_word, self._by_edge = (
            layout.select(np.flatnonzero(chosen)) for chosen in (is_by_word, is_edge)
        )
        self._shifts = np.unique(self._by_word.shifts)
        read = {
            *layout.patterns[~is_by_word],
            *(part for join in index.joins.values() for part in join[:2]),
        }
        self._words_in_slots = [pattern for pattern in self._word_patterns if pattern in read]
        # Padding has the cache's row of zeros, so words' rows are relative to the boundary's.
        self._boundary = self._sum_by_shift(np.zeros((len(index.patterns), 1), np.int32))[0]
        self._bias = self._boundary.sum(axis=0, dtype=np.int16)
        self._padding = padded_rows(np.zeros((1, chain.tags), np.float32))[0]
        self._cache = TypeCache(self._score_words)
        self._grids = {pattern: index.grid(pattern) for pattern in index.joins}
        # The words' table grows as they come, so it always counts as large, and is prefetched.
        self._word_blocks = _Blocks(len(index.patterns), self._shifts.tolist(), 0, _SMALL_TABLE + 1)
        self._table, self._blocks = _side_by_side(weights, layout, ~is_by_word & ~is_edge)

    def _sum_by_shift(self, ids: Array) -> Array:
        """[words, shifts, width], from ids [patterns, words]."""
        sums = np.zeros((ids.shape[1], len(self._shifts), self._weights.shape[1]), np.int16)
        places = np.searchsorted(self._shifts, self._by_word.shifts)
        _sum_words(self._weights, self._by_word, places, ids, sums, self._chain.lanes)
        return sums

    def _score_words(self, words: Strings) -> list[Array]:
        index = self._index
        ids = np.zeros((len(index.patterns), words.size), np.int32)
        values = self._resources.of_words(
            [index.sources[pattern] for pattern in self._word_patterns], words
        )
        for pattern, strings in zip(self._word_patterns, values, strict=True):
            ids[pattern] = index.ids_of(pattern, strings)[:-1]
        return [self._sum_by_shift(ids) - self._boundary, ids[self._words_in_slots].T]

    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        for piece in self._cache.pieces(sentences):
            yield from self._lattices_of_piece(piece)

    def _lattices_of_piece(self, piece: Sentences) -> Iterator[Lattice]:
        index = self._index
        word_rows, (word_scores, word_ids) = self._cache.look_up(piece.tokens.values)
        # For each source that is read by slot: a value for each token, and each value's id.
        values: dict[str, Coded] = {}
        ids = {
            pattern: word_ids[word_rows, column]
            for column, pattern in enumerate(self._words_in_slots)
        }
        for pattern, source in index.sources.items():
            if not is_word_source(source):
                values[source] = self._resources.of_tokens(source, piece)
                ids[pattern] = index.ids_of(pattern, values[source].values)
        for run in lattice_runs(replace(piece, columns=values), self._chain.tags):
            yield self._lattice(run, ids, word_rows, word_scores)

    def _lattice(
        self, run: Sentences, ids: dict[int, Array], word_rows: Array, word_scores: Array
    ) -> Lattice:
        index, offsets, first_slots = self._index, run.offsets, self._index.first_slots(run.offsets)
        slots = np.empty(
            (len(index.patterns) + 1, first_slots[-1] + _LOOK_AHEAD), np.int32
        )  # the last: `word_rows`
        for pattern, numbers in (*ids.items(), (len(index.patterns), word_rows)):
            column = run.columns.get(index.sources.get(pattern, ""), run.tokens)
            slots[pattern] = 0
            index.lay_out(numbers, column.ids, offsets, slots[pattern])
        for pattern, grid in self._grids.items():
            index.join(pattern, slots, grid)

        scores = np.empty((run.token_count, len(self._bias)), np.float32)
        edges = NO_EDGES
        if len(self._by_edge.bases):
            edges = Edges(
                self._by_edge.rows_at(slots, first_slots[:-1], offsets), self._weights, self._unit
            )
        width = len(self._bias)
        for blocks in (self._word_blocks, *self._blocks):
            slots[blocks.row] *= len(blocks.shifts) * width  # from an id to the start of its block
        words, others = (
            _reads(word_scores.ravel(), [self._word_blocks], width, slots),
            _reads(self._table, self._blocks, width, slots),
        )
        starts = slots.ravel().view(np.uint32)
        _score(
            words,
            others,
            starts,
            first_slots,
            offsets,
            self._bias,
            self._unit,
            self._padding,
            scores,
            self._chain.lanes,
        )
        return Lattice(
            self._chain, scores, np.arange(len(scores), dtype=np.int32), offsets, edges=edges
        )


def _side_by_side(weights: Array, layout: Layout, is_chosen: Array) -> tuple[Array, list[_Blocks]]:
    """Templates of one pattern read the same id within a few tokens, so they share a block."""
    by_template, parts, blocks, start = layout.blocks(weights), [np.zeros(0, np.int16)], [], 0
    for pattern in sorted(set(layout.patterns[is_chosen].tolist())):
        group = np.flatnonzero(is_chosen & (layout.patterns == pattern))
        parts.append(np.concatenate([by_template[template] for template in group], axis=1).ravel())
        blocks.append(
            _Blocks(pattern, layout.shifts[group].tolist(), start, len(by_template[group[0]]))
        )
        start += len(parts[-1])
    return np.concatenate(parts, out=aligned_zeros((start,), np.int16)), blocks


@kernel
def _sum_words(
    weights: Array, layout: Layout, places: Array, ids: Array, sums: Array, lanes: simd.Lanes
) -> None:
    for word in range(len(sums)):
        for template in range(len(places)):
            row = layout.bases[template] + ids[layout.patterns[template], word]
            for lane in simd.starts(weights.shape[1], lanes):
                place = (word, places[template], lane)
                simd.store(
                    sums,
                    place,
                    simd.load(sums, place, lanes) + simd.load(weights, (row, lane), lanes),
                )


@kernel
def _score(
    words: _Reads,
    others: _Reads,
    starts: Array,
    first_slots: Array,
    offsets: Array,
    bias: Array,
    unit: float,
    padding: Array,
    scores: Array,
    lanes: simd.Lanes,
) -> None:
    """`starts` is the slots of all patterns, end to end."""
    for sentence in range(len(offsets) - 1):
        for token in range(offsets[sentence], offsets[sentence + 1]):
            slot = token + first_slots[sentence] - offsets[sentence]
            _fetch(words, starts, slot)
            _fetch(others, starts, slot)
            for lane in simd.starts(len(bias), lanes):
                total = _plus(simd.load(bias, lane, lanes), words, starts, slot, lane, lanes)
                total = _plus(total, others, starts, slot, lane, lanes)
                simd.store(
                    scores,
                    (token, lane),
                    simd.convert(total, scores) * unit + simd.load(padding, lane, lanes),
                )


@inline
def _fetch(reads: _Reads, starts: Array, slot: int) -> None:
    for line in range(len(reads.lines) - 1):
        place, within = reads.lines[line]
        simd.prefetch(reads.table, within + starts[np.uint64(slot + place)])


@inline
def _plus(total: Any, reads: _Reads, starts: Array, slot: int, lane: int, lanes: simd.Lanes) -> Any:
    for row in range(len(reads.rows) - 1):
        place, within = reads.rows[row]
        total += simd.load(reads.table, within + starts[np.uint64(slot + place)] + lane, lanes)
    return total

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
_SMALL_TABLE = 1 << 15  # weights; so few stay in the cache


class _Reads(NamedTuple):
    """What a token adds from a table, in which each id of a pattern has a block of rows."""

    table: Array  # int16, flat
    rows: Array  # [any, 4]: (pattern, shift, start, block size) of a row to add
    lines: Array  # the same for a cache line to prefetch

    @staticmethod
    def of(table: Array, blocks: Sequence[tuple[int, Array, int]], width: int) -> "_Reads":
        """`blocks` gives each pattern in the table's order, with its shifts and number of ids."""
        rows, lines, start = [], [], 0
        for pattern, shifts, count in blocks:
            size = len(shifts) * width
            rows += [(pattern, shift, start + row * width, size) for row, shift in enumerate(shifts)]
            if count * size > _SMALL_TABLE:
                lines += [(pattern, 0, start + at, size) for at in range(0, size, _LINE)[:_MOST_LINES]]
            start += count * size
        return _Reads(table, *(np.array(part, np.int64).reshape(-1, 4) for part in (rows, lines)))

    def within(self, slots: Array) -> "_Reads":
        """For the kernel: [any, 3], with pattern and shift as one offset into the flat `slots`."""
        rows, lines = (part[:, 1:] + part[:, :1] * [slots.shape[1], 0, 0] for part in self[1:])
        return _Reads(self.table, rows, lines)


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
            layout.select(np.flatnonzero(chosen))
            for chosen in (is_by_word, is_edge)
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
        width = weights.shape[1]
        self._word_reads = _Reads.of(self._bias, [(len(index.patterns), self._shifts, _SMALL_TABLE)], width)
        # Templates of one pattern read the same id within a few tokens: put their rows side by side.
        by_token, blocks = ~is_by_word & ~is_edge, layout.blocks(weights)
        groups = {p: np.flatnonzero(by_token & (layout.patterns == p)) for p in sorted({*layout.patterns[by_token]})}
        sizes = [(pattern, layout.shifts[group], index.size(pattern)) for pattern, group in groups.items()]
        table = aligned_zeros((sum(len(shifts) * count for _, shifts, count in sizes), width), np.int16)
        start = 0
        for group in groups.values():
            end = start + len(group) * len(blocks[group[0]])
            np.concatenate([blocks[t] for t in group], axis=1, out=table[start:end].reshape(-1, len(group), width))
            start = end
        self._reads = _Reads.of(table.ravel(), sizes, width)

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
        index = self._index
        for piece, word_rows, (word_scores, word_ids) in self._cache.pieces(sentences):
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
        for pattern in index.joins:
            index.join(pattern, slots)

        scores = np.empty((run.token_count, len(self._bias)), np.float32)
        words = self._word_reads._replace(table=word_scores.ravel()).within(slots)
        _score(words, self._reads.within(slots), slots.ravel(), first_slots, offsets, self._bias, self._unit, self._padding, scores, self._chain.lanes)
        edges = NO_EDGES
        if len(self._by_edge.bases):
            edges = Edges(
                self._by_edge.rows_at(slots, first_slots[:-1], offsets), self._weights, self._unit
            )
        return Lattice(
            self._chain, scores, np.arange(len(scores), dtype=np.int32), offsets, edges=edges
        )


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
    words: _Reads, others: _Reads, ids: Array, first_slots: Array, offsets: Array, bias: Array, unit: float, padding: Array, scores: Array, lanes: simd.Lanes
) -> None:
    """`ids` is the slots of all patterns, end to end."""
    for sentence in range(len(offsets) - 1):
        for token in range(offsets[sentence], offsets[sentence + 1]):
            slot = token + first_slots[sentence] - offsets[sentence]
            _fetch(words, ids, slot + _LOOK_AHEAD)
            _fetch(others, ids, slot + _LOOK_AHEAD)
            for lane in simd.starts(len(bias), lanes):
                total = _plus(simd.load(bias, lane, lanes), words, ids, slot, lane, lanes)
                total = _plus(total, others, ids, slot, lane, lanes)
                simd.store(scores, (token, lane), simd.convert(total, scores) * unit + simd.load(padding, lane, lanes))


@inline
def _fetch(reads: _Reads, ids: Array, slot: int) -> None:
    for line in range(len(reads.lines)):
        simd.keep_rolled()
        number = ids[np.uint64(reads.lines[line, 0] + slot)]
        simd.prefetch(reads.table, reads.lines[line, 1] + number * reads.lines[line, 2])


@inline
def _plus(total: Any, reads: _Reads, ids: Array, slot: int, lane: int, lanes: simd.Lanes) -> Any:
    for row in range(len(reads.rows)):
        simd.keep_rolled()
        number = ids[np.uint64(reads.rows[row, 0] + slot)]
        total += simd.load(reads.table, reads.rows[row, 1] + number * reads.rows[row, 2] + lane, lanes)
    return total

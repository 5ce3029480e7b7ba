"""Sums feature weights into lattices.

All that depends on one word (its affixes, shape, cluster) is summed once for each distinct word,
into one row for each offset at which templates read it. A token then costs one addition for each
offset and one for each other template. Weights are int16, and the model guarantees that no sum
overflows, so scores are exact.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.features.index import FeatureIndex
from streamtag.features.sources import Resources, is_word_source
from streamtag.lattice.chain import Chain, padded_rows
from streamtag.lattice.lattice import NO_EDGES, Edges, Lattice
from streamtag.models.linear.layout import Layout
from streamtag.models.type_cache import TypeCache, lattice_runs

_LOOK_AHEAD = 6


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
        self._by_word, self._by_token, self._by_edge = (
            layout.select(np.flatnonzero(chosen))
            for chosen in (is_by_word, ~is_by_word & ~is_edge, is_edge)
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
            (len(index.patterns) + 1, first_slots[-1]), np.int32
        )  # the last: `word_rows`
        for pattern, numbers in (*ids.items(), (len(index.patterns), word_rows)):
            column = run.columns.get(index.sources.get(pattern, ""), run.tokens)
            slots[pattern] = 0
            index.lay_out(numbers, column.ids, offsets, slots[pattern])
        for pattern in index.joins:
            index.join(pattern, slots)

        scores = np.empty((run.token_count, len(self._bias)), np.float32)
        _score(
            slots,
            first_slots,
            offsets,
            word_scores,
            self._shifts,
            self._weights,
            self._by_token,
            self._bias,
            self._unit,
            self._padding,
            scores,
            self._chain.lanes,
        )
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
            for lane in range(0, weights.shape[1], simd.UNIT * len(lanes)):
                place = (word, places[template], lane)
                simd.store(
                    sums,
                    place,
                    simd.load(sums, place, lanes) + simd.load(weights, (row, lane), lanes),
                )


@kernel
def _score(
    slots: Array,
    first_slots: Array,
    offsets: Array,
    word_scores: Array,
    shifts: Array,
    weights: Array,
    layout: Layout,
    bias: Array,
    unit: float,
    padding: Array,
    scores: Array,
    lanes: simd.Lanes,
) -> None:
    word_rows = slots[len(slots) - 1]
    for lane in range(0, len(bias), simd.UNIT * len(lanes)):
        start, excluded = simd.load(bias, lane, lanes), simd.load(padding, lane, lanes)
        for sentence in range(len(offsets) - 1):
            for token in range(offsets[sentence], offsets[sentence + 1]):
                slot = token + first_slots[sentence] - offsets[sentence]
                total = start
                for place in range(len(shifts)):
                    total += simd.load(
                        word_scores,
                        (word_rows[np.uint64(slot + shifts[place])], place, lane),
                        lanes,
                    )
                for template in range(len(layout.bases)):
                    number = slots[
                        np.uint64(layout.patterns[template]),
                        np.uint64(slot + layout.shifts[template]),
                    ]
                    total += simd.load(weights, (layout.bases[template] + number, lane), lanes)
                simd.store(scores, (token, lane), simd.convert(total, scores) * unit + excluded)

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

_LOOK_AHEAD = 12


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
            (len(index.patterns) + 1, first_slots[-1] + _LOOK_AHEAD), np.int32
        )  # the last: `word_rows`
        for pattern, numbers in (*ids.items(), (len(index.patterns), word_rows)):
            column = run.columns.get(index.sources.get(pattern, ""), run.tokens)
            slots[pattern] = 0
            index.lay_out(numbers, column.ids, offsets, slots[pattern])
        for pattern in index.joins:
            index.join(pattern, slots)

        scores = np.empty((run.token_count, len(self._bias)), np.float32)
        _score(
            slots.ravel(),
            slots[:-1].size,
            first_slots,
            offsets,
            word_scores.ravel(),
            self._shifts,
            self._weights.ravel(),
            self._by_token.patterns * slots.shape[1] + self._by_token.shifts,
            self._by_token.bases * len(self._bias),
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
            for lane in simd.starts(weights.shape[1], lanes):
                place = (word, places[template], lane)
                simd.store(
                    sums,
                    place,
                    simd.load(sums, place, lanes) + simd.load(weights, (row, lane), lanes),
                )


@kernel
def _score(
    ids: Array,
    word_base: int,
    first_slots: Array,
    offsets: Array,
    words: Array,
    shifts: Array,
    rows: Array,
    places: Array,
    bases: Array,
    bias: Array,
    unit: float,
    padding: Array,
    scores: Array,
    lanes: simd.Lanes,
) -> None:
    # Flat arrays and unsigned indices leave the inner loops a few instructions each.
    word_size, width = len(shifts) * len(bias), len(bias)
    for sentence in range(len(offsets) - 1):
        for token in range(offsets[sentence], offsets[sentence + 1]):
            slot = token + first_slots[sentence] - offsets[sentence]
            upcoming = ids[np.uint64(word_base + slot + _LOOK_AHEAD)] * word_size
            for line in range(0, min(word_size, 320), 32):
                simd.keep_rolled()
                simd.prefetch(words, upcoming + line)
            for lane in simd.starts(width, lanes):
                total = simd.load(bias, lane, lanes)
                for place in range(len(shifts)):
                    simd.keep_rolled()
                    word = ids[np.uint64(word_base + slot + shifts[place])]
                    total += simd.load(words, word * word_size + place * width + lane, lanes)
                for template in range(len(bases)):
                    simd.keep_rolled()
                    at, base = slot + places[template], bases[template] + lane
                    simd.prefetch(rows, base + ids[np.uint64(at + _LOOK_AHEAD)] * width)
                    total += simd.load(rows, base + ids[np.uint64(at)] * width, lanes)
                simd.store(
                    scores,
                    (token, lane),
                    simd.convert(total, scores) * unit + simd.load(padding, lane, lanes),
                )

"""Work that depends on one word alone is done once for each distinct word, in bounded memory."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import Array, aligned_zeros, grown, split_rows
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary

_BUDGET_BYTES = 40 << 20
_MOST_WORDS = 1 << 18
_FILLING_STEPS = 24  # to fill the tables; small steps keep the temporaries of `compute` small
_LATTICE_CELLS = 1 << 21  # tokens × tags: within the processor's cache, yet few calls from Python


class _Generation:
    """Rows are only ever added, so a thread can read on while others write."""

    def __init__(self, tables: list[Array]) -> None:
        self.lock = threading.Lock()
        self.words = Vocabulary()
        self.tables = tables


class TypeCache:
    """Tables with a row for each word met so far. When they are full, new ones are started.

    Row 0 belongs to no word, and is all zeros.
    """

    def __init__(self, compute: Callable[[Strings], Sequence[Array]]) -> None:
        self._compute = compute
        self._current: _Generation | None = None

    def pieces(self, sentences: Sentences) -> Iterator[Sentences]:
        """Consecutive runs of the sentences, each with few enough distinct words for `look_up`."""
        capacity = _capacity(self._generation().tables)
        if sentences.tokens.values.size > capacity:
            sentences = replace(sentences, tokens=sentences.tokens.compacted())
        if sentences.tokens.values.size > capacity and len(sentences) > 1:
            yield from self.pieces(sentences.slice(0, len(sentences) // 2))
            yield from self.pieces(sentences.slice(len(sentences) // 2, len(sentences)))
        else:
            yield sentences

    def look_up(self, words: Strings) -> tuple[Array, list[Array]]:
        """Each word's row, and the tables. To bound memory, drop them before the next call."""
        generation = self._generation()
        capacity = _capacity(generation.tables)
        with generation.lock:
            rows = generation.words.find(words) + 1
            is_full = generation.words.size + np.count_nonzero(rows == 0) > capacity
            is_full |= len(generation.words.strings.data) > _BUDGET_BYTES // 4
        if is_full:
            generation = self._current = self._new_generation()
            rows[:] = 0
        missing = np.flatnonzero(rows == 0)
        step = capacity // _FILLING_STEPS + 1
        for start in range(0, len(missing), step):
            chosen = missing[start : start + step]
            rows[chosen] = self._add(generation, words.take(chosen))
        return rows, generation.tables

    def _add(self, generation: _Generation, words: Strings) -> Array:
        computed = self._compute(words)
        with generation.lock:
            rows = generation.words.add(words) + 1
            generation.tables = [
                grown(table, generation.words.size + 1) for table in generation.tables
            ]
            for table, values in zip(generation.tables, computed, strict=True):
                table[rows] = values
        return rows

    def _generation(self) -> _Generation:
        self._current = self._current or self._new_generation()
        return self._current

    def _new_generation(self) -> _Generation:
        # Untouched pages cost nothing, so there is room for threads that overshoot together.
        samples = self._compute(Strings.of([]))
        length = 2 * _capacity(samples)
        return _Generation(
            [aligned_zeros((length, *table.shape[1:]), table.dtype) for table in samples]
        )


def _capacity(tables: Sequence[Array]) -> int:
    row_bytes = sum(table.itemsize * int(np.prod(table.shape[1:])) for table in tables)
    return min(_MOST_WORDS, _BUDGET_BYTES // max(row_bytes, 1) + 1)


def lattice_runs(sentences: Sentences, tags: int) -> Iterator[Sentences]:
    """Consecutive runs of the sentences, each small enough for one lattice."""
    for first, last in split_rows(sentences.offsets, _LATTICE_CELLS // max(tags, 40)):
        yield sentences.slice(first, last)

"""A bounded, thread-safe cache of results that depend on one word alone, such as its scores.

The module also splits batches, so that the cache and each lattice stay within their memory limits.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros, grow_array, split_evenly
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary

_BUDGET_BYTES = 56 << 20
_MAX_WORDS = (1 << 17) - 1
# A call of `compute` fills at most one part in this many of the cache, to bound its temporaries.
_FILLING_STEPS = 12
# The most tokens × tags in a lattice, which trades memory against the number of calls from Python.
_LATTICE_CELLS = 3 << 19


class _CacheGeneration:
    """The cache's words and tables between two evictions.

    Rows are only ever appended, so a thread can keep reading while others write.
    """

    def __init__(self, like: Sequence[Array], capacity: int) -> None:
        """Allocate zeroed tables for `capacity` words, with the row shapes and dtypes of `like`."""
        # Threads that add words together may exceed the capacity. Untouched pages cost no memory.
        length = 2 * capacity + simd.MAX_LANES
        self.capacity, self.words = capacity, Vocabulary(expected=capacity)
        self.tables = [aligned_zeros((length, *table.shape[1:]), table.dtype) for table in like]
        self.uses = np.zeros(length, np.int32)  # the number of cache hits on each row

    def add(self, words: Strings, computed: Sequence[Array]) -> Array:
        """Store the `computed` rows of `words` in the tables, and return their row numbers."""
        rows = self.words.add(words) + 1
        length = self.words.size + 1 + simd.MAX_LANES  # a vector may read past the last row
        self.uses, *self.tables = (grow_array(table, length) for table in (self.uses, *self.tables))
        for table, values in zip(self.tables, computed, strict=True):
            _view_rows_as_items(table)[rows] = _view_rows_as_items(np.ascontiguousarray(values))
        return rows


class WordCache:
    """A cache of tables that have one row for each word seen so far.

    `compute` takes new words and returns an array of their rows for each table. When the tables are
    full, the most used words are copied to new ones. Row 0 belongs to no word, and is all zeros.

    `scale` multiplies the limit on words, for keys that outnumber them, such as tagged words.
    """

    def __init__(self, compute: Callable[[Strings], Sequence[Array]], scale: int = 1) -> None:
        self._compute, self._scale, self._lock = compute, scale, threading.Lock()
        self._current: _CacheGeneration | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return WordCache, (self._compute, self._scale)  # a lock cannot be pickled

    def split_to_fit(self, sentences: Sentences) -> Iterator[Sentences]:
        """Yield consecutive slices of the sentences, each with few enough words for `look_up`."""
        capacity = self._get_generation().capacity
        if sentences.tokens.values.size > capacity:
            sentences = replace(sentences, tokens=sentences.tokens.drop_unused())
        if sentences.tokens.values.size > capacity and len(sentences) > 1:
            yield from self.split_to_fit(sentences.slice(0, len(sentences) // 2))
            yield from self.split_to_fit(sentences.slice(len(sentences) // 2, len(sentences)))
        else:
            yield sentences

    def look_up(self, words: Strings) -> tuple[Array, list[Array]]:
        """Return each word's row number and the tables, computing the rows that are missing.

        To bound memory, release the tables before the next call, which may replace them.
        """
        with self._lock:
            generation = self._get_generation()
            capacity = generation.capacity
            rows = generation.words.find(words) + 1
            room = capacity - int(np.count_nonzero(rows == 0))
            is_full = len(generation.words.strings.data) > _BUDGET_BYTES // 4
            if is_full or generation.words.size > room:
                generation = self._current = _evict_rare_words(
                    generation, rows, min(room, capacity // 2)
                )
                rows = generation.words.find(words) + 1
            generation.uses[rows] += 1
        missing = np.flatnonzero(rows == 0)
        step = capacity // _FILLING_STEPS + 1
        for start in range(0, len(missing), step):
            chosen = missing[start : start + step]
            new_words = words.take(chosen)
            computed = self._compute(new_words)
            with self._lock:
                rows[chosen] = generation.add(new_words, computed)
        return rows, generation.tables

    def _get_generation(self) -> _CacheGeneration:
        """Return the current tables, allocating them on first use."""
        if self._current is None:
            tables = self._compute(Strings.from_texts([]))
            affordable = _BUDGET_BYTES // max(sum(map(_count_row_bytes, tables)), 1) + 1
            self._current = _CacheGeneration(tables, min(self._scale * _MAX_WORDS, affordable))
        return self._current


def _evict_rare_words(old: _CacheGeneration, wanted: Array, count: int) -> _CacheGeneration:
    """Return a new generation of at most `count` words: the rows `wanted`, then the most used.

    A word that was looked up only once is dropped. Hit counts are halved, so that the cache adapts
    when the text changes its subject.
    """
    priorities = old.uses[1 : old.words.size + 1].copy()
    priorities[wanted[wanted > 0] - 1] += 1 << 16
    kept = np.flatnonzero(priorities)
    kept = kept[np.argsort(-priorities[kept], kind="stable")[: max(count, 0)]]
    lengths = np.diff(old.words.strings.offsets)[kept]
    kept = kept[np.cumsum(lengths) <= _BUDGET_BYTES // 8]
    new = _CacheGeneration(old.tables, old.capacity)
    new.words.add(old.words.strings.take(kept))
    for source, target in zip((old.uses, *old.tables), (new.uses, *new.tables), strict=True):
        # In "clip" mode, NumPy writes straight to `out` without a buffer.
        source.take(kept + 1, axis=0, out=target[1 : len(kept) + 1], mode="clip")
    new.uses[: len(kept) + 1] //= 2
    return new


def _count_row_bytes(table: Array) -> int:
    return table.itemsize * int(np.prod(table.shape[1:]))


def _view_rows_as_items(table: Array) -> Array:
    """Return a view in which each row is one opaque item, which NumPy copies faster."""
    size = _count_row_bytes(table)
    return table.reshape(len(table), -1).view(f"V{size}")[:, 0] if size else table


def split_for_lattices(sentences: Sentences, tag_count: int) -> Iterator[Sentences]:
    """Yield consecutive slices of the sentences, each small enough for one lattice."""
    max_tokens = _LATTICE_CELLS // max(simd.pad_width(tag_count), 24)
    for first, last in split_evenly(sentences.offsets, max_tokens):
        yield sentences.slice(first, last)

"""Reads a labelled corpus once: numbers its features, and caches their ids on disk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, grown, offsets_from, split_rows
from streamtag.core.progress import progress
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.index import FeatureIndex
from streamtag.features.sources import Resources
from streamtag.tagging.corpus import Corpus
from streamtag.training.counting import Counter, count
from streamtag.training.spool import Spool

_BLOCK_TOKENS = 1 << 18  # sentences are shuffled within a block, and the blocks among each other


class Block(NamedTuple):
    ids: Array  # int32 [patterns, slots]
    first_slots: Array  # [sentences]
    offsets: Array  # [sentences + 1]
    tags: Array  # int32 [tokens]; negative where unlabelled


class Examples:
    def __init__(self, index: FeatureIndex, resources: Resources, spool: Spool) -> None:
        """`index` grows. What it holds already is never pruned."""
        self.index, self._resources, self._spool = index, resources, spool
        self.counter = Counter()
        self._counts = [
            np.full(index.size(pattern), 1 << 40) for pattern in index.patterns.values()
        ]
        self._tags = Vocabulary()
        self.new_ids: list[Array] = []
        self._new_tags = np.zeros(0, np.int32)

    def read(self, corpus: Corpus, fully_labelled: bool) -> None:
        waiting: list[Block] = []
        with progress("reading") as bar:
            for sentences in corpus.sentences(self.index.columns, fully_labelled):
                self.counter.add(count(sentences))
                for first, last in split_rows(sentences.offsets, _BLOCK_TOKENS):
                    waiting.append(self._encode(sentences.slice(first, last)))
                    if sum(len(block.tags) for block in waiting) >= _BLOCK_TOKENS * 0.9:
                        self._spool.append(_joined(waiting))
                        waiting.clear()
                bar.advance(sentences.token_count, corpus.fraction)
        if waiting:
            self._spool.append(_joined(waiting))

    def _encode(self, sentences: Sentences) -> Block:
        assert sentences.tags is not None
        offsets = np.unique(sentences.offsets)  # empty sentences teach nothing
        values = self._resources.of_sentences(list(self.index.sources.values()), sentences)
        ids = self.index.find(values, offsets, grow=True)
        for pattern, row in enumerate(ids):
            size = self.index.size(pattern)
            self._counts[pattern] = grown(self._counts[pattern], size)
            np.add.at(self._counts[pattern], row, 1)
        tags = sentences.tags.translated(self._tags.add(sentences.tags.values))
        return Block(ids, self.index.first_slots(offsets)[:-1], offsets, tags)

    def finish(self, min_count: int, tags: Vocabulary) -> None:
        """Drop rare features, put the frequent ones first, and number the tags as `tags` does."""
        counts = [counts[: self.index.size(pattern)] for pattern, counts in enumerate(self._counts)]
        self.index, self.new_ids = self.index.keeping(
            [found * (found >= min_count) for found in counts]
        )
        self._new_tags = tags.find(self._tags.strings)

    def blocks(self, order: Array | None = None) -> Iterator[Block]:
        for number in range(len(self._spool)) if order is None else order:
            ids, first_slots, offsets, tags = self._spool[number]
            for row, new_ids in zip(ids, self.new_ids, strict=True):
                row[:] = new_ids.take(row)
            yield Block(
                ids,
                first_slots,
                offsets,
                Coded(self._tags.strings, tags).translated(self._new_tags),
            )

    def __len__(self) -> int:
        return len(self._spool)


def _joined(blocks: list[Block]) -> Block:
    bases = offsets_from(np.array([block.ids.shape[1] for block in blocks]))
    return Block(
        np.concatenate([block.ids for block in blocks], axis=1),
        np.concatenate(
            [block.first_slots + base for block, base in zip(blocks, bases, strict=False)]
        ),
        offsets_from(np.concatenate([np.diff(block.offsets) for block in blocks])),
        np.concatenate([block.tags for block in blocks]),
    )

"""Numbers the features of labelled sentences, and caches their ids on disk."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, grown, offsets_from, split_rows
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.index import UNKNOWN, FeatureIndex
from streamtag.features.sources import Resources
from streamtag.training.spool import Spool

BLOCK_TOKENS = 1 << 18  # sentences are shuffled within a block, and the blocks among each other
_ALWAYS_KEPT = 1 << 40


class Block(NamedTuple):
    ids: Array  # int32 [patterns, slots]
    first_slots: Array  # [sentences]
    offsets: Array  # [sentences + 1]
    tags: Array  # int32 [tokens]; negative where unlabelled


class FeatureCounts:
    """An index that grows, and how often each of its features has occurred."""

    def __init__(self, index: FeatureIndex, resources: Resources) -> None:
        """What `index` holds already is never pruned."""
        self.index, self.resources = index, resources
        self._counts = [np.full(size, _ALWAYS_KEPT) for size in self.sizes]

    @property
    def sizes(self) -> list[int]:
        return [self.index.size(pattern) for pattern in self.index.patterns.values()]

    def block(self, sentences: Sentences, tags: Array, weight: int = 0) -> Block:
        """With a `weight`, new features are added, and each occurrence counts so many times."""
        offsets = np.unique(sentences.offsets)  # empty sentences teach nothing
        values = self.resources.of_sentences(list(self.index.sources.values()), sentences)
        ids = self.index.find(values, offsets, grow=weight > 0)
        for pattern, size in enumerate(self.sizes if weight else ()):
            self._counts[pattern] = grown(self._counts[pattern], size)
            np.add.at(self._counts[pattern], ids[pattern], weight)
        return Block(ids, self.index.first_slots(offsets)[:-1], offsets, tags)

    def keep_commonest(self, most: int, settled: list[int]) -> None:
        """Keep each pattern's first `settled` ids as they are, and at most `most` of all others."""
        merits = [
            counts[:size].copy() for counts, size in zip(self._counts, self.sizes, strict=True)
        ]
        others = np.concatenate([merit[size:] for merit, size in zip(merits, settled, strict=True)])
        if len(others) <= most:
            return
        too_rare = np.partition(others, -most - 1)[-most - 1]
        for merit, size in zip(merits, settled, strict=True):
            merit[merit <= too_rare] = 0
            merit[:size] = _ALWAYS_KEPT
        self._keep(merits)

    def keep_from(self, min_count: int) -> list[Array]:
        """Drop rarer features and put the frequent ones first; each id's new id."""
        counts = [counts[:size] for counts, size in zip(self._counts, self.sizes, strict=True)]
        return self._keep([found * (found >= min_count) for found in counts])

    def _keep(self, merits: list[Array]) -> list[Array]:
        self.index, new_ids = self.index.keeping(merits)
        for pattern, (ids, size) in enumerate(zip(new_ids, self.sizes, strict=True)):
            kept = np.flatnonzero(ids != UNKNOWN)
            counts = np.zeros(size, np.int64)
            counts[ids[kept]] = self._counts[pattern][kept]
            self._counts[pattern] = counts
        return new_ids


class Examples:
    """The gold corpus. Every pass goes over it, so its features are looked up only once."""

    def __init__(self, features: FeatureCounts, spool: Spool) -> None:
        self.features, self._spool = features, spool
        self._tags = Vocabulary()
        self.new_ids: list[Array] = []
        self._new_tags = np.zeros(0, np.int32)

    @property
    def index(self) -> FeatureIndex:
        return self.features.index

    def read(self, parts: Iterable[Sentences], weight: int) -> None:
        waiting: list[Block] = []
        for sentences in parts:
            for first, last in split_rows(sentences.offsets, BLOCK_TOKENS):
                part = sentences.slice(first, last)
                assert part.tags is not None
                tags = part.tags.translated(self._tags.add(part.tags.values))
                waiting.append(self.features.block(part, tags, weight))
                if sum(len(block.tags) for block in waiting) >= BLOCK_TOKENS * 0.9:
                    self._spool.append(_joined(waiting))
                    waiting.clear()
        if waiting:
            self._spool.append(_joined(waiting))

    def finish(self, min_count: int, tags: Vocabulary) -> None:
        """Drop rare features, and number the tags as `tags` does."""
        self.new_ids = self.features.keep_from(min_count)
        self._new_tags = tags.find(self._tags.strings)

    def block(self, number: int) -> Block:
        ids, first_slots, offsets, tags = self._spool[number]
        for row, new_ids in zip(ids, self.new_ids, strict=True):
            row[:] = new_ids.take(row)
        tags = Coded(self._tags.strings, tags).translated(self._new_tags)
        return Block(ids, first_slots, offsets, tags)

    def blocks(self) -> Iterator[Block]:
        return map(self.block, range(len(self)))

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

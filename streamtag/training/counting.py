"""Counts of words with tags and of tag trigrams. They add up, across batches or machines."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from streamtag.core.arrays import Array, from_arrow
from streamtag.core.key_table import KeyCounts
from streamtag.core.progress import progress
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.threads import ordered_map, read_ahead
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.base import MAX_TAGS, About, check_tag_count
from streamtag.models.schemes import NO_SCHEME
from streamtag.models.word_table import WordTable
from streamtag.tagging.corpus import Corpus

# Counted tuples are packed into integers. While counting, the last number stands for START and
# STOP.
_BOUNDARY = MAX_TAGS
_TRIGRAM = (MAX_TAGS + 1,) * 3
_EMISSION = (1 << 31, MAX_TAGS, 2)  # word, tag, whether it is first in its sentence


class Counts(NamedTuple):
    """Numbered by their own `words` and `tags`."""

    words: Strings
    tags: Strings
    emissions: tuple[Array, Array]  # packed keys, counts
    trigrams: tuple[Array, Array]
    sentences: int


def count(sentences: Sentences) -> Counts:
    """An unlabelled token is left out, with every trigram that it is in."""
    assert sentences.tags is not None
    words, tags = sentences.tokens.compacted(), sentences.tags.compacted()
    check_tag_count(tags.values.size)
    firsts = sentences.first_tokens
    is_first = np.zeros(len(tags.ids), np.int8)
    is_first[firsts] = 1
    labelled = tags.ids >= 0
    emissions, trigrams = KeyCounts(), KeyCounts()
    emissions.add(
        np.ravel_multi_index(
            (words.ids[labelled], tags.ids[labelled], is_first[labelled]), _EMISSION
        )
    )

    stream = np.insert(tags.ids, np.repeat(np.append(firsts, len(tags.ids)), 2), _BOUNDARY)
    before, last, following = stream[:-2], stream[1:-1], stream[2:]
    kept = (np.minimum(np.minimum(before, last), following) >= 0) & (
        np.minimum(last, following) != _BOUNDARY
    )
    trigrams.add(np.ravel_multi_index((before[kept], last[kept], following[kept]), _TRIGRAM))
    return Counts(
        words.values,
        tags.values,
        (emissions.table.keys, emissions.counts),
        (trigrams.table.keys, trigrams.counts),
        len(firsts),
    )


class Totals(NamedTuple):
    """Words and tags are sorted, so that neither batches nor their order leave a trace."""

    tags: tuple[str, ...]
    words: WordTable
    first_counts: Array  # for each entry of `words`: how many were first in their sentence
    trigrams: Array  # [any, 3], sorted, with len(tags) for START and STOP
    trigram_counts: Array
    sentences: int

    @property
    def pair_counts(self) -> Array:
        counts = np.zeros((len(self.tags) + 1,) * 2)
        np.add.at(counts, (self.trigrams[:, 1], self.trigrams[:, 2]), self.trigram_counts)
        return counts

    def about(self, kind: str, corpus: Corpus, **training: Any) -> About:
        size = {"sentences": self.sentences, "tokens": int(self.words.values.sum())}
        if corpus.named_scheme == NO_SCHEME:  # so that evaluation does not find one either
            training["scheme"] = "none"
        if corpus.options.tag_names:
            training["tag_names"] = list(corpus.options.tag_names)
        return About(
            kind,
            self.tags,
            corpus.tag_origin,
            corpus.scheme_for(self.tags),
            corpus.is_segmented,
            training=size | training,
            token_column=corpus.token_origin,
            plain_forms=corpus.plain_forms,
        )


class Counter:
    """The sum of many `Counts`."""

    def __init__(self) -> None:
        self.words, self.tags = Vocabulary(), Vocabulary()
        self._emissions, self._trigrams = KeyCounts(), KeyCounts()
        self._sentences = 0

    def add(self, counts: Counts) -> None:
        word_ids, tag_ids = self.words.add(counts.words), self.tags.add(counts.tags)
        check_tag_count(self.tags.size)
        words, tags, is_first = np.unravel_index(counts.emissions[0], _EMISSION)
        self._emissions.add(
            np.ravel_multi_index((word_ids[words], tag_ids[tags], is_first), _EMISSION),
            counts.emissions[1],
        )
        trigrams = _renumbered(counts.trigrams[0], tag_ids, _BOUNDARY)
        self._trigrams.add(np.ravel_multi_index(tuple(trigrams), _TRIGRAM), counts.trigrams[1])
        self._sentences += counts.sentences

    def counts(self) -> Counts:
        emissions, trigrams = (
            (part.table.keys, part.counts) for part in (self._emissions, self._trigrams)
        )
        return Counts(self.words.strings, self.tags.strings, emissions, trigrams, self._sentences)

    def totals(self, corpus: Corpus) -> Totals:
        if not self.tags.size:
            raise corpus.no_labels()
        (words, word_ranks), (tags, tag_ranks) = (
            _sorted(self.words.strings),
            _sorted(self.tags.strings),
        )
        old_words, old_tags, is_first = np.unravel_index(self._emissions.table.keys, _EMISSION)
        cells, entries = np.unique(
            word_ranks[old_words] * tags.size + tag_ranks[old_tags], return_inverse=True
        )
        word_ids, tag_ids = (ids.astype(np.int32) for ids in divmod(cells, tags.size))
        table = WordTable(
            words, tags.size, word_ids, tag_ids, np.bincount(entries, self._emissions.counts)
        )
        trigrams = _renumbered(self._trigrams.table.keys, tag_ranks, tags.size)
        order = np.lexsort(trigrams[::-1])
        return Totals(
            tuple(tags.to_list()),
            table,
            np.bincount(entries, self._emissions.counts * is_first),
            trigrams.T[order],
            self._trigrams.counts[order].astype(float),
            self._sentences,
        )


def _renumbered(trigram_keys: Array, tag_ids: Array, boundary: int) -> Array:
    """[3, trigrams]"""
    numbers = np.full(_BOUNDARY + 1, boundary)
    numbers[: len(tag_ids)] = tag_ids
    return numbers[np.array(np.unravel_index(trigram_keys, _TRIGRAM))]


def _sorted(strings: Strings) -> tuple[Strings, Array]:
    order = from_arrow(pc.sort_indices(strings.to_arrow())).astype(np.int64)
    return strings.take(order), np.argsort(order)


def count_corpus(corpus: Corpus, threads: int | None) -> Totals:
    return sum_counts(ordered_map(count, read_ahead(corpus.sentences(), threads), threads), corpus)


def sum_counts(parts: Iterable[Counts], corpus: Corpus) -> Totals:
    counter = Counter()
    with progress("counting") as bar:
        for counts in parts:
            counter.add(counts)
            bar.advance(int(counts.emissions[1].sum()), corpus.fraction)
    return counter.totals(corpus)

"""What clustering knows of each word: its neighbours and its spelling.

Spellings that differ only in letter case usually count as one *unit*, which gets one class.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, offsets_from
from streamtag.core.characters import lower_cased
from streamtag.core.key_table import KeyCounts
from streamtag.core.progress import progress
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.spelling import BIKEL_CLASSES, affixes, bikel_classes, shapes
from streamtag.training.clustering.word_stream import WordCounts, WordStream

_RUN_TOKENS = 1 << 18
_MOST_PAIRS = 5_000_000  # past so many different pairs the rarer half is forgotten
_CAPITALISED = [BIKEL_CLASSES.index(name) for name in ("allCaps", "capPeriod", "initCap")]


class Neighbours(NamedTuple):
    """Sparse rows, one for each unit. The number after the last unit is the sentence boundary."""

    offsets: Array  # int64 [units + 2]
    units: Array  # int32
    counts: Array  # int64


class Evidence(NamedTuple):
    following: Neighbours
    preceding: Neighbours
    traits: Array  # int32 [units, kinds]: spelling traits, numbered across all kinds
    trait_counts: Array  # int64 [kinds]: how many values each kind takes


def units_of(counted: WordCounts, own_case_from: float) -> Array:
    """The unit of each word and then of each Bikel class, with the commonest words' units first.

    A spelling seen `own_case_from` times inside sentences is a unit of its own.
    """
    lower = Vocabulary().add(lower_cased(counted.words))
    inside = counted.counts - counted.first_counts
    by_use = np.argsort(-inside, kind="stable")
    usual = by_use[np.unique(lower[by_use], return_index=True)[1]][lower]
    heads = np.where(inside >= own_case_from, np.arange(len(lower)), usual)
    units = np.unique(heads, return_inverse=True)[1]
    ranks = np.argsort(np.argsort(-np.bincount(units, counted.counts), kind="stable"))
    return np.append(ranks[units], len(ranks) + np.arange(len(BIKEL_CLASSES)))


def gather(stream: WordStream, counted: WordCounts, units: Array) -> Evidence:
    size = int(units.max()) + 2
    keys, counts = _count_pairs(stream, counted.words, units, size)
    left, right = (part.astype(np.int32) for part in divmod(keys, size))

    def neighbours(owners: Array, others: Array) -> Neighbours:
        order = np.argsort(owners, kind="stable")
        offsets = offsets_from(np.bincount(owners, minlength=size))
        return Neighbours(offsets, others[order], counts[order])

    return Evidence(neighbours(left, right), neighbours(right, left), *_traits(counted, units))


def _count_pairs(
    stream: WordStream, words: Strings, units: Array, size: int
) -> tuple[Array, Array]:
    """Pairs as `left * size + right`, and their counts."""
    pairs = KeyCounts()
    with progress("counting pairs") as bar:
        done = 0
        for run in stream.runs(words, _RUN_TOKENS):
            chain = np.insert(units[run.symbols], offsets_from(run.lengths), size - 1)
            pairs.add(chain[:-1] * size + chain[1:])
            if pairs.table.size > _MOST_PAIRS:
                kept = np.argsort(-pairs.counts, kind="stable")[: _MOST_PAIRS // 2]
                keys, counts, pairs = pairs.table.keys[kept], pairs.counts[kept], KeyCounts()
                pairs.add(keys, counts)
            done += len(run.symbols)
            bar.advance(len(run.symbols), done / stream.tokens)
    return pairs.table.keys, pairs.counts


def _traits(counted: WordCounts, units: Array) -> tuple[Array, Array]:
    """The last two letters, the shape and the usual capitalisation. Bikel classes have 0s."""
    word_units = units[: counted.words.size]
    spellings = counted.words.take(np.unique(word_units, return_index=True)[1])
    lower = lower_cased(spellings)
    # A capital at the start of a sentence says little.
    weights = counted.counts - 0.99 * counted.first_counts
    has_capital = np.isin(bikel_classes(counted.words)[:, 0], _CAPITALISED)
    share = np.bincount(word_units, weights * has_capital) / np.bincount(word_units, weights)
    inside = np.bincount(word_units, counted.counts - counted.first_counts)
    kinds = [
        Vocabulary().add(affixes(lower, 2, from_end=True)),
        Vocabulary().add(shapes(lower, short=True)),
        np.where(inside > 0, share > 0.5, 2),
    ]
    traits = np.pad(np.column_stack(kinds) + 1, ((0, len(BIKEL_CLASSES)), (0, 0)))
    sizes = traits.max(axis=0).astype(np.int64) + 1
    return (traits + offsets_from(sizes)[:-1]).astype(np.int32), sizes

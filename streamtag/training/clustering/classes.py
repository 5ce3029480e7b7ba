"""The search for good classes, which exchange from a random start seldom finds.

The commonest words are placed first, and rarer ones join in waves. Where few classes are wanted,
more are found and then merged, a quarter at a time, with exchange between the mergers.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.progress import Progress, progress
from streamtag.training.clustering.evidence import Evidence, gather, units_of
from streamtag.training.clustering.exchange import Exchange
from streamtag.training.clustering.hierarchy import merges
from streamtag.training.clustering.word_stream import WordCounts, WordStream

MAX_CLASSES = 1000
_FEWEST_TO_BEGIN, _KEPT_SHARE = 100, 0.75
_FIRST_WAVE, _WAVE_GROWTH = 8, 3  # units for each class; from one wave to the next
_WAVE_SWEEPS, _MERGER_SWEEPS, _LAST_SWEEPS = 4, 2, 12
_SETTLED = 1 / 200  # the share of units that may still move


class Classes(NamedTuple):
    of_symbols: Array  # for each word, and then for each Bikel class
    pairs: Array  # counts of class pairs, with the sentence boundary last


def find_classes(
    stream: WordStream,
    counted: WordCounts,
    count: int,
    rng: np.random.Generator,
    own_case_from: float = np.inf,
) -> Classes:
    """At most `count` classes: there are never more than units. See `units_of`."""
    units = units_of(counted, own_case_from)
    evidence = gather(stream, counted, units)
    size = int(units[: counted.words.size].max()) + 1  # Bikel classes may be empty
    with progress("clustering") as bar:
        exchange = _in_waves(evidence, size, min(max(count, _FEWEST_TO_BEGIN), size), rng, bar)
        while exchange.classes > count:
            fewer = max(count, int(exchange.classes * _KEPT_SHARE))
            groups = np.arange(exchange.classes)
            for kept, gone in merges(exchange.pairs)[: exchange.classes - fewer]:
                groups[groups == gone] = kept
            groups = np.append(np.unique(groups, return_inverse=True)[1], [fewer, fewer + 1])
            exchange = Exchange(evidence, fewer, groups[exchange.members])
            sweeps = _LAST_SWEEPS if fewer == count else _MERGER_SWEEPS
            _settle(exchange, len(evidence.traits), sweeps, bar)
    return Classes(np.minimum(exchange.members, exchange.classes - 1)[units], exchange.pairs)


def _in_waves(
    evidence: Evidence, words: int, count: int, rng: np.random.Generator, bar: Progress
) -> Exchange:
    size = len(evidence.traits)
    placed = min(_FIRST_WAVE * count, words)
    members = np.full(size, count + 1)
    members[:placed] = rng.permutation(placed) % count
    exchange = Exchange(evidence, count, members)
    while placed < size:
        _settle(exchange, placed, _WAVE_SWEEPS, bar)
        placed *= _WAVE_GROWTH
    _settle(exchange, size, _LAST_SWEEPS, bar)
    return exchange


def _settle(exchange: Exchange, units: int, sweeps: int, bar: Progress) -> None:
    for _ in range(sweeps):
        moves = exchange.sweep(units)
        note = f"{exchange.classes} classes: {moves:,} of {units:,} words moved"
        bar.advance(int(exchange.pairs.sum()), note=note)
        if moves < _SETTLED * units:
            return

"""Exchange clustering: each unit in turn moves to the class where the objective is highest.

With N the counts of class pairs and f(n) = n log n, the likelihood of Brown's model is, up to a
constant, Σ f(N[a, b]) - Σ f(N[a, ·]) - Σ f(N[·, b]). To it is added the log probability that each
class would produce its units' spellings, a unit counting once however frequent it is.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.training.clustering.evidence import Evidence, Neighbours

_SPELLING_WEIGHT = 2.0
_TRAIT_SMOOTHING = 0.1
_UNITS_AT_ONCE = 4096


class Tallies(NamedTuple):
    """Class `classes` is the sentence boundary, and the one after it holds units not yet placed."""

    members: Array  # int32 [units + 1]: each unit's class
    pairs: Array  # int64 [2, classes + 2, classes + 2]: N, and its transpose
    totals: Array  # int64 [2, classes + 2]: the row sums of each
    traits: Array  # int32 [traits, classes + 2]: how many units have each trait
    sizes: Array  # int32 [classes + 2]


class _Scratch(NamedTuple):
    beside: Array  # int64 [2, classes + 2]: the unit's pairs by the class after, and before, it
    gains: Array  # [classes]
    entropies: Array  # f(n) for small n
    trait_scores: Array  # by the number of units in the class that share a trait
    size_scores: Array  # by the number of units in the class


@cache
def entropy_table() -> Array:
    counts = np.arange(1 << 20)
    return counts * np.log(np.maximum(counts, 1))


@inline
def entropy(table: Array, count: int) -> float:
    """count · log count"""
    return table[np.uint64(count)] if count < len(table) else count * math.log(count)


class Exchange:
    def __init__(self, evidence: Evidence, classes: int, members: Array) -> None:
        """`members` is each unit's class at the start; `classes + 1` leaves a unit unplaced."""
        self._evidence, self.classes = evidence, classes
        following, size = evidence.following, classes + 2
        members = np.append(members, classes).astype(np.int32)
        cells = np.repeat(members, np.diff(following.offsets)) * size + members[following.units]
        pairs = np.bincount(cells, following.counts, size * size).reshape(size, size)
        both = np.stack([pairs, pairs.T]).astype(np.int64)
        traits = np.zeros((evidence.trait_counts.sum(), size), np.int32)
        np.add.at(traits, (evidence.traits, members[:-1, None]), 1)
        sizes = np.bincount(members[:-1], minlength=size).astype(np.int32)
        self._tallies = Tallies(members, both, both.sum(axis=2), traits, sizes)
        counts = np.arange(len(members))
        choices = np.log(counts[:, None] + _TRAIT_SMOOTHING * evidence.trait_counts).sum(axis=1)
        self._scratch = _Scratch(
            np.zeros((2, size), np.int64),
            np.zeros(classes),
            entropy_table(),
            _SPELLING_WEIGHT * np.log(counts + _TRAIT_SMOOTHING),
            _SPELLING_WEIGHT * (np.log(counts + 1) - choices),
        )

    def sweep(self, units: int) -> int:
        """Give each of the first `units` its best class; return how many moved."""
        return sum(
            _sweep(
                self._evidence,
                self._tallies,
                self._scratch,
                first,
                min(first + _UNITS_AT_ONCE, units),
            )
            for first in range(0, units, _UNITS_AT_ONCE)
        )

    @property
    def members(self) -> Array:
        return self._tallies.members[:-1]

    @property
    def pairs(self) -> Array:
        """N, with the boundary last."""
        return self._tallies.pairs[0, :-1, :-1]


@kernel
def _sweep(evidence: Evidence, tallies: Tallies, scratch: _Scratch, first: int, last: int) -> int:
    moves = 0
    for unit in range(first, last):
        old = np.int64(tallies.members[unit])
        offsets = evidence.following.offsets
        is_absent = offsets[unit] == offsets[unit + 1] and evidence.traits[unit, 0] == 0
        is_placed = old < len(scratch.gains)
        if is_absent or (is_placed and tallies.sizes[old] == 1):
            continue  # a Bikel class with no token stays unplaced, and no class is left empty
        repeats = _tally(evidence.following, unit, tallies.members, scratch.beside[0])
        _tally(evidence.preceding, unit, tallies.members, scratch.beside[1])
        _shift(tallies, evidence.traits[unit], scratch.beside, repeats, old, np.int64(-1))
        _score(tallies, evidence.traits[unit], scratch, repeats)
        best = old if is_placed else 0
        for candidate in range(len(scratch.gains)):
            if scratch.gains[candidate] > scratch.gains[best] + 1e-6:
                best = candidate
        _shift(tallies, evidence.traits[unit], scratch.beside, repeats, best, np.int64(1))
        tallies.members[unit] = best
        moves += best != old
    return moves


@inline
def _tally(neighbours: Neighbours, unit: int, members: Array, beside: Array) -> int:
    """Count the unit's neighbours by class; return how often it is its own, which is left out."""
    repeats = 0
    for other in range(len(beside)):
        beside[other] = 0
    for entry in range(neighbours.offsets[unit], neighbours.offsets[unit + 1]):
        if neighbours.units[entry] == unit:
            repeats = neighbours.counts[entry]
        else:
            beside[members[neighbours.units[entry]]] += neighbours.counts[entry]
    return repeats


@kernel
def _shift(
    tallies: Tallies, traits: Array, beside: Array, repeats: int, target: int, sign: int
) -> None:
    """Put a unit into the class `target` (sign 1) or take it out (sign -1)."""
    for side in range(2):
        total = repeats
        for other in range(beside.shape[1]):
            count = beside[side, other]
            if count:
                tallies.pairs[side, target, other] += sign * count
                tallies.pairs[1 - side, other, target] += sign * count
                total += count
        tallies.pairs[side, target, target] += sign * repeats
        tallies.totals[side, target] += sign * total
    tallies.sizes[target] += sign
    for kind in range(len(traits)):
        tallies.traits[traits[kind], target] += sign


@inline
def _score(tallies: Tallies, traits: Array, scratch: _Scratch, repeats: int) -> None:
    """What the objective gains if the unit, now in no class, joins each."""
    gains, beside, table = scratch.gains, scratch.beside, scratch.entropies
    for target in range(len(gains)):
        # Pairs on either side fall into the same cell N[target, target]; below they count apart.
        cell, after, before = tallies.pairs[0, target, target], beside[0, target], beside[1, target]
        gains[target] = scratch.size_scores[tallies.sizes[target]]
        if repeats or (after and before):
            gains[target] += _rise(table, cell + after, before + repeats) - _rise(
                table, cell, before
            )
    for kind in range(len(traits)):
        sharing = tallies.traits[traits[kind]]
        for target in range(len(gains)):
            gains[target] += scratch.trait_scores[np.uint32(sharing[target])]
    for side in range(2):
        total = repeats
        for other in range(beside.shape[1]):
            count = beside[side, other]
            if count:
                total += count
                cells = tallies.pairs[1 - side, other]
                for target in range(len(gains)):
                    gains[target] += _rise(table, cells[target], count)
        for target in range(len(gains)):
            gains[target] -= _rise(table, tallies.totals[side, target], total)


@inline
def _rise(table: Array, count: int, more: int) -> float:
    return entropy(table, count + more) - entropy(table, count)

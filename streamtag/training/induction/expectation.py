"""The E-step: expected counts of a block, by forward-backward on rescaled float32 probabilities.

With p the position before i in the same sentence, and n the one after:

    α[i, k] = e[i, k] · Σ over j of α[p, j] · M[j, k] / scale[i]
    β[i, j] = Σ over k of M[j, k] · arrival[n, k]
    arrival[i, k] = e[i, k] · β[i, k] / scale[i]

A state's expected count is α[i] · β[i], and a transition's α[p, j] · M[j, k] · arrival[i, k].
No transition is zero, so no scale is, and β cannot overflow. Counts add up in float64.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.kernel import inline, kernel
from streamtag.training.induction.blocks import Block
from streamtag.training.induction.sparse import SLOTS, Slots, expect_sparse

_TILE = 128  # positions whose transitions are summed at once, while they are in the fastest cache
_RING = 2 * _TILE
_NEGLIGIBLE = 1e-12  # of a word's likeliest state; less could become subnormal, which is slow


class Tables(NamedTuple):
    """Probabilities or counts for K states."""

    transitions: Array  # [K + 1, K + 1], with START and STOP last
    emissions: Array  # float32 [symbols, K]

    def plus(self, other: "Tables") -> "Tables":
        return Tables(self.transitions + other.transitions, self.emissions + other.emissions)

    def times(self, factor: float) -> "Tables":
        return Tables(self.transitions * factor, self.emissions * np.float32(factor))


class Expected(NamedTuple):
    """Of one block."""

    log_likelihood: float
    tokens: int
    transitions: Array
    symbols: Array  # the symbol of each row of `emissions`
    states: Array  # the state of each of its items; with no rows, states 0 to K - 1 and padding
    emissions: Array


class _Space(NamedTuple):
    """Rows are `simd.padded(K + 1)` wide."""

    matrices: Array  # [2, K + 1, width]: M and its transpose
    emissions: Array  # [words, width], each row over its largest item
    alpha: Array  # [longest group, width]
    inverse_scales: Array  # [longest group]
    arrival: Array  # [_RING, width], by position modulo _RING
    pair_sums: Array  # float64 [K + 1, width]: Σ α[p, j] · arrival[i, k]
    word_sums: Array  # float64 [words, width]


def expect(model: Tables, block: Block) -> Expected:
    """Threads and cluster workers all run this."""
    matrix, longest = model.transitions.copy(), int(np.diff(block.offsets).max())
    matrix[-1, -1] = 1  # padding: one boundary after another
    if slots := Slots.of(model.emissions, block):
        pair_sums, rows = np.zeros(matrix.shape), np.empty((longest, 2, SLOTS + 1))
        total = expect_sparse(block, matrix, slots, rows, pair_sums)
        states, counts = slots.states[1:], slots.counts[1:]
    else:
        total, pair_sums, counts = _expect_dense(matrix, model.emissions, block, longest)
        states = np.zeros((0, SLOTS), np.uint32)
    pair_sums[-1, -1] = 0
    return Expected(total, block.token_count, pair_sums * matrix, block.symbols, states, counts)


def _expect_dense(
    matrix: Array, emissions: Array, block: Block, longest: int
) -> tuple[float, Array, Array]:
    size = len(matrix)
    width, words = simd.padded(size), len(block.symbols) + 1
    narrow = [(2, size, width), (words, width), (longest, width), (longest,), (_RING, width)]
    space = _Space(
        *(aligned_zeros(shape, np.float32) for shape in narrow),
        *(aligned_zeros((rows, width), np.float64) for rows in (size, words)),
    )
    space.matrices[:, :, :size] = matrix, matrix.T
    log_tops = np.zeros(words)
    _gather(emissions, block, space.emissions, log_tops)
    total = _expect(block, space, log_tops, simd.lanes_for(width))
    return total, space.pair_sums[:, :size], space.word_sums[1:]


def summed(parts: Iterable[Expected], like: Tables) -> tuple[Tables, float, int]:
    """Counts, log-likelihood and tokens. The parts' order fixes the rounding."""
    counts = Tables(np.zeros(like.transitions.shape), np.zeros(like.emissions.shape))
    log_likelihood, tokens = 0.0, 0
    for part in parts:
        counts.transitions[:] += part.transitions
        _scatter(part.emissions, part.symbols, part.states, counts.emissions)
        log_likelihood, tokens = log_likelihood + part.log_likelihood, tokens + part.tokens
    return counts._replace(emissions=counts.emissions.astype(np.float32)), log_likelihood, tokens


@kernel
def _scatter(rows: Array, symbols: Array, states: Array, totals: Array) -> None:
    for row in range(len(symbols)):
        total = totals[symbols[row]]
        if len(states):
            for slot in range(SLOTS):
                total[states[row, slot]] += rows[row, slot]
        else:
            for state in range(len(total)):
                total[state] += rows[row, state]


@kernel
def _gather(emissions: Array, block: Block, rows: Array, log_tops: Array) -> None:
    states = emissions.shape[1]
    rows[0, states] = 1
    for word in range(len(block.symbols)):
        source, tag = emissions[block.symbols[word]], block.tags[word]
        if tag >= 0:
            rows[word + 1, tag], top = 1, source[tag]
        else:
            top = source[0]
            for state in range(states):
                top = max(top, source[state])
            for state in range(states):
                share = source[state] / top
                rows[word + 1, state] = max(share, _NEGLIGIBLE) if share > 0 else 0
        log_tops[word + 1] = math.log(np.float64(top))


@kernel
def _expect(block: Block, space: _Space, log_tops: Array, lanes: simd.Lanes) -> float:
    log_likelihood = 0.0
    for group in range(len(block.strides)):
        words = block.words[block.offsets[group] : block.offsets[group + 1]]
        stride = block.strides[group]
        log_likelihood += _forward(words, stride, space, log_tops, lanes)
        for last in range(len(words), stride, -_TILE):
            first = max(last - _TILE, stride)
            _backward(words, stride, first, last, space, lanes)
            _sum_pairs(stride, first, last, space, lanes)
    return log_likelihood


@inline
def _times(vector: Array, matrix: Array, lane: int, lanes: simd.Lanes) -> Array:
    """Some lanes of `vector @ matrix`."""
    product = simd.load(matrix, (0, lane), lanes) * vector[0]
    for row in range(1, len(matrix)):
        product += simd.load(matrix, (row, lane), lanes) * vector[np.uint64(row)]
    return product


@inline
def _forward(words: Array, stride: int, space: _Space, log_tops: Array, lanes: simd.Lanes) -> float:
    alpha, step = space.alpha, simd.UNIT * len(lanes)
    log_total, product = 0.0, 1.0
    for position in range(stride):
        for lane in range(0, alpha.shape[1], step):
            simd.store(alpha, (position, lane), simd.load(space.emissions, (0, lane), lanes))
    for position in range(stride, len(words)):
        word, scale = words[position], np.float32(0)
        for lane in range(0, alpha.shape[1], step):
            reach = _times(alpha[position - stride], space.matrices[0], lane, lanes)
            reach *= simd.load(space.emissions, (word, lane), lanes)
            simd.store(alpha, (position, lane), reach)
            scale += simd.total(reach)
        inverse = space.inverse_scales[position] = np.float32(1) / scale
        for lane in range(0, alpha.shape[1], step):
            simd.store(alpha, (position, lane), simd.load(alpha, (position, lane), lanes) * inverse)
        log_total += log_tops[word]
        product *= np.float64(inverse)
        if product > 1e250:  # one logarithm serves many scales
            log_total, product = log_total - math.log(product), 1.0
    return log_total - math.log(product)


@inline
def _backward(
    words: Array, stride: int, first: int, last: int, space: _Space, lanes: simd.Lanes
) -> None:
    for position in range(last - 1, first - 1, -1):
        word, following = words[position], space.arrival[(position + stride) & (_RING - 1)]
        for lane in range(0, len(following), simd.UNIT * len(lanes)):
            beta = simd.splat(1, following, lanes)
            if word:  # after a boundary nothing more is to be explained
                beta = _times(following, space.matrices[1], lane, lanes)
                marginal = simd.load(space.alpha, (position, lane), lanes) * beta
                sums = simd.load(space.word_sums, (word, lane), lanes)
                simd.store(
                    space.word_sums, (word, lane), sums + simd.convert(marginal, space.word_sums)
                )
            emitted = simd.load(space.emissions, (word, lane), lanes)
            arrival = emitted * space.inverse_scales[position] * beta
            simd.store(space.arrival, (position & (_RING - 1), lane), arrival)


@inline
def _sum_pairs(stride: int, first: int, last: int, space: _Space, lanes: simd.Lanes) -> None:
    for state in range(len(space.pair_sums)):
        for lane in range(0, space.alpha.shape[1], simd.UNIT * len(lanes)):
            tile = simd.splat(0, space.alpha, lanes)
            for position in range(first, last):
                arrival = simd.load(space.arrival, (position & (_RING - 1), lane), lanes)
                tile += arrival * space.alpha[np.uint64(position - stride), np.uint64(state)]
            sums = simd.load(space.pair_sums, (state, lane), lanes)
            simd.store(space.pair_sums, (state, lane), sums + simd.convert(tile, space.pair_sums))

"""Exact first-order Viterbi that skips the predecessors that cannot win.

    δ[i, k] = score[i, k] + max over j of (δ[i - 1, j] + A[j, k])

With b the best tag at i - 1, a tag j with δ[j] + slack[b, j] < δ[b] loses to b for every k. Few
tags survive that test. They are kept in place of back-pointers, and the one argmax that the best
path needs at each token is found on the way back.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.chain import Links
from streamtag.lattice.lattice import FREE, Cells, Lattice


class _Survivors(NamedTuple):
    """The possible predecessors of each token of one sentence."""

    starts: Array  # [longest + 2]: those of token i are starts[i] to starts[i + 1]
    tags: Array
    scores: Array  # less the best one's, so that float32 stays exact on any length


def viterbi(lattice: Lattice) -> tuple[Array, Array]:
    """For a plain lattice of order 1: each token's tag, and whether each sentence has a path."""
    chain, longest = lattice.chain, lattice.longest
    room = longest * chain.tags + 1  # the worst case; pages that stay untouched cost nothing
    dtype = lattice.scores.dtype
    survivors = _Survivors(
        np.zeros(longest + 2, np.uint64), np.empty(room, np.uint16), np.empty(room, dtype)
    )
    tags, found = np.zeros(len(lattice.rows), np.int32), np.ones(lattice.sentences, bool)
    delta = aligned_zeros(lattice.scores.shape[1:], dtype)
    _viterbi(chain.links, chain.slack, lattice.cells, survivors, delta, tags, found, chain.lanes)
    return tags, found


@kernel
def _viterbi(
    links: Links,
    slack: Array,
    cells: Cells,
    survivors: _Survivors,
    delta: Array,
    tags: Array,
    found: Array,
    lanes: simd.Lanes,
) -> None:
    for sentence in range(len(found)):
        start, end = cells.offsets[sentence], cells.offsets[sentence + 1]
        if start == end:
            continue
        survivors.tags[0], survivors.scores[0], survivors.starts[1] = links.tags, 0, 1
        for token in range(start, end):
            position = np.uint64(token - start)
            top = _advance(links, cells, token, survivors, position, delta, lanes)
            if top == -np.inf or token == end - 1:
                break
            _keep_survivors(slack, delta, top, survivors, position + np.uint64(1), lanes)

        best, tag = -np.inf, 0
        for last in range(links.tags):
            score = delta[last] + links.stop[last]
            if score > best:
                best, tag = score, last
        found[sentence] = best > -np.inf
        if found[sentence]:
            for token in range(end - 1, start - 1, -1):
                tags[token] = tag
                tag = _best_predecessor(links, survivors, np.uint64(token - start), tag)


@inline
def _advance(
    links: Links,
    cells: Cells,
    token: int,
    survivors: _Survivors,
    position: np.uint64,
    delta: Array,
    lanes: simd.Lanes,
) -> float:
    """Fill `delta` for `token`, and return its largest value."""
    first, last = survivors.starts[position], survivors.starts[position + np.uint64(1)]
    tops = simd.splat(-np.inf, delta, lanes)
    for lane in range(0, len(delta), simd.UNIT * len(lanes)):
        best = simd.splat(-np.inf, delta, lanes)
        for survivor in range(first, last):
            row = simd.load(links.transitions, (survivors.tags[survivor], lane), lanes)
            best = simd.maximum(best, row + survivors.scores[survivor])
        best += simd.load(cells.scores, (cells.rows[token], lane), lanes)
        simd.store(delta, lane, best)
        tops = simd.maximum(tops, best)
    if len(cells.fixed) and cells.fixed[token] != FREE:
        kept = delta[cells.fixed[token]]
        delta[:] = -np.inf
        delta[cells.fixed[token]] = kept
        return kept
    return simd.largest(tops)


@inline
def _keep_survivors(
    slack: Array,
    delta: Array,
    top: float,
    survivors: _Survivors,
    position: np.uint64,
    lanes: simd.Lanes,
) -> None:
    leader = 0
    for lane in range(0, len(delta), simd.UNIT * len(lanes)):
        mask = simd.at_least(simd.load(delta, lane, lanes), top)
        if mask:
            leader = lane + simd.lowest_bit(mask)
    count = survivors.starts[position]
    for lane in range(0, len(delta), simd.UNIT * len(lanes)):
        reach = simd.load(delta, lane, lanes) + simd.load(slack, (leader, lane), lanes)
        mask = simd.at_least(reach, top)
        while mask:
            tag = np.uint64(lane + simd.lowest_bit(mask))
            survivors.tags[count], survivors.scores[count] = tag, delta[tag] - top
            count += np.uint64(1)
            mask &= mask - 1
    survivors.starts[position + np.uint64(1)] = count


@inline
def _best_predecessor(links: Links, survivors: _Survivors, position: np.uint64, tag: int) -> int:
    best, winner = -np.inf, 0
    for survivor in range(survivors.starts[position], survivors.starts[position + np.uint64(1)]):
        previous = survivors.tags[survivor]
        score = survivors.scores[survivor] + links.transitions[previous, np.uint64(tag)]
        if score > best:
            best, winner = score, previous
    return winner

"""Exact first-order Viterbi that skips the predecessors that cannot win.

    δ[i, k] = score[i, k] + max over j of (δ[i - 1, j] + A[j, k])

Call the best tag b at i - 1 the *leader*. A tag j with δ[j] + slack[b, j] < δ[b] loses to it for
every k, and at most tokens no *rival* survives that test. So the path is first written down as
the leaders, and the way back visits only the rivals: there are no back-pointers.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.chain import Links
from streamtag.lattice.lattice import FREE, Cells, Lattice

_ONE = np.uint64(1)


class _Rivals(NamedTuple):
    """Those of one sentence, in order of token and tag."""

    tokens: Array
    tags: Array
    scores: Array  # less the leader's, so that float32 stays exact on any length


def viterbi(lattice: Lattice) -> tuple[Array, Array]:
    """For a plain lattice of order 1: each token's tag, and whether each sentence has a path."""
    chain, dtype = lattice.chain, lattice.scores.dtype
    room = lattice.longest * chain.tags  # the worst case; pages that stay untouched cost nothing
    rivals = _Rivals(np.empty(room, np.uint32), np.empty(room, np.uint16), np.empty(room, dtype))
    tags, found = np.zeros(len(lattice.rows), np.int32), np.ones(lattice.sentences, bool)
    delta = aligned_zeros(lattice.scores.shape[1:], dtype)
    _viterbi(chain.links, chain.slack, lattice.cells, rivals, delta, tags, found, chain.lanes)
    return tags, found


@kernel
def _viterbi(
    links: Links,
    slack: Array,
    cells: Cells,
    rivals: _Rivals,
    delta: Array,
    tags: Array,
    found: Array,
    lanes: simd.Lanes,
) -> None:
    for sentence in range(len(found)):
        start, end = np.uint64(cells.offsets[sentence]), np.uint64(cells.offsets[sentence + 1])
        if start == end:
            continue
        leader, first, last = links.tags, np.uint64(0), np.uint64(0)
        for token in range(start, end):
            top = _advance(links, cells, token, leader, rivals, first, last, delta, lanes)
            if top == -np.inf or token + _ONE == end:
                break
            tags[token] = leader = _leader(delta, top, lanes)
            first, last = last, _add_rivals(slack, delta, top, leader, token, rivals, last, lanes)

        best = -np.inf
        for tag in range(links.tags):
            score = delta[tag] + links.stop[tag]
            leader, best = (tag if score > best else leader), max(score, best)
        found[sentence] = best > -np.inf
        if found[sentence]:
            tags[end - _ONE] = leader
            _walk_back(links, rivals, last, tags)


@inline
def _advance(
    links: Links,
    cells: Cells,
    token: np.uint64,
    leader: int,
    rivals: _Rivals,
    first: np.uint64,
    last: np.uint64,
    delta: Array,
    lanes: simd.Lanes,
) -> float:
    """Fill `delta` for `token`, and return its largest value."""
    tops = simd.splat(-np.inf, delta, lanes)
    for lane in simd.starts(len(delta), lanes):
        best = simd.load(links.transitions, (leader, lane), lanes)
        for rival in range(first, last):
            simd.keep_rolled()
            best = simd.maximum(
                best,
                simd.load(links.transitions, (rivals.tags[rival], lane), lanes)
                + rivals.scores[rival],
            )
        best += simd.load(cells.scores, (cells.rows[token], lane), lanes)
        simd.store(delta, lane, best)
        tops = best if lane == 0 else simd.maximum(tops, best)
    if len(cells.fixed) and cells.fixed[token] != FREE:
        kept = delta[cells.fixed[token]]
        delta[:] = -np.inf
        delta[cells.fixed[token]] = kept
        return kept
    return simd.largest(tops)


@inline
def _leader(delta: Array, top: float, lanes: simd.Lanes) -> int:
    leader = 0
    for lane in simd.starts(len(delta), lanes):
        mask = simd.at_least(simd.load(delta, lane, lanes), top)
        if mask:
            leader = lane + simd.lowest_bit(mask)
    return leader


@inline
def _add_rivals(
    slack: Array,
    delta: Array,
    top: float,
    leader: int,
    token: np.uint64,
    rivals: _Rivals,
    count: np.uint64,
    lanes: simd.Lanes,
) -> np.uint64:
    for lane in simd.starts(len(delta), lanes):
        mask = simd.at_least(
            simd.load(delta, lane, lanes) + simd.load(slack, (leader, lane), lanes), top
        )
        while mask:
            simd.keep_rolled()
            tag = np.uint64(lane + simd.lowest_bit(mask))
            rivals.tokens[count], rivals.tags[count], rivals.scores[count] = (
                token,
                tag,
                delta[tag] - top,
            )
            count += _ONE
            mask &= mask - 1
    return count


@inline
def _walk_back(links: Links, rivals: _Rivals, count: np.uint64, tags: Array) -> None:
    """Let each rival, from the last, take its token if it leads better to the next token's tag."""
    previous, held = np.uint64(len(tags)), 0.0
    while count:
        count -= _ONE
        token, tag = np.uint64(rivals.tokens[count]), np.uint64(rivals.tags[count])
        holder, following = np.uint64(tags[token]), np.uint64(tags[token + _ONE])
        held = held if token == previous else links.transitions[holder, following]
        score = rivals.scores[count] + links.transitions[tag, following]
        wins = (score > held) | ((score == held) & (tag < holder))
        tags[token], held, previous = simd.select(wins, tag, holder), max(score, held), token

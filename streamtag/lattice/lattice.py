"""Scores for a run of sentences, and the one definition of a step's score."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.chain import GRID, Chain, Links

FREE = -1
_EIGHT = (0,)  # the general kernels use one vector width, so they compile once for all tag sets


class Edges(NamedTuple):
    """Features of a token that also depend on the previous tag."""

    rows: Array  # int32 [tokens, features]: add the previous tag to get a row of `weights`
    weights: Array  # int16 [any, width]
    unit: float  # the score of a weight of 1
    by_state: bool = False  # add the whole state in place of the previous tag


NO_EDGES = Edges(np.zeros((0, 0), np.int32), np.zeros((0, 0), np.int16), 0.0)


class Cells(NamedTuple):
    """A lattice as kernels see it."""

    scores: Array
    rows: Array
    offsets: Array
    fixed: Array
    edges: Edges


@dataclass(frozen=True)
class Lattice:
    chain: Chain
    scores: Array  # [any, width], of the chain's type; never NaN or +inf
    rows: Array  # int32 [tokens]: each token's row of `scores`
    offsets: Array  # int64 [sentences + 1], from 0
    # int32 [tokens]: the tag that a token must get, or FREE. Empty if all are free.
    fixed: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    edges: Edges = NO_EDGES

    @property
    def cells(self) -> Cells:
        return Cells(self.scores, self.rows, self.offsets, self.fixed, self.edges)

    @property
    def sentences(self) -> int:
        return len(self.offsets) - 1

    @property
    def longest(self) -> int:
        return int(np.diff(self.offsets).max(initial=0))

    @property
    def is_plain(self) -> bool:
        """Whether a path's score is just a sum of token scores and fixed transitions."""
        return not self.chain.is_local and not self.edges.rows.size

    def step_buffer(self) -> Array:
        return np.empty(self.scores.shape[1], np.float64)


@inline
def start_state(links: Links) -> int:
    return len(links.contexts) - 1


@inline
def next_state(links: Links, last_tag: int, tag: int) -> int:
    return tag if links.memory == 1 else tag * links.memory + last_tag


@inline
def stop_score(links: Links, state: int) -> Any:
    return links.stop[links.contexts[state]]


@inline
def score_step(links: Links, cells: Cells, token: int, state: int, step: Array) -> None:
    """Fill float64 `step` with the score of each tag at `token`, coming from `state`."""
    row, context, last_tag = cells.rows[token], links.contexts[state], state // links.memory
    edges = cells.edges
    history = state if edges.by_state else last_tag
    for lane in range(0, len(step), simd.UNIT):
        scores = simd.convert(simd.load(cells.scores, (row, lane), _EIGHT), step)
        scores += simd.convert(simd.load(links.transitions, (context, lane), _EIGHT), step)
        for feature in range(edges.rows.shape[1]):
            weights = simd.load(edges.weights, (edges.rows[token, feature] + history, lane), _EIGHT)
            scores += simd.convert(weights, step) * edges.unit
        simd.store(step, lane, scores)
    if links.is_local:
        normaliser = _log_sum_exp(step)
        for lane in range(0, len(step), simd.UNIT):
            barred = simd.convert(simd.load(links.barred, (last_tag, lane), _EIGHT), step)
            simd.store(step, lane, simd.load(step, lane, _EIGHT) - normaliser + barred)
    if len(cells.fixed) and cells.fixed[token] != FREE:
        for tag in range(links.tags):
            if tag != cells.fixed[token]:
                step[tag] = -np.inf


_SINGLE = np.zeros(1, np.float32)


@inline
def _log_sum_exp(step: Array) -> float:
    """On the grid, and never below the largest score: a local step is never positive."""
    tops = simd.load(step, 0, _EIGHT)
    for lane in range(simd.UNIT, len(step), simd.UNIT):
        tops = simd.maximum(tops, simd.load(step, lane, _EIGHT))
    top = simd.largest(tops)
    sums = simd.splat(0, _SINGLE, _EIGHT)
    for lane in range(0, len(step), simd.UNIT):
        sums += simd.exp(simd.convert(simd.load(step, lane, _EIGHT) - top, _SINGLE))
    return top + np.rint(math.log(np.float64(simd.total(sums))) / GRID) * GRID


@inline
def tags_at_least(step: Array, lane: int, bound: float) -> int:
    """A mask of the possible tags, among the 8 from `lane`, that score at least `bound`."""
    return simd.at_least(simd.load(step, lane, _EIGHT), max(bound, -1e300))


def path_scores(lattice: Lattice, tags: Array) -> Array:
    """The score of each sentence under the int32 `tags`."""
    scores = np.empty(lattice.sentences)
    _path_scores(lattice.chain.links, lattice.cells, tags, lattice.step_buffer(), scores)
    return scores


@kernel
def _path_scores(links: Links, cells: Cells, tags: Array, step: Array, scores: Array) -> None:
    for sentence in range(len(scores)):
        state, score = start_state(links), 0.0
        for token in range(cells.offsets[sentence], cells.offsets[sentence + 1]):
            score_step(links, cells, token, state, step)
            score += step[tags[token]]
            state = next_state(links, state // links.memory, tags[token])
        scores[sentence] = score + stop_score(links, state)

"""The `Lattice` of tag scores for a batch of sentences, and how each step through it is scored."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.transitions import SCORE_GRID, Chain, ChainArrays

FREE = -1  # in `Lattice.fixed`, a token that may take any tag
# The general kernels use one vector width, so that they compile once for all tag sets.
_EIGHT_LANES = (0,)


class EdgeFeatures(NamedTuple):
    """Features of a token that also depend on the previous tag."""

    rows: Array  # int32 [tokens, features]: add the previous tag to get a row of `weights`
    weights: Array  # int16 [any, width]
    unit: float  # the score of a weight of 1
    by_state: bool = False  # whether to add the whole state to `rows`, not just the previous tag


NO_EDGES = EdgeFeatures(np.zeros((0, 0), np.int32), np.zeros((0, 0), np.int16), 0.0)


class LatticeArrays(NamedTuple):
    """The fields of a `Lattice` other than its chain, in the form that kernels take."""

    scores: Array
    rows: Array
    offsets: Array
    fixed: Array
    edges: EdgeFeatures


@dataclass(frozen=True)
class Lattice:
    """The scores of every possible tagging of a batch of sentences, which is what decoders take.

    A path's score is the sum of its tokens' scores, the chain's transitions and any edge features.
    If the chain is local, each step is first normalised over the tags.
    """

    chain: Chain
    scores: Array  # [any, width]: tag scores, of the chain's dtype; never NaN or +inf
    rows: Array  # int32 [tokens]: each token's row of `scores`
    offsets: Array  # int64 [sentences + 1], from 0
    # int32 [tokens]: the tag that a token must get, or FREE. Empty if all are free.
    fixed: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    edges: EdgeFeatures = NO_EDGES

    @property
    def arrays(self) -> LatticeArrays:
        return LatticeArrays(self.scores, self.rows, self.offsets, self.fixed, self.edges)

    @property
    def sentence_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def max_length(self) -> int:
        return int(np.diff(self.offsets).max(initial=0))

    @property
    def is_plain(self) -> bool:
        """Whether a path's score is just token scores plus transitions, as the fast kernels need.

        That rules out local normalisation and edge features.
        """
        return not self.chain.is_local and not self.edges.rows.size

    def take_sentences(self, sentences: Array) -> tuple["Lattice", Array]:
        """Return the lattice of only these sentences, and the positions of their tokens."""
        lengths = self.offsets[sentences + 1] - self.offsets[sentences]
        tokens = concat_ranges(self.offsets[sentences], lengths)
        taken = replace(self, rows=self.rows[tokens], offsets=lengths_to_offsets(lengths))
        if len(self.fixed):
            taken = replace(taken, fixed=self.fixed[tokens])
        if len(self.edges.rows):
            taken = replace(taken, edges=self.edges._replace(rows=self.edges.rows[tokens]))
        return taken, tokens

    def allocate_step(self) -> Array:
        """Allocate the float64 [width] buffer that `score_step` fills."""
        return np.empty(self.scores.shape[1], np.float64)


@inline
def get_start_state(chain: ChainArrays) -> int:
    return len(chain.state_rows) - 1


@inline
def get_next_state(chain: ChainArrays, last_tag: int, tag: int) -> int:
    return tag if chain.states_per_tag == 1 else tag * chain.states_per_tag + last_tag


@inline
def get_stop_score(chain: ChainArrays, state: int) -> Any:
    return chain.stop[chain.state_rows[state]]


@inline
def score_step(
    chain: ChainArrays, lattice: LatticeArrays, token: int, state: int, step: Array
) -> None:
    """Fill `step` (float64 [width]) with the score of each tag at `token`, coming from `state`.

    This defines a step for every kind of lattice, including edge features, local normalisation and
    fixed tags.
    """
    row, state_row = lattice.rows[token], chain.state_rows[state]
    last_tag = state // chain.states_per_tag
    edges = lattice.edges
    history = state if edges.by_state else last_tag
    for lane in range(0, len(step), simd.UNIT):
        scores = simd.convert(simd.load(lattice.scores, (row, lane), _EIGHT_LANES), step)
        scores += simd.convert(simd.load(chain.transitions, (state_row, lane), _EIGHT_LANES), step)
        for feature in range(edges.rows.shape[1]):
            weights = simd.load(
                edges.weights, (edges.rows[token, feature] + history, lane), _EIGHT_LANES
            )
            scores += simd.convert(weights, step) * edges.unit
        simd.store(step, lane, scores)
    if chain.is_local:
        normaliser = _log_sum_exp(step)
        for lane in range(0, len(step), simd.UNIT):
            forbidden = simd.convert(
                simd.load(chain.forbidden_scores, (last_tag, lane), _EIGHT_LANES), step
            )
            simd.store(step, lane, simd.load(step, lane, _EIGHT_LANES) - normaliser + forbidden)
    if len(lattice.fixed) and lattice.fixed[token] != FREE:
        for tag in range(chain.tag_count):
            if tag != lattice.fixed[token]:
                step[tag] = -np.inf


_FLOAT32 = np.zeros(1, np.float32)  # SIMD operations take their element type from an array.


@inline
def _log_sum_exp(step: Array) -> float:
    """Return log Σ exp(step), rounded to the score grid.

    The result is never below the largest score, so a normalised step is never positive.
    """
    maxima = simd.load(step, 0, _EIGHT_LANES)
    for lane in range(simd.UNIT, len(step), simd.UNIT):
        maxima = simd.maximum(maxima, simd.load(step, lane, _EIGHT_LANES))
    top = simd.reduce_max(maxima)
    sums = simd.splat(0, _FLOAT32, _EIGHT_LANES)
    for lane in range(0, len(step), simd.UNIT):
        sums += simd.exp(simd.convert(simd.load(step, lane, _EIGHT_LANES) - top, _FLOAT32))
    return top + np.rint(math.log(np.float64(simd.reduce_sum(sums))) / SCORE_GRID) * SCORE_GRID


@inline
def mask_tags_at_least(step: Array, lane: int, bound: float) -> int:
    """Return a bit mask of the 8 tags from `lane` whose scores are finite and at least `bound`."""
    return simd.at_least(simd.load(step, lane, _EIGHT_LANES), max(bound, -1e300))


def score_paths(lattice: Lattice, tags: Array) -> Array:
    """Return the score of each sentence when it is tagged with `tags` (int32 [tokens])."""
    scores = np.empty(lattice.sentence_count)
    _score_paths(lattice.chain.arrays, lattice.arrays, tags, lattice.allocate_step(), scores)
    return scores


@kernel
def _score_paths(
    chain: ChainArrays, lattice: LatticeArrays, tags: Array, step: Array, scores: Array
) -> None:
    """Write the score of each sentence's path, including STOP.

    Args:
        tags: int32 [tokens].
        step: float64 [width]; scratch.
        scores: float64 [sentences]; written.
    """
    for sentence in range(len(scores)):
        state, score = get_start_state(chain), 0.0
        for token in range(lattice.offsets[sentence], lattice.offsets[sentence + 1]):
            score_step(chain, lattice, token, state, step)
            score += step[tags[token]]
            state = get_next_state(chain, state // chain.states_per_tag, tags[token])
        scores[sentence] = score + get_stop_score(chain, state)

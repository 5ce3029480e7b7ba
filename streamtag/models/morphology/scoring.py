"""The steps of scoring that the kernels of training and of tagging share.

All weights lie in one flat table. A feature's hash gives the start of its row, which has a weight
for each column. Rows overlap, which does little harm since few of a row's weights are ever used.
Weights are float32 in training and int8 in a model, whose sums are exact in float32.
"""

from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.kernel import inline
from streamtag.core.vocabulary import HASH_MULTIPLIER
from streamtag.models.morphology.bundles import BLOCK, BLOCK_LANES, MAX_COLUMNS, MAX_PARTS, Analyses
from streamtag.models.morphology.templates import (
    ANCHORS,
    GUESS,
    PLACES,
    REACH,
    TAG,
    HashedTemplates,
)

CANDIDATES = 12  # the most analyses that a token keeps
_ANCHOR_REACH = 12  # in tokens
_PLACE_COUNT = len(PLACES)
_FACTORS = tuple(
    map(np.uint64, (0x9E3779B1, 0x85EBCA77C2B2AE63, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9))
)
_HALF = np.uint64(32)


class MorphologyParameters(NamedTuple):
    """All that the kernels read of a model."""

    # [a power of two + 2 * MAX_COLUMNS]. A word feature has two rows, one after the other: the
    # first chooses the candidates, and the second scores them in context.
    weights: Array
    analyses: Analyses
    word: HashedTemplates
    context: HashedTemplates


class ScoringScratch(NamedTuple):
    """One thread's working arrays."""

    places: Array  # uint32 [PLACES]: the row of attributes of the token at each place
    starts: Array  # int64 [features]: where each feature's weights start
    sums: Array  # float32 [MAX_COLUMNS]
    scores: Array  # float32 [analyses]

    @staticmethod
    def allocate(parameters: MorphologyParameters) -> "ScoringScratch":
        features = len(parameters.word.seeds) + len(parameters.context.seeds) + 2 * MAX_PARTS + 2
        return ScoringScratch(
            np.zeros(len(PLACES), np.uint32),
            np.zeros(features, np.int64),
            aligned_zeros((MAX_COLUMNS,), np.float32),
            np.zeros(len(parameters.analyses.blocks), np.float32),
        )


@inline
def _find_start(weights: Array, key: Any) -> Any:
    """Return where the weights of the feature with a uint64 `key` start."""
    mask = np.uint64(len(weights) - 2 * MAX_COLUMNS - 1)
    return np.int64(((key ^ (key >> _HALF)) * HASH_MULTIPLIER) >> _HALF & mask)


@inline
def hash_features(
    weights: Array, templates: HashedTemplates, attributes: Array, places: Array, starts: Array
) -> int:
    """Write where the weights of each template's feature start, and return how many there are."""
    for template in range(np.uint64(len(templates.seeds))):
        key = templates.seeds[template]
        for atom in range(len(_FACTORS)):
            row = places[templates.places[template, atom]]
            key += attributes[row, templates.attributes[template, atom]] * _FACTORS[atom]
        starts[template] = _find_start(weights, key)
    return len(templates.seeds)


@inline
def hash_link(weights: Array, analyses: Analyses, parent: int, link: int, starts: Array) -> int:
    """Write where the weights start that a `parent` analysis gives its child, and return how many.

    Each of its columns is a feature, both alone and joined with the `link` from `describe_link`.
    """
    count = 0
    for index in range(analyses.offsets[parent], analyses.offsets[parent + 1]):
        key = np.uint64(analyses.columns[np.uint64(index)]) * _FACTORS[1]
        starts[count] = _find_start(weights, key + _FACTORS[2])
        starts[count + 1] = _find_start(weights, key + np.uint64(link) * _FACTORS[3])
        count += 2
    return count


@inline
def find_agreement_weight(weights: Array, link: int) -> int:
    """Return the index of the weight that each part earns which a token shares with its parent."""
    return _find_start(weights, np.uint64(link) * _FACTORS[2])


@inline
def sum_link(
    parameters: MorphologyParameters, parent: int, link: int, blocks: int, scratch: ScoringScratch
) -> None:
    """Sum the weights that a `parent` analysis, or -1 for none, gives its child's columns."""
    weights, analyses = parameters.weights, parameters.analyses
    features = hash_link(weights, analyses, parent, link, scratch.starts) if parent >= 0 else 0
    sum_rows(weights, scratch.starts, features, 0, blocks, scratch.sums)
    agreement = weights[find_agreement_weight(weights, link)]
    for index in range(features // 2):
        scratch.sums[analyses.columns[analyses.offsets[parent] + index]] += agreement


@inline
def describe_link(attributes: Array, rows: Array, parent: int, token: int) -> int:
    """Pack the tags of a token and its parent, and whether they are neighbours, into a number."""
    tags = np.int64(attributes[rows[parent], TAG]) << 16 | attributes[rows[token], TAG]
    return 2 * tags + (parent + 1 == token)


@inline
def find_parents(
    analyses: Analyses, attributes: Array, rows: Array, first: int, end: int, parents: Array
) -> None:
    """Write the parent of each token of a sentence: the last one before it whose guess has parts.

    So agreement reaches across conjunctions and punctuation. Without such a token it is -1.
    """
    parent = -1
    for token in range(first, end):
        parents[token], row = parent, rows[token]
        has_parts = (row != 0) & (analyses.blocks[attributes[row, GUESS]] != 0)
        parent = simd.select(has_parts, token, parent)


@inline
def find_places(
    attributes: Array, rows: Array, first: int, end: int, token: int, places: Array
) -> None:
    """Write the row of the token at each of PLACES, or 0, in the sentence `rows[first:end]`."""
    for place in range(_PLACE_COUNT):
        other = token + place - REACH
        places[place] = rows[other] if place <= 2 * REACH and first <= other < end else 0
    for side in range(2):
        step, room = (1, end - 1 - token) if side else (-1, token - first)
        place, seen = 2 * REACH + 1 + side * ANCHORS, 0
        limit = place + ANCHORS
        for distance in range(1, min(room, _ANCHOR_REACH) + 1):
            row = rows[np.uint64(token + step * distance)]
            bit = 1 << (attributes[row, TAG] & 63)  # Tags that are 64 apart count as one.
            places[place] = simd.select(seen & bit != 0, 0, np.int64(row))
            place += seen & bit == 0
            seen |= bit
            if place == limit:
                break


@inline
def sum_rows(
    weights: Array, starts: Array, count: int, shift: int, blocks: int, sums: Array
) -> None:
    """Sum the rows at `starts[:count] + shift` into `sums`, in the blocks whose bits are set."""
    while blocks:
        column = BLOCK * simd.lowest_bit(blocks)
        blocks &= blocks - 1
        total = simd.splat(0, sums, BLOCK_LANES)
        for feature in range(np.uint64(count)):
            row = simd.load(weights, starts[feature] + shift + column, BLOCK_LANES)
            total += simd.convert(row, sums)
        simd.store(sums, column, total)


@inline
def score_analysis(analyses: Analyses, analysis: int, sums: Array) -> Any:
    """Return the sum of an analysis's columns of `sums`."""
    score = np.float32(0)
    for index in range(
        np.uint64(analyses.offsets[analysis]), np.uint64(analyses.offsets[analysis + 1])
    ):
        simd.keep_rolled()
        score += sums[analyses.columns[index]]
    return score


@inline
def join_blocks(analyses: Analyses, candidates: Array, count: int) -> int:
    """Return the bits of the blocks that hold any column of `candidates[:count]`."""
    blocks = 0
    for rank in range(count):
        blocks |= analyses.blocks[candidates[rank]]
    return blocks


@inline
def choose_candidates(
    parameters: MorphologyParameters,
    tag: int,
    features: int,
    margin: float,
    scratch: ScoringScratch,
    candidates: Array,
) -> int:
    """Write the best analyses of `tag` into `candidates`, best first, and return their number.

    It scores them all into `scratch.scores`, by the first `features` of `scratch.starts`, and keeps
    those that are within `margin` of the best.
    """
    analyses, scores = parameters.analyses, scratch.scores
    first, end = analyses.firsts[tag], analyses.firsts[tag + 1]
    blocks = 0
    for analysis in range(np.uint64(first), np.uint64(end)):
        blocks |= analyses.blocks[analysis]
    sum_rows(parameters.weights, scratch.starts, features, 0, blocks, scratch.sums)
    best = np.float32(-np.inf)
    for analysis in range(first, end):
        scores[analysis] = score_analysis(analyses, analysis, scratch.sums)
        best = max(best, scores[analysis])
    count = 0
    for analysis in range(first, end):
        if scores[analysis] >= best - margin:  # Insert it into the sorted candidates.
            rank, count = count, min(count + 1, CANDIDATES)
            while rank and scores[candidates[rank - 1]] < scores[analysis]:
                if rank < CANDIDATES:
                    candidates[rank] = candidates[rank - 1]
                rank -= 1
            if rank < CANDIDATES:
                candidates[rank] = analysis
    return count

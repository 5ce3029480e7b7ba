"""The kernel that trains the morphology model, by AdaGrad with dropout.

It learns two things at once: a softmax over all of a tag's analyses, which chooses the candidates
from the word alone, and a CRF over the candidates.
"""

from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.models.morphology.bundles import BLOCK, BLOCK_LANES, MAX_COLUMNS, Analyses
from streamtag.models.morphology.scoring import (
    CANDIDATES,
    MorphologyParameters,
    ScoringScratch,
    choose_candidates,
    describe_link,
    find_parents,
    find_places,
    hash_features,
    hash_link,
    join_blocks,
    score_analysis,
    sum_rows,
)
from streamtag.models.morphology.templates import GUESS, REACH, TAG

_MIN_GRADIENT = 0.005  # Smaller ones are skipped, which saves most of the updates.


class MorphologyBlock(NamedTuple):
    """Some training sentences."""

    attributes: Array  # uint32 [1 + tagged words, attributes]; GUESS is written
    rows: Array  # uint32 [tokens]: each token's row of `attributes`, or 0 if it has no tag
    gold: Array  # int32 [tokens]: each token's analysis, or -1 if it is unlabelled
    offsets: Array  # int64 [sentences + 1]


class AdaGradState(NamedTuple):
    """The optimiser's arrays."""

    squares: Array  # float32, as the weights: the sum of each one's squared gradients
    gradient: Array  # float32 [MAX_COLUMNS]: zeros between updates
    random: Array  # uint64 [1]: the state of the generator for dropout
    hp: Array


class TrainingTree(NamedTuple):
    """Working arrays for the tokens of one sentence."""

    parents: Array  # int64 [tokens]
    counts: Array  # int64 [tokens]: the number of candidates
    candidates: Array  # uint16 [tokens, CANDIDATES]
    features: Array  # int64 [tokens]: the number of `starts`
    starts: Array  # int64 [tokens, templates]: the features that were not dropped
    scores: Array  # float64 [tokens, CANDIDATES]: log scores with all below, and then marginals
    given: Array  # float64 [tokens, CANDIDATES, CANDIDATES]: P(candidate | the parent's candidate)

    @staticmethod
    def allocate(parameters: MorphologyParameters, tokens: int) -> "TrainingTree":
        templates = len(parameters.word.seeds) + len(parameters.context.seeds)
        return TrainingTree(
            np.zeros(tokens, np.int64),
            np.zeros(tokens, np.int64),
            np.zeros((tokens, CANDIDATES), np.uint16),
            np.zeros(tokens, np.int64),
            np.zeros((tokens, templates), np.int64),
            np.zeros((tokens, CANDIDATES)),
            np.zeros((tokens, CANDIDATES, CANDIDATES)),
        )


@kernel
def train_on_sentences(
    parameters: MorphologyParameters,
    state: AdaGradState,
    block: MorphologyBlock,
    order: Array,
    scratch: ScoringScratch,
    tree: TrainingTree,
) -> None:
    """Update the weights on each sentence of `block`, in the `order` given as int64 [sentences].

    `tree` must have room for the longest sentence.
    """
    for sentence in order:
        first, end = block.offsets[sentence], block.offsets[sentence + 1]
        rows, gold = block.rows[first:end], block.gold[first:end]
        for token in range(len(rows)):
            _learn_candidates(
                parameters, state, block.attributes, rows[token], gold[token], token, scratch, tree
            )
        find_parents(parameters.analyses, block.attributes, rows, 0, len(rows), tree.parents)
        for token in range(len(rows)):
            if tree.parents[token] >= 0 and gold[tree.parents[token]] < 0:
                tree.parents[token] = -1
            _score_in_context(parameters, state, block.attributes, rows, token, scratch, tree)
        for token in range(len(rows) - 1, -1, -1):
            _pass_to_parent(parameters, block.attributes, rows, token, scratch, tree)
        for token in range(len(rows)):
            _learn_in_context(parameters, state, block.attributes, rows, gold, token, scratch, tree)


@inline
def _drop_features(
    state: AdaGradState, starts: Array, count: int, kept: Array, size: int, rate: float
) -> int:
    """Append a random share of `starts[:count]` to `kept[:size]`, and return its new size."""
    random = state.random[0]
    for feature in range(count):
        random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        kept[size] = starts[feature]
        size += (random >> np.uint64(56)) >= rate * 256
    state.random[0] = random
    return size


@inline
def _add_gradient(analyses: Analyses, analysis: int, amount: float, gradient: Array) -> int:
    """Add `amount` to an analysis's columns of `gradient`, and return the bits of their blocks."""
    if abs(amount) < _MIN_GRADIENT:
        return 0
    for index in range(analyses.offsets[analysis], analyses.offsets[analysis + 1]):
        gradient[analyses.columns[index]] += amount
    return analyses.blocks[analysis]


@inline
def _update_rows(
    weights: Array, state: AdaGradState, starts: Array, count: int, blocks: int, rate: float
) -> None:
    """Take a step along `state.gradient` in the rows at `starts[:count]`, and clear it."""
    while blocks:
        column = BLOCK * simd.lowest_bit(blocks)
        blocks &= blocks - 1
        gradient = simd.load(state.gradient, column, BLOCK_LANES)
        simd.store(state.gradient, column, simd.splat(0, weights, BLOCK_LANES))
        for feature in range(count):
            start = starts[feature] + column
            squares = simd.load(state.squares, start, BLOCK_LANES) + gradient * gradient
            simd.store(state.squares, start, squares)
            step = gradient * rate / simd.sqrt(squares)
            simd.store(weights, start, simd.load(weights, start, BLOCK_LANES) + step)


@inline
def _learn_candidates(
    parameters: MorphologyParameters,
    state: AdaGradState,
    attributes: Array,
    row: Any,
    gold: int,
    token: int,
    scratch: ScoringScratch,
    tree: TrainingTree,
) -> None:
    """Choose a token's candidates, with the gold one among them, and update their softmax."""
    weights, analyses, starts = parameters.weights, parameters.analyses, scratch.starts
    tree.counts[token], candidates = 0, tree.candidates[token]
    if row == 0:
        return
    scratch.places[REACH], tag = row, np.int64(attributes[row, TAG]) - 1
    features = hash_features(weights, parameters.word, attributes, scratch.places, starts)
    tree.features[token] = _drop_features(
        state, starts, features, tree.starts[token], 0, state.hp[1]
    )
    for feature in range(tree.features[token]):
        tree.starts[token, feature] += MAX_COLUMNS
    features = _drop_features(state, starts, features, starts, 0, state.hp[0])
    count = choose_candidates(parameters, tag, features, state.hp[3], scratch, candidates)
    attributes[row, GUESS] = candidates[0]
    if gold < 0:
        return
    has_gold = False
    for rank in range(count):
        has_gold |= candidates[rank] == gold
    if not has_gold:
        count = min(count + 1, CANDIDATES)
        candidates[count - 1] = gold
    tree.counts[token] = count
    if count == 1:
        return
    best, total, blocks = scratch.scores[candidates[0]], 0.0, 0
    for rank in range(count):
        total += np.exp(scratch.scores[candidates[rank]] - best)
    for rank in range(count):
        probability = np.exp(scratch.scores[candidates[rank]] - best) / total
        amount = (candidates[rank] == gold) - probability
        blocks |= _add_gradient(analyses, candidates[rank], amount, state.gradient)
    _update_rows(weights, state, starts, features, blocks, state.hp[4])


@inline
def _score_in_context(
    parameters: MorphologyParameters,
    state: AdaGradState,
    attributes: Array,
    rows: Array,
    token: int,
    scratch: ScoringScratch,
    tree: TrainingTree,
) -> None:
    """Add a token's context features to its word features, and score its candidates by both."""
    weights, analyses = parameters.weights, parameters.analyses
    count, candidates, starts = tree.counts[token], tree.candidates[token], tree.starts[token]
    tree.scores[token, 0] = 0
    if count <= 1:
        return
    find_places(attributes, rows, 0, len(rows), token, scratch.places)
    features = hash_features(
        weights, parameters.context, attributes, scratch.places, scratch.starts
    )
    features = _drop_features(
        state, scratch.starts, features, starts, tree.features[token], state.hp[2]
    )
    tree.features[token] = features
    sum_rows(weights, starts, features, 0, join_blocks(analyses, candidates, count), scratch.sums)
    for rank in range(count):
        tree.scores[token, rank] = score_analysis(analyses, candidates[rank], scratch.sums) / (
            1 - state.hp[2]
        )


@inline
def _hash_parent(
    parameters: MorphologyParameters,
    attributes: Array,
    rows: Array,
    token: int,
    parent_rank: int,
    starts: Array,
    tree: TrainingTree,
) -> int:
    """Write the features that a candidate of a token's parent gives it, and return how many."""
    parent = tree.parents[token]
    if parent < 0:
        return 0
    link, analysis = (
        describe_link(attributes, rows, parent, token),
        tree.candidates[parent, parent_rank],
    )
    return hash_link(parameters.weights, parameters.analyses, analysis, link, starts)


@inline
def _pass_to_parent(
    parameters: MorphologyParameters,
    attributes: Array,
    rows: Array,
    token: int,
    scratch: ScoringScratch,
    tree: TrainingTree,
) -> None:
    """Fill a token's `given`, and add the log of each row's normaliser to its parent's score."""
    analyses, parent = parameters.analyses, tree.parents[token]
    count, candidates = tree.counts[token], tree.candidates[token]
    parent_count = tree.counts[parent] if parent >= 0 else 1
    if count * parent_count <= 1:
        return
    blocks = join_blocks(analyses, candidates, count)
    for parent_rank in range(parent_count):
        features = _hash_parent(
            parameters, attributes, rows, token, parent_rank, scratch.starts, tree
        )
        sum_rows(parameters.weights, scratch.starts, features, 0, blocks, scratch.sums)
        given, best, total = tree.given[token, parent_rank], -np.inf, 0.0
        for rank in range(count):
            given[rank] = tree.scores[token, rank] + score_analysis(
                analyses, candidates[rank], scratch.sums
            )
            best = max(best, given[rank])
        for rank in range(count):
            given[rank] = np.exp(given[rank] - best)
            total += given[rank]
        for rank in range(count):
            given[rank] /= total
        if parent >= 0:
            tree.scores[parent, parent_rank] += best + np.log(total)


@inline
def _learn_in_context(
    parameters: MorphologyParameters,
    state: AdaGradState,
    attributes: Array,
    rows: Array,
    gold: Array,
    token: int,
    scratch: ScoringScratch,
    tree: TrainingTree,
) -> None:
    """Find a token's marginals from its parent's, and update the weights of its link and features."""
    weights, analyses, parent = parameters.weights, parameters.analyses, tree.parents[token]
    count, candidates, marginals = tree.counts[token], tree.candidates[token], tree.scores[token]
    parent_count = tree.counts[parent] if parent >= 0 else 1
    if count * parent_count <= 1:
        marginals[0] = 1
        return
    marginals[:] = 0
    for parent_rank in range(parent_count):
        share = tree.scores[parent, parent_rank] if parent >= 0 else 1.0
        is_gold = parent < 0 or tree.candidates[parent, parent_rank] == gold[parent]
        blocks = 0
        for rank in range(count):
            probability = share * tree.given[token, parent_rank, rank]
            marginals[rank] += probability
            amount = (is_gold and candidates[rank] == gold[token]) - probability
            blocks |= _add_gradient(analyses, candidates[rank], amount, state.gradient)
        if blocks:
            features = _hash_parent(
                parameters, attributes, rows, token, parent_rank, scratch.starts, tree
            )
            _update_rows(weights, state, scratch.starts, features, blocks, state.hp[6])
    blocks = 0
    for rank in range(count):
        amount = (candidates[rank] == gold[token]) - marginals[rank]
        blocks |= _add_gradient(analyses, candidates[rank], amount, state.gradient)
    _update_rows(weights, state, tree.starts[token], tree.features[token], blocks, state.hp[5])

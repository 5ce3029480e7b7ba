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
    find_agreement_weight,
    find_parents,
    find_places,
    hash_features,
    hash_link,
    join_blocks,
    score_analysis,
    sum_link,
    sum_rows,
)
from streamtag.models.morphology.templates import GUESS, REACH, TAG

# The learning rates. Context is weaker evidence than spelling, and a link has many features.
_CANDIDATE_RATE, _WORD_RATE, _CONTEXT_RATE, _LINK_RATE, _AGREEMENT_RATE = (
    0.05,
    0.1,
    0.06,
    0.025,
    0.1,
)
_MARGIN = 7.0  # A candidate is dropped if its log probability is this far below the best one's.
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
    kept_share: float  # of the features, at each step; scores are divided by it to make up for that


class TrainingTree(NamedTuple):
    """Working arrays for the tokens of one sentence."""

    parents: Array  # int64 [tokens]
    counts: Array  # int64 [tokens]: the number of candidates
    candidates: Array  # uint16 [tokens, CANDIDATES]
    features: Array  # int64 [tokens]: the number of `starts`
    word_features: Array  # int64 [tokens]: how many of those, the first, are of the word alone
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
def _drop_features(state: AdaGradState, starts: Array, count: int, kept: Array, size: int) -> int:
    """Append a random share of `starts[:count]` to `kept[:size]`, and return its new size."""
    random = state.random[0]
    for feature in range(count):
        random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        kept[size] = starts[feature]
        size += (random >> np.uint64(56)) < state.kept_share * 256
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
    weights: Array, state: AdaGradState, starts: Array, blocks: int, rate: float
) -> None:
    """Take a step along `state.gradient` in the rows at `starts`, within the given blocks."""
    while blocks:
        column = BLOCK * simd.lowest_bit(blocks)
        blocks &= blocks - 1
        gradient = simd.load(state.gradient, column, BLOCK_LANES)
        for start in starts:
            squares = simd.load(state.squares, start + column, BLOCK_LANES) + gradient * gradient
            simd.store(state.squares, start + column, squares)
            row = simd.load(weights, start + column, BLOCK_LANES)
            simd.store(weights, start + column, row + gradient * rate / simd.sqrt(squares))


@inline
def _clear_gradient(gradient: Array, blocks: int) -> None:
    while blocks:
        simd.store(gradient, BLOCK * simd.lowest_bit(blocks), simd.splat(0, gradient, BLOCK_LANES))
        blocks &= blocks - 1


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
    tree.word_features[token] = _drop_features(state, starts, features, tree.starts[token], 0)
    for feature in range(tree.word_features[token]):
        tree.starts[token, feature] += MAX_COLUMNS
    features = _drop_features(state, starts, features, starts, 0)
    count = choose_candidates(
        parameters, tag, features, _MARGIN * state.kept_share, scratch, candidates
    )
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
    if count > 1:
        blocks = _add_softmax_gradient(analyses, tag, candidates[0], gold, scratch.scores, state)
        _update_rows(weights, state, starts[:features], blocks, _CANDIDATE_RATE)
        _clear_gradient(state.gradient, blocks)


@inline
def _add_softmax_gradient(
    analyses: Analyses, tag: int, guess: int, gold: int, scores: Array, state: AdaGradState
) -> int:
    """Add the gradient of log P(gold) among all of a tag's analyses, and return its blocks."""
    best, total, blocks = scores[guess], 0.0, 0
    for analysis in range(analyses.firsts[tag], analyses.firsts[tag + 1]):
        gap = (scores[analysis] - best) / state.kept_share
        scores[analysis] = np.exp(gap) if gap > -_MARGIN else 0
        total += scores[analysis]
    for analysis in range(analyses.firsts[tag], analyses.firsts[tag + 1]):
        amount = (analysis == gold) - scores[analysis] / total
        blocks |= _add_gradient(analyses, analysis, amount, state.gradient)
    return blocks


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
    features = _drop_features(state, scratch.starts, features, starts, tree.word_features[token])
    tree.features[token] = features
    sum_rows(weights, starts, features, 0, join_blocks(analyses, candidates, count), scratch.sums)
    for rank in range(count):
        tree.scores[token, rank] = (
            score_analysis(analyses, candidates[rank], scratch.sums) / state.kept_share
        )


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
        analysis = np.int64(tree.candidates[parent, parent_rank]) if parent >= 0 else -1
        sum_link(
            parameters, analysis, describe_link(attributes, rows, parent, token), blocks, scratch
        )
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
    """Find a token's marginals from its parent's, and update its link's weights and its own."""
    weights, analyses, parent = parameters.weights, parameters.analyses, tree.parents[token]
    count, candidates, marginals = tree.counts[token], tree.candidates[token], tree.scores[token]
    parent_count = tree.counts[parent] if parent >= 0 else 1
    if count * parent_count <= 1:
        marginals[0] = 1
        return
    for rank in range(count):
        marginals[rank] = tree.given[token, 0, rank] if parent < 0 else 0
    for parent_rank in range(parent_count if parent >= 0 else 0):
        analysis, blocks = np.int64(tree.candidates[parent, parent_rank]), 0
        for rank in range(count):
            probability = tree.scores[parent, parent_rank] * tree.given[token, parent_rank, rank]
            marginals[rank] += probability
            amount = (analysis == gold[parent] and candidates[rank] == gold[token]) - probability
            blocks |= _add_gradient(analyses, candidates[rank], amount, state.gradient)
        if blocks:
            link = describe_link(attributes, rows, parent, token)
            _update_link(parameters, state, analysis, link, blocks, scratch.starts)
    if count > 1:
        blocks, starts, split = 0, tree.starts[token], tree.word_features[token]
        for rank in range(count):
            amount = (candidates[rank] == gold[token]) - marginals[rank]
            blocks |= _add_gradient(analyses, candidates[rank], amount, state.gradient)
        _update_rows(weights, state, starts[:split], blocks, _WORD_RATE)
        _update_rows(weights, state, starts[split : tree.features[token]], blocks, _CONTEXT_RATE)
        _clear_gradient(state.gradient, blocks)


@inline
def _update_link(
    parameters: MorphologyParameters,
    state: AdaGradState,
    parent: int,
    link: int,
    blocks: int,
    starts: Array,
) -> None:
    """Update the weights that `sum_link` reads for a `parent` analysis, and clear the gradient."""
    weights, analyses, shared = parameters.weights, parameters.analyses, 0.0
    for index in range(analyses.offsets[parent], analyses.offsets[parent + 1]):
        shared += state.gradient[analyses.columns[index]]
    agreement = find_agreement_weight(weights, link)
    state.squares[agreement] += shared * shared
    weights[agreement] += _AGREEMENT_RATE * shared / np.sqrt(state.squares[agreement])
    features = hash_link(weights, analyses, parent, link, starts)
    _update_rows(weights, state, starts[:features], blocks, _LINK_RATE)
    _clear_gradient(state.gradient, blocks)

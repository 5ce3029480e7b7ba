"""The kernels of tagging, which find each word's candidates and each sentence's best analyses."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.models.morphology.bundles import MAX_COLUMNS
from streamtag.models.morphology.scoring import (
    MorphologyParameters,
    ScoringScratch,
    choose_candidates,
    describe_link,
    find_parents,
    find_places,
    hash_features,
    join_blocks,
    score_analysis,
    sum_link,
    sum_rows,
)
from streamtag.models.morphology.templates import GUESS, REACH, TAG

# The score that chose a candidate counts this much in the end, which helps small treebanks.
_CANDIDATE_SHARE = 0.25


class WordCandidates(NamedTuple):
    """What depends on a word and its tag alone. Row 0 is all zeros, and belongs to no word."""

    attributes: Array  # uint32 [rows, attributes]
    counts: Array  # uint8 [rows]: the number of candidates
    candidates: Array  # uint16 [rows, CANDIDATES]: analyses
    scores: Array  # float32 [rows, CANDIDATES]


class SentenceTree(NamedTuple):
    """Working arrays for the tokens of one sentence."""

    parents: Array  # int64 [tokens]
    scores: Array  # float32 [tokens, CANDIDATES]: the best score of a token with all below it
    choices: Array  # uint8 [tokens, CANDIDATES]: its best candidate, for each of its parent's


@kernel
def find_candidates(
    parameters: MorphologyParameters,
    margin: float,
    scratch: ScoringScratch,
    words: WordCandidates,
) -> None:
    """Fill `words` from their attributes, keeping the candidates within `margin` of the best."""
    weights, analyses = parameters.weights, parameters.analyses
    for row in range(1, len(words.counts)):
        scratch.places[REACH], candidates = row, words.candidates[row]
        features = hash_features(
            weights, parameters.word, words.attributes, scratch.places, scratch.starts
        )
        tag = np.int64(words.attributes[row, TAG]) - 1
        count = choose_candidates(parameters, tag, features, margin, scratch, candidates)
        words.counts[row], words.attributes[row, GUESS] = count, candidates[0]
        if count > 1:
            blocks = join_blocks(analyses, candidates, count)
            sum_rows(weights, scratch.starts, features, MAX_COLUMNS, blocks, scratch.sums)
            for rank in range(count):
                words.scores[row, rank] = (
                    score_analysis(analyses, candidates[rank], scratch.sums)
                    + _CANDIDATE_SHARE * scratch.scores[candidates[rank]]
                )


@kernel
def decode_analyses(
    parameters: MorphologyParameters,
    words: WordCandidates,
    all_rows: Array,
    offsets: Array,
    scratch: ScoringScratch,
    tree: SentenceTree,
    chosen: Array,
) -> None:
    """Find each sentence's best analyses, by Viterbi's algorithm on the tree of parents.

    Args:
        all_rows: uint32 [tokens], each token's row of `words`.
        offsets: int64 [sentences + 1].
        tree: with room for the longest sentence.
        chosen: int32 [tokens], each token's analysis, or -1 for row 0; written.
    """
    weights, analyses = parameters.weights, parameters.analyses
    for sentence in range(len(offsets) - 1):
        rows = all_rows[offsets[sentence] : offsets[sentence + 1]]
        find_parents(analyses, words.attributes, rows, 0, len(rows), tree.parents)
        for token in range(len(rows)):
            row = rows[token]
            count, candidates = np.int64(words.counts[row]), words.candidates[row]
            tree.scores[token, 0] = 0
            if count > 1:
                find_places(words.attributes, rows, 0, len(rows), token, scratch.places)
                features = hash_features(
                    weights, parameters.context, words.attributes, scratch.places, scratch.starts
                )
                blocks = join_blocks(analyses, candidates, count)
                sum_rows(weights, scratch.starts, features, 0, blocks, scratch.sums)
                for rank in range(count):
                    score = score_analysis(analyses, candidates[rank], scratch.sums)
                    tree.scores[token, rank] = words.scores[row, rank] + score
        for token in range(len(rows) - 1, -1, -1):
            _choose_for_parent(parameters, words, rows, token, scratch, tree)
        for token in range(len(rows)):
            parent, row = tree.parents[token], rows[token]
            # Column 0 now takes each token's final choice, which its children read.
            choice = tree.choices[token, tree.choices[parent, 0] if parent >= 0 else 0]
            tree.choices[token, 0] = choice
            chosen[offsets[sentence] + token] = np.int64(words.candidates[row, choice]) - (row == 0)


@inline
def _choose_for_parent(
    parameters: MorphologyParameters,
    words: WordCandidates,
    rows: Array,
    token: int,
    scratch: ScoringScratch,
    tree: SentenceTree,
) -> None:
    """Find a token's best candidate for each of its parent's, and add its score to that one's."""
    analyses = parameters.analyses
    parent, row = tree.parents[token], rows[token]
    count, candidates = np.int64(words.counts[row]), words.candidates[row]
    parent_count = np.int64(words.counts[rows[parent]]) if parent >= 0 else 1
    tree.choices[token, 0] = 0
    if count <= 1 and parent_count == 1:
        return
    blocks = join_blocks(analyses, candidates, count)
    for parent_rank in range(parent_count):
        analysis = np.int64(words.candidates[rows[parent], parent_rank]) if parent >= 0 else -1
        sum_link(
            parameters,
            analysis,
            describe_link(words.attributes, rows, parent, token),
            blocks,
            scratch,
        )
        best, choice = np.float32(0), 0
        for rank in range(count):
            score = tree.scores[token, rank] + score_analysis(
                analyses, candidates[rank], scratch.sums
            )
            if rank == 0 or score > best:
                best, choice = score, rank
        tree.choices[token, parent_rank] = choice
        if parent >= 0:
            tree.scores[parent, parent_rank] += best

"""The kernels of tagging, which find each word's candidates and each sentence's best analyses."""

from typing import Any, NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.int_hash_table import hash_to_slot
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

_SCORE_BITS = 24  # enough for the score of any link
_SCORE_OFFSET = 1 << _SCORE_BITS - 1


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
    counts: Array  # int64 [tokens]: the number of candidates that the context leaves
    candidates: Array  # uint16 [tokens, CANDIDATES]
    choices: Array  # uint8 [tokens, CANDIDATES]: its best candidate, for each of its parent's


@kernel
def find_candidates(
    parameters: MorphologyParameters,
    margin: float,
    clear_lead: float,
    share: float,
    scratch: ScoringScratch,
    words: WordCandidates,
) -> None:
    """Fill `words` from their attributes, keeping the candidates within `margin` of the best.

    If the best leads the second by over `clear_lead`, it is kept alone. A `share` of the score
    that chose a candidate is added to its score in the CRF.
    """
    weights, analyses = parameters.weights, parameters.analyses
    for row in range(1, len(words.counts)):
        scratch.places[REACH], candidates = row, words.candidates[row]
        features = hash_features(
            weights, parameters.word, words.attributes, scratch.places, scratch.starts
        )
        tag = np.int64(words.attributes[row, TAG]) - 1
        count = choose_candidates(parameters, tag, features, margin, scratch, candidates)
        if count > 1 and scratch.scores[candidates[0]] - scratch.scores[candidates[1]] > clear_lead:
            count = 1
        words.counts[row], words.attributes[row, GUESS] = count, candidates[0]
        if count > 1:
            blocks = join_blocks(analyses, candidates, count)
            sum_rows(weights, scratch.starts, features, MAX_COLUMNS, blocks, scratch.sums)
            for rank in range(count):
                words.scores[row, rank] = (
                    score_analysis(analyses, candidates[rank], scratch.sums)
                    + share * scratch.scores[candidates[rank]]
                )


@kernel
def decode_analyses(
    parameters: MorphologyParameters,
    words: WordCandidates,
    all_rows: Array,
    offsets: Array,
    links: Array,
    beam: float,
    scratch: ScoringScratch,
    tree: SentenceTree,
    chosen: Array,
) -> None:
    """Find each sentence's best analyses, by Viterbi's algorithm on the tree of parents.

    Args:
        all_rows: uint32 [tokens], each token's row of `words`.
        offsets: int64 [sentences + 1].
        links: int64 [a power of two], a cache of the scores of links, at first zeros; updated.
        beam: Before links are scored, candidates this far below a token's best are dropped.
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
            tree.scores[token, 0], tree.counts[token] = 0, count
            tree.candidates[token, 0] = candidates[0]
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
                _prune_candidates(candidates, token, beam, tree)
        for token in range(len(rows) - 1, -1, -1):
            _choose_for_parent(parameters, words, rows, token, links, scratch, tree)
        for token in range(len(rows)):
            parent, row = tree.parents[token], rows[token]
            # Column 0 now takes each token's final choice, which its children read.
            choice = tree.choices[token, tree.choices[parent, 0] if parent >= 0 else 0]
            tree.choices[token, 0] = choice
            chosen[offsets[sentence] + token] = np.int64(tree.candidates[token, choice]) - (
                row == 0
            )


@inline
def _prune_candidates(candidates: Array, token: int, beam: float, tree: SentenceTree) -> None:
    """Give a token in `tree` those of its scored `candidates` within `beam` of the best."""
    best, kept = tree.scores[token, 0], 0
    for rank in range(tree.counts[token]):
        best = max(best, tree.scores[token, rank])
    for rank in range(tree.counts[token]):
        score = tree.scores[token, rank]
        tree.scores[token, kept], tree.candidates[token, kept] = score, candidates[rank]
        kept += score >= best - beam
    tree.counts[token] = kept


@inline
def _choose_for_parent(
    parameters: MorphologyParameters,
    words: WordCandidates,
    rows: Array,
    token: int,
    links: Array,
    scratch: ScoringScratch,
    tree: SentenceTree,
) -> None:
    """Find a token's best candidate for each of its parent's, and add its score to that one's."""
    parent, count = tree.parents[token], tree.counts[token]
    parent_count = tree.counts[parent] if parent >= 0 else 1
    tree.choices[token, 0] = 0
    if count <= 1 and parent_count == 1:
        return
    link = describe_link(words.attributes, rows, parent, token)
    for parent_rank in range(np.uint64(parent_count)):
        best, choice = np.float32(0), 0
        for rank in range(count):
            score = tree.scores[token, rank]
            if parent >= 0:
                above, below = (
                    tree.candidates[parent, parent_rank],
                    tree.candidates[token, rank],
                )
                score += _score_link(
                    parameters, np.int64(above), np.int64(below), link, links, scratch
                )
            is_better = (rank == 0) | (score > best)
            best, choice = score if is_better else best, simd.select(is_better, rank, choice)
        tree.choices[token, parent_rank] = choice
        if parent >= 0:
            tree.scores[parent, parent_rank] += best


@inline
def _score_link(
    parameters: MorphologyParameters,
    parent: int,
    child: int,
    link: int,
    links: Array,
    scratch: ScoringScratch,
) -> Any:
    """Return the score of a link between two analyses, from the cache `links` if it is there.

    An entry is one integer, with the key above the score, so threads need no lock.
    """
    key = 1 + (parent << 17 | child << 1 | link & 1)  # The analyses imply the rest of the link.
    slot = hash_to_slot(links, key)
    entry: Any = links[slot]
    if entry >> _SCORE_BITS != key:
        sum_link(parameters, parent, link, parameters.analyses.blocks[child], scratch)
        score = np.int64(score_analysis(parameters.analyses, child, scratch.sums))
        entry = links[slot] = key << _SCORE_BITS | score + _SCORE_OFFSET
    return np.float32((entry & 2 * _SCORE_OFFSET - 1) - _SCORE_OFFSET)

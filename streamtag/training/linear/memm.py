"""A MEMM's pass over a block of sentences."""

import math

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.normalisers import exponentiate
from streamtag.models.linear.layout import Layout
from streamtag.training.linear.examples import Block
from streamtag.training.linear.parameters import (
    ABSENT_ROW,
    Parameters,
    add_last_tag,
    add_row,
    descend,
    descend_last_tag,
    descend_token,
    score_sentence,
)
from streamtag.training.linear.sentence import (
    NEGLIGIBLE,
    Scratch,
)


@kernel
def memm_pass(
    parameters: Parameters,
    layout: Layout,
    block: Block,
    order: Array,
    scratch: Scratch,
    lanes: simd.Lanes,
) -> float:
    """Multinomial logistic regression on each token, given the gold tags before it."""
    loss, gradient = 0.0, scratch.gradient[0]
    for sentence in order:
        gold = block.tags[block.offsets[sentence] : block.offsets[sentence + 1]]
        score_sentence(
            parameters,
            layout,
            block,
            sentence,
            scratch.rows[: len(gold)],
            scratch.scores,
            lanes,
        )
        before = last = parameters.tags
        for token in range(len(gold)):
            rows, scores, pair_row = (
                scratch.rows[token],
                scratch.scores[token],
                parameters.pair_rows[before, last],
            )
            add_last_tag(parameters, layout, rows, last, scores, lanes)
            if pair_row != ABSENT_ROW:
                add_row(parameters, pair_row, scores, lanes)
            top = exponentiate(scores, gradient, lanes)
            total = _scale(gradient, 1.0, lanes)
            loss += top + math.log(total) - scores[gold[token]]
            if gradient[gold[token]] < total * (1 - NEGLIGIBLE):
                _scale(gradient, 1 / total, lanes)
                gradient[gold[token]] -= 1
                descend_token(parameters, layout, rows, gradient, lanes)
                descend_last_tag(parameters, layout, rows, last, gradient, lanes)
                if pair_row != ABSENT_ROW:
                    descend(parameters, pair_row, gradient, lanes)
            before, last = last, gold[token]
    return loss


@inline
def _scale(row: Array, factor: float, lanes: simd.Lanes) -> float:
    """Multiply `row` by `factor`, and return its sum."""
    sums = simd.splat(0, row, lanes)
    for lane in simd.starts(len(row), lanes):
        scaled = simd.load(row, lane, lanes) * factor
        simd.store(row, lane, scaled)
        sums += scaled
    return simd.total(sums)

"""The weights while they are being learned, and the steps that all trainers share."""

from typing import NamedTuple

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.core.sentences import UNLABELLED
from streamtag.features.index import UNKNOWN
from streamtag.models.linear.layout import Layout
from streamtag.training.linear.examples import Block

ABSENT_ROW = -1
# Under AdaGrad's root, so that a tiny gradient takes a small step and not a full one. With hundreds
# of tags most gradients are tiny, and this is worth several points of accuracy.
_DAMPING = 1.0


class Parameters(NamedTuple):
    """One matrix holds the features' rows (see `Layout`), then from `transitions` on a row for
    each last tag and START, a row of STOP scores by last tag, and rows for pairs of tags."""

    weights: Array  # float32 [rows, width]; 0 in the padding
    # AdaGrad's sums of squared gradients. For the perceptron, each update times its step's number.
    history: Array
    tags: int
    transitions: int
    learns_transitions: bool
    pair_rows: Array  # [tags + 1, tags + 1]: (the one before, last); ABSENT_ROW where none
    padding: Array  # float32 [width]: 0 for a tag, -inf past the last
    rate: float
    is_averaged: bool
    # In training, the tag `outside` (O) gets a head start of `miss_cost` on tokens in a span. Spans
    # are rare, and without this a model finds too few of them for the best F1.
    outside: int
    miss_cost: float
    clock: Array  # int64 [1]: sentences so far


@inline
def stop_row(parameters: Parameters) -> int:
    return parameters.transitions + parameters.tags + 1


@inline
def _prefetch_row(matrix: Array, row: int, lanes: simd.Lanes) -> None:
    for lane in range(0, simd.UNIT * len(lanes), 16):
        simd.prefetch(matrix, (row, lane))


@kernel
def score_sentence(
    parameters: Parameters,
    layout: Layout,
    block: Block,
    sentence: int,
    rows: Array,
    scores: Array,
    lanes: simd.Lanes,
) -> None:
    """Fill `rows` [tokens, templates] with each feature's row, and `scores` with their sums.

    Features that are joined with the last tag get their first row, and are not summed.
    """
    parameters.clock[0] += 1
    for token in range(len(rows)):
        for template in range(len(layout.bases)):
            slot = block.first_slots[sentence] + token + layout.shifts[template]
            number = block.ids[layout.patterns[template], slot]
            row = layout.bases[template] + layout.strides[template] * number
            _prefetch_row(parameters.weights, row, lanes)
            rows[token, template] = ABSENT_ROW if number == UNKNOWN else row
    for token in range(len(rows)):
        for lane in simd.starts(scores.shape[1], lanes):
            total = simd.load(parameters.padding, lane, lanes)
            for template in range(len(layout.bases)):
                simd.keep_rolled()
                # Row UNKNOWN of the first template is never updated, so it adds nothing.
                row = rows[token, template]
                is_summed = (row != ABSENT_ROW) & (layout.strides[template] == 1)
                total += simd.load(
                    parameters.weights, (row if is_summed else layout.strides[0], lane), lanes
                )
            simd.store(scores, (token, lane), total)
        if block.tags[block.offsets[sentence] + token] not in (parameters.outside, UNLABELLED):
            scores[token, parameters.outside] += parameters.miss_cost


@inline
def add_last_tag(
    parameters: Parameters,
    layout: Layout,
    rows: Array,
    last_tag: int,
    scores: Array,
    lanes: simd.Lanes,
) -> None:
    """Add to one token's `scores` all that depends on the last tag. `rows` are that token's."""
    add_row(parameters, parameters.transitions + last_tag, scores, lanes)
    for template in range(len(rows)):
        if layout.strides[template] > 1 and rows[template] != ABSENT_ROW:
            add_row(parameters, rows[template] + last_tag, scores, lanes)


@inline
def add_row(parameters: Parameters, row: int, scores: Array, lanes: simd.Lanes) -> None:
    for lane in simd.starts(len(scores), lanes):
        weights = simd.load(parameters.weights, (row, lane), lanes)
        simd.store(scores, lane, simd.load(scores, lane, lanes) + weights)


@inline
def descend(parameters: Parameters, row: int, gradient: Array, lanes: simd.Lanes) -> None:
    """One step against `gradient` for one row."""
    for lane in simd.starts(len(gradient), lanes):
        slope = simd.load(gradient, lane, lanes)
        history = simd.load(parameters.history, (row, lane), lanes)
        if parameters.is_averaged:
            history += slope * parameters.clock[0]
        else:
            history += slope * slope
            slope = slope * parameters.rate / simd.sqrt(history + _DAMPING)
        simd.store(parameters.history, (row, lane), history)
        simd.store(
            parameters.weights,
            (row, lane),
            simd.load(parameters.weights, (row, lane), lanes) - slope,
        )


@inline
def descend_token(
    parameters: Parameters, layout: Layout, rows: Array, gradient: Array, lanes: simd.Lanes
) -> None:
    """For the features of one token that do not depend on the last tag."""
    for row in rows:
        _prefetch_row(parameters.history, row, lanes)
    for template in range(len(rows)):
        if layout.strides[template] == 1 and rows[template] != ABSENT_ROW:
            descend(parameters, rows[template], gradient, lanes)


@kernel
def descend_last_tag(
    parameters: Parameters,
    layout: Layout,
    rows: Array,
    last_tag: int,
    gradient: Array,
    lanes: simd.Lanes,
) -> None:
    """For the rows that `add_last_tag` adds."""
    if parameters.learns_transitions:
        descend(parameters, parameters.transitions + last_tag, gradient, lanes)
    for template in range(len(rows)):
        if layout.strides[template] > 1 and rows[template] != ABSENT_ROW:
            descend(parameters, rows[template] + last_tag, gradient, lanes)


@kernel
def regularise(parameters: Parameters, l1: float, l2: float, lanes: simd.Lanes) -> None:
    """The proximal step for l1 · |w| + l2 · w² / 2, at each weight's own rate. Once a pass.

    The averaged perceptron has no penalty, so `history` is always AdaGrad's here.
    """
    for row in range(len(parameters.weights)):
        for lane in simd.starts(parameters.weights.shape[1], lanes):
            history = simd.load(parameters.history, (row, lane), lanes)
            rate = parameters.rate / simd.sqrt(history + _DAMPING)
            weights = simd.load(parameters.weights, (row, lane), lanes)
            shrunk = simd.maximum(weights - rate * l1, 0) - simd.maximum(0 - weights - rate * l1, 0)
            simd.store(parameters.weights, (row, lane), shrunk / (1 + rate * l2))

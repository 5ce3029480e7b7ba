"""A CRF's pass over a block of sentences, which may be partly labelled."""

import math

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.lattice.scaled import forward_backward
from streamtag.models.linear.layout import Layout
from streamtag.training.linear.examples import Block
from streamtag.training.linear.parameters import (
    Parameters,
    score_sentence,
)
from streamtag.training.linear.sentence import (
    NEGLIGIBLE,
    Scratch,
    add_path,
    descend_sentence,
    fill_links,
)

# Potentials are kept above this, so that no product underflows or turns denormal.
_LEAST_POTENTIAL = 1e-9


@kernel
def crf_pass(
    parameters: Parameters,
    layout: Layout,
    block: Block,
    order: Array,
    scratch: Scratch,
    lanes: simd.Lanes,
) -> float:
    loss = 0.0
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
        fill_links(parameters, layout, len(gold), scratch, lanes)
        sentence_loss = _crf_gradient(parameters, gold, scratch, lanes)
        if sentence_loss > NEGLIGIBLE:  # not so for NaN: sums that cannot be trusted teach nothing
            loss += sentence_loss
            descend_sentence(parameters, layout, len(gold), scratch, lanes)
    return loss


@kernel
def _to_potentials(
    parameters: Parameters, scores: Array, potentials: Array, lanes: simd.Lanes
) -> None:
    """exp(scores - their largest) for a [rows, width] array, but no smaller than the least."""
    tops = simd.splat(-np.inf, scores, lanes)
    for lane in simd.starts(scores.shape[1], lanes):
        for row in range(len(scores)):
            tops = simd.maximum(tops, simd.load(scores, (row, lane), lanes))
    for lane in simd.starts(scores.shape[1], lanes):
        for row in range(len(scores)):
            relative = simd.load(scores, (row, lane), lanes) - simd.largest(tops)
            bounded = simd.maximum(relative, math.log(_LEAST_POTENTIAL)) + simd.load(
                parameters.padding, lane, lanes
            )
            simd.store(potentials, (row, lane), simd.exp(bounded))


@kernel
def _crf_gradient(
    parameters: Parameters, gold: Array, scratch: Scratch, lanes: simd.Lanes
) -> float:
    """Expected counts over all paths, less those over the paths that fit the labels; the loss."""
    length, links, stop = len(gold), scratch.links[: len(gold)], scratch.stop[None, :]
    gradient, clamped = scratch.gradient[:length], scratch.clamped[:length]
    _to_potentials(parameters, stop, stop, lanes)
    for step in range(len(links)):
        _to_potentials(parameters, links[step], links[step], lanes)
    is_partial, gold_total, last = False, 0.0, parameters.tags
    for token in range(length):
        _to_potentials(
            parameters, scratch.scores[token : token + 1], gradient[token : token + 1], lanes
        )
        is_partial |= gold[token] < 0
        if not is_partial:
            gold_total += math.log(
                np.float64(gradient[token, gold[token]])
                * links[min(token, len(links) - 1), last, gold[token]]
            )
            last = gold[token]

    if is_partial:
        for token in range(length):
            for tag in range(parameters.tags):
                clamped[token, tag] = gradient[token, tag] if gold[token] in (tag, -1) else 0
        gold_total = forward_backward(clamped, links, scratch.stop, scratch.space, lanes)
        _add_expected_links(clamped, -1.0, scratch, lanes)
    else:
        gold_total += math.log(scratch.stop[last])
    total = forward_backward(gradient, links, scratch.stop, scratch.space, lanes)
    if total - gold_total > NEGLIGIBLE:
        _add_expected_links(gradient, 1.0, scratch, lanes)
        if is_partial:
            for token in range(length):
                for tag in range(parameters.tags):
                    gradient[token, tag] -= clamped[token, tag]
        else:
            add_path(parameters, gold, -1.0, scratch)
    return total - gold_total


@kernel
def _add_expected_links(marginals: Array, sign: float, scratch: Scratch, lanes: simd.Lanes) -> None:
    """Add the marginals of tag pairs, from the last forward-backward, to the links' gradient."""
    start = scratch.links.shape[1] - 1
    for token in range(len(marginals)):
        step = min(token, len(scratch.links) - 1)
        for last in range(start if token == 0 else 0, start + (token == 0)):
            if token == 0 or marginals[token - 1, last] > 1e-5:
                alpha = sign * (1 if token == 0 else scratch.space.alpha[token - 1, last])
                for lane in simd.starts(marginals.shape[1], lanes):
                    place = (step, last, lane)
                    pairs = simd.load(scratch.links, place, lanes) * simd.load(
                        scratch.space.arrival, (token, lane), lanes
                    )
                    simd.store(
                        scratch.link_gradient,
                        place,
                        simd.load(scratch.link_gradient, place, lanes) + pairs * alpha,
                    )

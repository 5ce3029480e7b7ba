"""Scratch space for one sentence, and updates from its gradient."""

from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array
from streamtag.core.kernel import inline, kernel
from streamtag.lattice.scaled import Workspace
from streamtag.models.linear.layout import Layout
from streamtag.training.linear.parameters import (
    Parameters,
    add_last_tag,
    descend,
    descend_last_tag,
    descend_token,
    stop_row,
)

# Most tokens soon need no update at all, and skipping them is most of the speed.
NEGLIGIBLE = 0.005


class Scratch(NamedTuple):
    """For one sentence. `steps` is the sentence's length if features join the last tag, else 1."""

    rows: Array  # [longest, templates]
    scores: Array  # float32 [longest, width]
    gradient: Array  # [longest, width]
    clamped: Array  # [longest, width]
    links: Array  # [steps, tags + 1, width]: transitions, as scores or factors
    link_gradient: Array
    stop: Array  # [width]
    path: Array  # int32 [longest]
    space: Workspace

    @staticmethod
    def allocate(parameters: Parameters, layout: Layout, longest: int) -> "Scratch":
        width = parameters.weights.shape[1]
        links = (longest if (layout.strides > 1).any() else 1, parameters.tags + 1, width)
        shapes = [(longest, width)] * 3 + [links, links, (width,)]
        scores, gradient, clamped, factors, link_gradient, stop = (
            np.zeros(shape, np.float32) for shape in shapes
        )
        rows, path = np.zeros((longest, len(layout.bases)), np.int64), np.zeros(longest, np.int32)
        space = Workspace.allocate(longest, width, np.dtype(np.float32))
        return Scratch(rows, scores, gradient, clamped, factors, link_gradient, stop, path, space)


@kernel
def fill_links(
    parameters: Parameters, layout: Layout, length: int, scratch: Scratch, lanes: simd.Lanes
) -> None:
    """The transition and STOP scores of a sentence; and clear their gradient."""
    for lane in simd.starts(len(scratch.stop), lanes):
        padding = simd.load(parameters.padding, lane, lanes)
        simd.store(
            scratch.stop,
            lane,
            simd.load(parameters.weights, (stop_row(parameters), lane), lanes) + padding,
        )
        for step in range(min(length, len(scratch.links))):
            for last in range(parameters.tags + 1):
                simd.store(scratch.links, (step, last, lane), padding)
                simd.store(
                    scratch.link_gradient, (step, last, lane), simd.splat(0, scratch.stop, lanes)
                )
    for step in range(min(length, len(scratch.links))):
        for last in range(parameters.tags + 1):
            add_last_tag(
                parameters, layout, scratch.rows[step], last, scratch.links[step, last], lanes
            )


@inline
def add_path(parameters: Parameters, path: Array, sign: float, scratch: Scratch) -> None:
    last = parameters.tags
    for token in range(len(path)):
        scratch.gradient[token, path[token]] += sign
        scratch.link_gradient[min(token, len(scratch.links) - 1), last, path[token]] += sign
        last = path[token]


@inline
def _matters(gradient: Array, lanes: simd.Lanes) -> bool:
    mask = 0
    for lane in simd.starts(len(gradient), lanes):
        slope = simd.load(gradient, lane, lanes)
        mask |= simd.at_least(slope * slope, NEGLIGIBLE**2)
    return mask != 0


@kernel
def descend_sentence(
    parameters: Parameters, layout: Layout, length: int, scratch: Scratch, lanes: simd.Lanes
) -> None:
    for token in range(length):
        if _matters(scratch.gradient[token], lanes):
            descend_token(parameters, layout, scratch.rows[token], scratch.gradient[token], lanes)
    for step in range(min(length, len(scratch.links))):
        for last in range(parameters.tags + 1):
            if _matters(scratch.link_gradient[step, last], lanes):
                descend_last_tag(
                    parameters,
                    layout,
                    scratch.rows[step],
                    last,
                    scratch.link_gradient[step, last],
                    lanes,
                )
    if parameters.learns_transitions:
        descend(parameters, stop_row(parameters), scratch.gradient[length - 1], lanes)

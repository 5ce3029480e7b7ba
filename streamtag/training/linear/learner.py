"""Owns the floating-point weights of one training run, and rounds them into a model's."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamtag.core import simd
from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.errors import StreamtagError
from streamtag.core.limits import MAX_MODEL_BYTES
from streamtag.features.index import FeatureIndex
from streamtag.lattice.chain import padded_rows
from streamtag.models.base import About
from streamtag.models.linear.layout import Layout, move_weights
from streamtag.models.linear.model import LARGEST_SUM, LinearModel, Weights
from streamtag.training.linear.crf import crf_pass
from streamtag.training.linear.examples import Block
from streamtag.training.linear.margin import margin_pass
from streamtag.training.linear.memm import memm_pass
from streamtag.training.linear.parameters import ABSENT_ROW, Parameters, regularise
from streamtag.training.linear.sentence import Scratch

_PASSES = {"crf": crf_pass, "memm": memm_pass, "svm": margin_pass, "perceptron": margin_pass}
_BYTES_PER_WEIGHT = 18  # its value and history, and the copies made while rounding
_LEVELS = 1024  # of the largest weight: finer steps make the file larger and no tag better
_LOOSE_HISTORY = 300.0
_SENTENCES_AT_ONCE = 2048  # between checks for Ctrl-C


class Settings(NamedTuple):
    iterations: int
    rate: float
    l1: float
    l2: float
    miss_cost: float  # see `Parameters`


class Learner:
    def __init__(
        self,
        about: About,
        index: FeatureIndex,
        pairs: Array | None,
        has_transitions: bool,
        settings: Settings,
        seed: int,
    ) -> None:
        kind, tags = about.kind, len(about.tags)
        outside = about.span_tags.outside if about.span_tags else None
        self._pass, self._pairs, self._settings = _PASSES[kind], pairs, settings
        self.layout = Layout.of(index, tags)
        first_pair = self.layout.rows + tags + 2
        shape = (first_pair + (0 if pairs is None else len(pairs)), simd.padded(tags))
        _check_memory(*shape)
        pair_rows = np.full((tags + 1, tags + 1), ABSENT_ROW)
        if pairs is not None:
            pair_rows[tuple(pairs.T)] = np.arange(first_pair, shape[0])
        self.random = np.random.default_rng(seed)
        self.parameters = Parameters(
            weights=aligned_zeros(shape, np.float32),
            history=aligned_zeros(shape, np.float32),
            tags=tags,
            transitions=self.layout.rows,
            learns_transitions=has_transitions,
            pair_rows=pair_rows,
            padding=padded_rows(np.zeros((1, tags), np.float32))[0],
            rate=settings.rate,
            outside=outside or 0,
            miss_cost=settings.miss_cost * (outside is not None),
            is_averaged=kind == "perceptron",
            clock=np.zeros(1, np.int64),
        )
        self._lanes = simd.lanes_for(shape[1])

    def start_from(self, model: LinearModel, new_ids: list[Array], new_tags: Array) -> None:
        """Take over a model's weights. `new_tags` renumbers its tags, and START last."""
        weights, first = self.parameters.weights, self.parameters.transitions
        features, transitions, pairs, unit = model.weights
        move_weights(features, model.layout, weights, self.layout, new_ids, new_tags)
        rows = first + new_tags
        if pairs is not None:
            rows = np.concatenate([rows, self.parameters.pair_rows[tuple(new_tags[pairs].T)]])
        weights[rows[:, None], new_tags[:-1]] = transitions[:, :-1]
        weights[first + self.parameters.tags + 1, new_tags[:-1]] = transitions[
            : len(new_tags) - 1, -1
        ]
        weights *= unit
        if not self.parameters.is_averaged:  # what was learned moves slowly at first
            self.parameters.history[weights != 0] = 1

    def slow_to(self, pace: float) -> None:
        """Take steps of this share of the full size."""
        self.parameters = self.parameters._replace(rate=self._settings.rate * pace)

    def loosen(self) -> None:
        """Forget most of AdaGrad's history, so that a little data can overrule a lot."""
        if not self.parameters.is_averaged:
            np.minimum(self.parameters.history, _LOOSE_HISTORY, out=self.parameters.history)

    def learn(self, block: Block) -> float:
        """One pass over the block's sentences in random order; the summed loss."""
        scratch = Scratch.allocate(
            self.parameters, self.layout, int(np.diff(block.offsets).max(initial=1))
        )
        order = self.random.permutation(len(block.first_slots))
        return sum(
            self._pass(
                self.parameters,
                self.layout,
                block,
                order[start : start + _SENTENCES_AT_ONCE],
                scratch,
                self._lanes,
            )
            for start in range(0, len(order), _SENTENCES_AT_ONCE)
        )

    def regularise(self) -> None:
        if self._settings.l1 or self._settings.l2:
            regularise(self.parameters, self._settings.l1, self._settings.l2, self._lanes)

    def rounded(self) -> Weights:
        parameters, tags = self.parameters, self.parameters.tags
        weights = parameters.weights
        if parameters.is_averaged:
            weights = weights + parameters.history / np.float32(parameters.clock[0] + 1)
        features, links = weights[: self.layout.rows], weights[self.layout.rows :]
        largest = [max(block.max(), -block.min()) for block in self.layout.blocks(features)]
        finest = max(
            sum(largest) / (LARGEST_SUM - len(largest)),
            max(*largest, np.abs(links).max()) / _LEVELS,
            1e-9,
        )
        unit = 2.0 ** math.ceil(math.log2(finest))

        transitions = np.zeros((len(links) - 1, tags + 1), np.float32)
        transitions[:, :tags] = np.delete(links, tags + 1, axis=0)[:, :tags]
        transitions[:tags, tags] = links[tags + 1, :tags]
        rounded = aligned_zeros(features.shape, np.int16)
        np.rint(features * np.float32(1 / unit), out=rounded, casting="unsafe")
        return Weights(rounded, np.rint(transitions / unit).astype(np.int16), self._pairs, unit)


def without_idle_features(
    index: FeatureIndex, weights: Weights, tags: int
) -> tuple[FeatureIndex, Weights]:
    """Drop the features whose weights are all 0. The others stay in order of frequency."""
    layout = Layout.of(index, tags)
    is_used = [np.zeros(index.size(pattern), bool) for pattern in index.patterns.values()]
    for pattern, block in zip(layout.patterns, layout.blocks(weights.features), strict=True):
        is_used[pattern] |= block.any(axis=(1, 2))
    kept, new_ids = index.keeping(is_used)
    new_layout = Layout.of(kept, tags)
    features = aligned_zeros((new_layout.rows, weights.features.shape[1]), np.int16)
    move_weights(weights.features, layout, features, new_layout, new_ids, np.arange(tags + 1))
    return kept, weights._replace(features=features)


def _check_memory(rows: int, width: int) -> None:
    needed, available = rows * width * _BYTES_PER_WEIGHT, _memory()
    if needed > available or rows * width * 2 > MAX_MODEL_BYTES:
        raise StreamtagError(
            f"{rows:,} rows of weights need about {needed / 2**30:.1f} GiB to train, more than "
            "this machine "
            f"({available / 2**30:.1f} GiB) or a model file holds; "
            "raise --min-count, or use fewer templates"
        )


def _memory() -> float:
    """The machine's, or the container's if that is less."""
    sizes = (
        [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")] if hasattr(os, "sysconf") else []
    )
    limit = Path("/sys/fs/cgroup/memory.max")
    if limit.is_file() and (text := limit.read_text().strip()).isdigit():
        sizes.append(int(text))
    return min(sizes, default=math.inf)

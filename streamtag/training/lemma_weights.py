"""Fits the weights with which a lemmatiser chooses among `Candidates`, by AdaGrad with dropout."""

import math
from collections.abc import Sequence

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.models.lemmas.ranking import Candidates, find_weight, hash_contexts

Examples = tuple[Candidates, Array]  # The array is a bool mask of the right candidates.

_EPOCHS = 4
_RATE = 0.3
_DAMPING = 0.3  # AdaGrad's first sum of squares, so that a small first gradient takes a small step
_NEGLIGIBLE = 3e-3  # A smaller gradient takes no step, which leaves most weights at 0.
_SLOTS_PER_ITEM = 12
_MAX_SLOTS = 1 << 21
_SCALE = 24  # the stored value of a weight of 1


def fit_weights(examples: Sequence[Examples]) -> Array:
    """Return int8 weights under which the right candidates are likely. Every run gives the same.

    An item may have several right candidates, or none.
    """
    item_count = sum(len(candidates.offsets) for candidates, _ in examples)
    size = min(1 << (_SLOTS_PER_ITEM * item_count).bit_length(), _MAX_SLOTS)
    state = np.tile(np.array([0, _DAMPING], np.float32), (size, 1))
    random = np.random.default_rng(0)
    for _ in range(_EPOCHS):
        for candidates, is_right in examples:
            counts = np.diff(candidates.offsets)
            order = random.permutation(np.flatnonzero(counts > 1))
            # Three features in eight are dropped, so that none is relied on alone.
            first, second, third = random.integers(1 << 62, size=(3, len(counts)))
            kept = first | second & third
            digests = np.empty(len(candidates.templates), np.uint64)
            odds = np.empty(counts.max(initial=0))
            _run_epoch(candidates, is_right, order, kept, digests, odds, state)
    return np.rint(state[:, 0] * _SCALE).clip(-127, 127).astype(np.int8)


@kernel
def _run_epoch(
    candidates: Candidates,
    is_right: Array,
    order: Array,
    kept: Array,
    digests: Array,
    odds: Array,
    state: Array,
) -> None:
    """Take a step for each item in `order`, to raise the softmax's total for its right candidates.

    Args:
        is_right: bool [candidates].
        kept: int64 [items], with a bit for each feature that is not dropped.
        digests: uint64 [features], scratch.
        odds: float64 [most candidates of an item], scratch.
        state: float32 [power of two, 2], each weight and its sum of squared gradients; updated.
    """
    for item in order:
        first, end = candidates.offsets[item], candidates.offsets[item + 1]
        hash_contexts(candidates, item, digests)
        total, right_total = 0.0, 0.0
        for candidate in range(first, end):
            score = 0.0
            for feature in range(len(digests)):
                slot = find_weight(candidates, digests, candidate, feature, len(state))
                score += state[slot, 0] * (kept[item] >> feature & 1)
            odds[candidate - first] = math.exp(score)
            total += odds[candidate - first]
            right_total += odds[candidate - first] * is_right[candidate]
        for candidate in range(first, end if right_total else first):
            gradient = odds[candidate - first] * (is_right[candidate] / right_total - 1 / total)
            for feature in range(len(digests) if abs(gradient) > _NEGLIGIBLE else 0):
                slot = find_weight(candidates, digests, candidate, feature, len(state))
                step = gradient * (kept[item] >> feature & 1)
                state[slot, 1] += step * step
                state[slot, 0] += _RATE * step / math.sqrt(state[slot, 1])

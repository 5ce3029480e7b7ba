"""A linear model that chooses one of each item's candidates, such as a word's possible lemmas.

A feature joins two properties of the item, its *contexts*, with one of the candidate, a *label*.
Features are hashed straight to their weights. Stored models depend on the hashes in this module.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.core.characters import is_continuation
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import HASH_MULTIPLIER
from streamtag.models.stored_data import StoredData, require

_HALF = np.uint64(32)


class Candidates(NamedTuple):
    """Items, each with at least one candidate, and the properties from which features are made."""

    offsets: Array  # int64 [items + 1]: the bounds of each item's candidates
    contexts: Array  # int64 [contexts, items]
    labels: Array  # int64 [labels, candidates]
    templates: Array  # int64 [features, 3]: two rows of `contexts` and one of `labels`

    def choose(self, weights: Array) -> Array:
        """Return the index of each item's best candidate, which is the first if there is a tie."""
        best = np.empty(len(self.offsets) - 1, np.int64)
        _choose_best(self, weights, np.empty(len(self.templates), np.uint64), best)
        return best


def number_candidates(counts: Array, contexts: Sequence[Array], templates: Array) -> Candidates:
    """Return items with `counts` candidates each, whose one label is their number from 0."""
    labels = concat_ranges(np.zeros_like(counts), counts)[None]
    return Candidates(lengths_to_offsets(counts), np.vstack(contexts), labels, templates)


def get_weights(stored: StoredData, name: str) -> Array:
    """Return a stored table of weights, checking that its length is a power of two."""
    weights = stored.get_array(name, np.int8, (None,))
    require(len(weights).bit_count() == 1, name)
    return weights


def hash_affixes(words: Strings, count: int, at_end: bool) -> Array:
    """Return the hashes of each word's first or last 0 to `count` letters: int64 [lengths, words].

    Lengths beyond the whole word share a hash, which also tells that the word ends there.
    """
    hashes = np.zeros((count + 1, words.size), np.int64)
    _write_affix_hashes(words, at_end, hashes)
    return hashes


@inline
def _mix(digest: Any, value: Any) -> Any:
    digest = (digest + np.uint64(value) + np.uint64(1)) * HASH_MULTIPLIER
    return digest ^ (digest >> _HALF)


@inline
def hash_contexts(candidates: Candidates, item: int, digests: Array) -> None:
    """Write the item's part of each feature's hash into `digests`, uint64 [features]."""
    contexts, templates = candidates.contexts, candidates.templates
    for feature in range(len(digests)):
        digest = _mix(np.uint64(feature) << _HALF, contexts[templates[feature, 0], item])
        digests[feature] = _mix(digest, contexts[templates[feature, 1], item])


@inline
def find_weight(
    candidates: Candidates, digests: Array, candidate: int, feature: int, size: int
) -> Any:
    """Return the place of a candidate's feature in a table of `size` weights, a power of two."""
    label = np.uint64(candidates.labels[candidates.templates[feature, 2], candidate])
    return ((digests[feature] ^ label) * HASH_MULTIPLIER >> _HALF) & np.uint64(size - 1)


@kernel
def _choose_best(candidates: Candidates, weights: Array, digests: Array, best: Array) -> None:
    """Write each item's candidate with the highest sum of weights.

    Args:
        weights: int8 [power of two].
        digests: uint64 [features], scratch.
        best: int64 [items]; written.
    """
    for item in range(len(best)):
        first, end = candidates.offsets[item], candidates.offsets[item + 1]
        best[item], highest = first, -(1 << 30)
        if end - first == 1:
            continue
        hash_contexts(candidates, item, digests)
        for candidate in range(first, end):
            score = 0
            for feature in range(len(digests)):
                slot: int = find_weight(candidates, digests, candidate, feature, len(weights))
                score += weights[slot]
            if score > highest:
                best[item], highest = candidate, score


@kernel
def _write_affix_hashes(words: Strings, at_end: bool, hashes: Array) -> None:
    """Fill in `hashes`, int64 [lengths, words], from its second row on."""
    data = words.data
    for word in range(hashes.shape[1]):
        start, end, digest = words.offsets[word], words.offsets[word + 1], np.uint64(0)
        for length in range(1, len(hashes)):
            if start == end:
                hashes[length, word] = _mix(digest, 256)
                continue
            is_whole = False
            while not is_whole:
                if at_end:
                    end -= 1
                    digest, is_whole = _mix(digest, data[end]), not is_continuation(data[end])
                else:
                    digest, start = _mix(digest, data[start]), start + 1
                    is_whole = start == end or not is_continuation(data[start])
            hashes[length, word] = digest

"""The morphology model's feature templates, and the attributes of words that they read.

A template joins attributes at places, as in `tag[0] lower[-1]`. An attribute is a word source of
`features/template_sources.py`, the `tag`, or the `guess`: the analysis that the word and its tag
alone suggest. A place is an offset, or an *anchor*. Going left from a token, `left1` is the first
token, `left2` the first with another tag than that, and so on. So the nearest verb or preposition
is an anchor, whatever the tag set calls it. A bare `left` or `right` stands for each anchor on that
side, and they all share their weights.

Stored weights are found by the hashes here and in `scoring.py`, so never change what those give.
"""

import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.int_hash_table import KeyTable
from streamtag.core.kernel import kernel
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.features.template_sources import FeatureResources, is_word_source
from streamtag.features.word_normalisation import normalise_words
from streamtag.models.base import MAX_TAGS
from streamtag.models.stored_data import require

TAG, GUESS = 1, 2  # the first attributes, after one that is always 0
REACH, ANCHORS = 2, 4  # the largest offset, and the number of anchors on each side
PLACES = [
    *map(str, range(-REACH, REACH + 1)),
    *(f"{side}{rank + 1}" for side in ("left", "right") for rank in range(ANCHORS)),
]
MAX_ATOMS = 4
_ATOM = re.compile(r"(\w+)\[(-?\w+)\]")


class HashedTemplates(NamedTuple):
    """Templates in the form that kernels take. Short ones are padded with the attribute 0."""

    seeds: Array  # uint64 [templates]
    places: Array  # uint8 [templates, MAX_ATOMS]: indices into PLACES
    attributes: Array  # uint8 [templates, MAX_ATOMS]


class MorphologyFeatures:
    """A model's templates, split into those that read only the word and its tag, and the others."""

    def __init__(self, templates: Sequence[str], resources: FeatureResources) -> None:
        self.templates, self._resources = list(templates), resources
        atoms = {text: _ATOM.findall(text) for text in templates}
        of_context = [
            text
            for text in templates
            if any(place != "0" or name == "guess" for name, place in atoms[text])
        ]
        of_word = [text for text in templates if text not in of_context]
        names = ["", "tag", "guess"]
        names += (name for text in of_context for name, _ in atoms[text])
        self.context_width = len(set(names))  # The context reads only this many first attributes.
        names += (name for text in of_word for name, _ in atoms[text])
        self._names = list(dict.fromkeys(names))
        sources = self._names[GUESS + 1 :]
        require(all(map(is_word_source, sources)), "templates")
        require(all(map(resources.can_provide, sources)), "templates")
        self.word, self.context = self._compile(of_word), self._compile(of_context)

    def _compile(self, templates: Sequence[str]) -> HashedTemplates:
        seeds, rows = [], []
        for text in templates:
            atoms = _ATOM.findall(text)
            require(0 < len(atoms) <= MAX_ATOMS, "templates")
            atoms += [("", "0")] * (MAX_ATOMS - len(atoms))
            for rank in range(ANCHORS if "[left]" in text or "[right]" in text else 1):
                seeds.append(zlib.crc32(text.encode()))
                places = [place + str(rank + 1) * place.isalpha() for _, place in atoms]
                names = [self._names.index(name) for name, _ in atoms]
                rows.append([list(map(PLACES.index, places)), names])
        table = np.array(rows, np.uint8).reshape(-1, 2, MAX_ATOMS)
        return HashedTemplates(np.array(seeds, np.uint64), table[:, 0].copy(), table[:, 1].copy())

    def compute_attributes(self, words: Strings, tags: Array) -> Array:
        """Return the attributes of tagged words, as uint32 [1 + words, attributes].

        Row 0 is all zeros, and stands for a place beyond the sentence. TAG holds the tag plus 1,
        and GUESS is left for the caller to fill.
        """
        attributes = np.zeros((words.size + 1, len(self._names)), np.uint32)
        attributes[1:, TAG] = tags + 1
        sources = self._names[GUESS + 1 :]
        encoded = self._resources.encode_word_values(sources, normalise_words(words))
        for column, (values, ids) in enumerate(encoded, GUESS + 1):
            hashes = np.empty(values.size, np.uint32)
            _hash_strings(values, hashes)
            attributes[1:, column] = hashes if ids is None else hashes[ids]
        return attributes


def find_tagged_words(words: DictColumn, tags: Array) -> tuple[Strings, Array, Array]:
    """Return the word and the tag of each distinct pair, and each token's pair.

    A token whose tag is -1 has the pair -1.
    """
    table = KeyTable(np.array([-1]))
    keys = words.ids.astype(np.int64) * MAX_TAGS | tags  # A tag of -1 sets every bit.
    pairs = table.add(keys) - 1
    word_ids, pair_tags = np.divmod(table.keys[1:], MAX_TAGS)
    return words.values.take(word_ids), pair_tags, pairs


@kernel
def _hash_strings(strings: Strings, hashes: Array) -> None:
    """Write each string's FNV-1a hash into `hashes`, uint32 [strings]."""
    for index in range(len(hashes)):
        digest = np.uint32(0x811C9DC5)
        for position in range(strings.offsets[index], strings.offsets[index + 1]):
            digest = np.uint32((digest ^ strings.data[np.uint64(position)]) * 0x01000193)
        hashes[index] = digest

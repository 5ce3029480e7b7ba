"""A CRF whose graph also links each capitalised word to its last occurrence in the document."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import Array, split_rows
from streamtag.core.characters import lower_cased
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.lattice.lattice import Lattice
from streamtag.lattice.skip_links import propagate
from streamtag.models.base import About, Model, Section
from streamtag.models.linear.model import LinearModel
from streamtag.models.stored import Stored

LARGEST_LINK_WEIGHT = 8.0  # so that no product of messages leaves the range of float32
_CELLS = 1 << 21  # tokens × tags in one graph, unless a single document has more


class SkipChainModel(Model):
    reads_documents = True

    def __init__(self, about: About, linear: LinearModel, table: Array) -> None:
        """`table` [tags, tags] scores the tags of a word and of its next occurrence."""
        super().__init__(about, linear.chain)
        self.linear, self.table, self.columns = linear, table, linear.columns

    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        for lattice, links, _ in graphs(self.linear, sentences):
            yield propagate(lattice, links, self.table).lattice

    def knows(self, words: Strings) -> Array:
        return self.linear.knows(words)

    def describe(self, top: int) -> list[Section]:
        tags = self.about.tags
        strongest = np.argsort(-np.triu(self.table), axis=None, kind="stable")[:top]
        rows = [
            (tags[first], tags[second], round(float(self.table[first, second]), 2))
            for first, second in zip(*np.unravel_index(strongest, self.table.shape), strict=True)
        ]
        links = Section("Strongest links", ("tag", "tag of a repeat", "weight"), rows)
        return [*self.linear.describe(top), links]

    def to_stored(self) -> Stored:
        stored = self.linear.to_stored()
        stored.arrays["link_weights"] = self.table
        return stored

    @classmethod
    def from_stored(cls, about: About, stored: Stored) -> "SkipChainModel":
        shape, bound = (len(about.tags),) * 2, LARGEST_LINK_WEIGHT
        table = stored.array("link_weights", np.float64, shape, -bound, bound)
        return cls(about, LinearModel.from_stored(replace(about, kind="crf"), stored), table)


def graphs(linear: LinearModel, sentences: Sentences) -> Iterator[tuple[Lattice, Array, int]]:
    """For consecutive runs of whole documents: the chain's lattice, the links, the first token."""
    firsts = document_starts(sentences)
    bounds = sentences.offsets[firsts]
    word_ids = _capitalised_ids(sentences.tokens.values)
    for first, last in split_rows(bounds, _CELLS // max(linear.chain.tags, 32)):
        run = sentences.slice(firsts[first], firsts[last])
        links = repeats(word_ids[run.tokens.ids], bounds[first : last + 1] - bounds[first])
        yield _whole_lattice(linear, run), links, int(bounds[first])


def document_starts(sentences: Sentences) -> Array:
    """Each document's first sentence, then their number. Unmarked, a sentence is a document."""
    if sentences.documents is None or not len(sentences):
        return np.arange(len(sentences) + 1)
    changes = np.flatnonzero(np.diff(sentences.documents)) + 1
    return np.concatenate([[0], changes, [len(sentences)]])


def repeats(word_ids: Array, document_offsets: Array) -> Array:
    """[2, links]: each word's position and that of its next occurrence. Ids below 0 have none."""
    positions = np.flatnonzero(word_ids >= 0)
    documents = np.searchsorted(document_offsets, positions, side="right")
    keys = documents << 32 | word_ids[positions]
    order = np.argsort(keys, kind="stable")
    is_repeat = np.diff(keys[order]) == 0
    return np.stack([positions[order[:-1]][is_repeat], positions[order[1:]][is_repeat]])


def _capitalised_ids(words: Strings) -> Array:
    """One id for `Paris` and `PARIS`, and -1 for a word with no capital."""
    seen = Vocabulary()
    folded = seen.add(lower_cased(words))
    return np.where(seen.find(words) == folded, -1, folded)


def _whole_lattice(linear: LinearModel, sentences: Sentences) -> Lattice:
    scores, edge_rows = [], []
    for part in linear.lattices(sentences):
        scores.append(part.scores[part.rows])
        edge_rows.append(part.edges.rows)
    return replace(
        part,
        scores=np.concatenate(scores),
        rows=np.arange(sentences.token_count, dtype=np.int32),
        offsets=sentences.offsets,
        edges=part.edges._replace(rows=np.concatenate(edge_rows)),
    )

"""A MEMM whose P(tag | features, previous tags) comes from the user's own classifier."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.features.index import FeatureIndex
from streamtag.features.sources import Resources
from streamtag.lattice.chain import Chain, padded_rows
from streamtag.lattice.lattice import Edges, Lattice
from streamtag.models.base import About, Section
from streamtag.models.linear.layout import Layout
from streamtag.models.linear.model import FeatureModel
from streamtag.models.stored import Stored
from streamtag.models.type_cache import lattice_runs

_UNIT = 2.0**-11
_LEAST_PROBABILITY = 1e-6  # not 0, so that constraints can always be met; its log fits int16


class Design:
    """One-hot columns: the features, the last tag, and for order 2 the tag before that."""

    def __init__(self, index: FeatureIndex, tags: int, order: int) -> None:
        self.layout, self.tags, self.order = Layout.of(index, tags), tags, order

    def columns(self, rows: Array, before: Array, last: Array) -> Array:
        """[examples, any]: the columns that are 1, given each example's rows of features."""
        features = rows + last[:, None] * (self.layout.strides > 1)
        history = [self.layout.rows + last, self.layout.rows + self.tags + 1 + before]
        return np.column_stack([features, *history[: self.order]]).astype(np.int32)

    def matrix(self, columns: Array) -> Any:
        try:
            from scipy.sparse import csr_matrix
        except ImportError:
            raise StreamtagError(
                "a classifier is given SciPy sparse matrices; pip install scipy"
            ) from None
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        shape = (len(columns), self.layout.rows + self.order * (self.tags + 1))
        return csr_matrix((np.ones(columns.size, np.float32), columns.ravel(), starts), shape)


class ClassifierMemm(FeatureModel):
    is_storable = False

    def __init__(
        self,
        about: About,
        index: FeatureIndex,
        resources: Resources,
        words: Strings,
        design: Design,
        classifier: Any,
    ) -> None:
        size, pairs = len(about.tags) + 1, None if design.order == 1 else np.zeros((0, 2), np.int32)
        super().__init__(
            about,
            Chain(np.zeros((size, size), np.float32), pairs, is_local=True),
            index,
            resources,
            words,
        )
        self._design, self._classifier = design, classifier

    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        """Asks the classifier about every state at every token, so decoding is exact."""
        design, tags = self._design, self.chain.tags
        states = np.arange(len(self.chain.links.contexts))
        last, before = divmod(states, self.chain.links.memory)
        nothing = padded_rows(np.zeros((1, tags), np.float32))
        for run in lattice_runs(sentences, 4 * len(states)):
            values = self.resources.of_sentences(list(self.index.sources.values()), run)
            ids = self.index.find(values, run.offsets)
            rows = design.layout.rows_at(ids, self.index.first_slots(run.offsets)[:-1], run.offsets)
            columns = design.columns(
                rows.repeat(len(states), axis=0),
                np.tile(before, len(rows)),
                np.tile(last, len(rows)),
            )
            probabilities = (
                self._classifier.predict_proba(design.matrix(columns))
                if len(rows)
                else np.zeros((0, tags))
            )
            if (
                np.shape(probabilities) != (len(columns), tags)
                or not np.isfinite(probabilities).all()
            ):
                raise StreamtagError(
                    "predict_proba must give a finite probability for each example and tag"
                )
            scores = np.rint(np.log(np.clip(probabilities, _LEAST_PROBABILITY, 1)) / _UNIT).astype(
                np.int16
            )
            firsts = np.arange(0, len(columns), len(states), dtype=np.int32)[:, None]
            edges = Edges(
                np.ascontiguousarray(firsts), padded_rows(scores, 0), _UNIT, by_state=True
            )
            yield Lattice(
                self.chain, nothing, np.zeros(len(rows), np.int32), run.offsets, edges=edges
            )

    def describe(self, top: int) -> list[Section]:
        return [Section("Classifier", ("classifier",), [(repr(self._classifier),)])]

    def to_stored(self) -> Stored:
        raise StreamtagError(
            "this MEMM holds your own classifier, which is code, and a model file holds only data; "
            "pickle the tagger yourself if you trust the reader, or train without `classifier`"
        )

    @classmethod
    def from_stored(cls, about: About, stored: Stored) -> "ClassifierMemm":
        raise ValueError("a classifier is never stored")

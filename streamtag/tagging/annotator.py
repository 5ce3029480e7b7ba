"""One model's tags for prepared sentences, and whatever else the options ask for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.batch import Batch
from streamtag.lattice.decoders import decode
from streamtag.lattice.lattice import Lattice
from streamtag.lattice.probabilities import Probabilities, probabilities
from streamtag.lattice.search import Paths, search
from streamtag.lattice.span_query import NO_SPANS, SpanQuery
from streamtag.lattice.sums import totals_and_marginals
from streamtag.models.base import Model
from streamtag.models.spans import SpanTags, find_spans
from streamtag.tagging.options import DEFAULT_BEAM, TagOptions, constrained
from streamtag.tagging.preparing import Prepared, prepare

NO_PATH = (
    "the sentence has no possible tag sequence under this model; "
    "train with smoothing, or forbid and fix fewer tags"
)


class Decoded(NamedTuple):
    """All but the tags are None unless the options ask for them."""

    tags: Array  # int32 [tokens]
    confidence: Array | None = None  # float32 [tokens]
    nbest: Paths | None = None  # with scores of log P(tags | words)
    marginals: Array | None = None  # float32 [tokens, tags]
    span_confidence: Array | None = None  # float32, for each span that the tags mark


class Annotator:
    """Immutable: many threads may use one at once."""

    def __init__(self, model: Model, options: TagOptions) -> None:
        self.model, (self.options,) = model, options.shared_out([model])
        self.names = Strings.of(model.about.tags)
        self._chain = constrained(model.chain, model.about.tags, options.forbid)

    @property
    def span_tags(self) -> SpanTags:
        """For a model whose tags mark spans."""
        span_tags = self.model.about.span_tags
        assert span_tags is not None
        return span_tags

    def prepare(self, batch: Batch, with_tags: bool = False) -> Prepared:
        return prepare(batch, with_tags=with_tags, columns=self.options.columns(self.model))

    def tag_ids(self, prepared: Prepared, tags: Coded) -> Array:
        """Given tags as the model numbers them; nulls stay UNLABELLED."""
        return known_tag_ids(prepared, tags, self.names)

    def lattices(self, prepared: Prepared) -> Iterator[tuple[int, Lattice]]:
        """Each run's first token and its lattice, under the options' constraints.

        A fixed tag that the model lacks is meant for another model, and leaves its token free.
        """
        fixed, start = np.zeros(0, np.int32), 0
        if self.options.fixed_column:
            given = prepared.sentences.columns[self.options.fixed_column]
            fixed = given.translated(Vocabulary(self.names).find(given.values))
        words, ids = prepared.sentences.tokens
        seen = replace(prepared.sentences, tokens=Coded(self.model.as_seen(words), ids))
        for lattice in self.model.lattices(seen):
            end = start + len(lattice.rows)
            yield start, replace(lattice, chain=self._chain, fixed=fixed[start:end])
            start = end
            del lattice  # so that the next one can have its memory

    def decode(self, prepared: Prepared) -> Decoded:
        options, size = self.options, prepared.sentences.token_count
        count = options.nbest or 0
        tags, nbest = np.empty(size, np.int32), np.empty((count, size), np.int32)
        confidence = np.empty(size * options.confidence, np.float32)
        marginals = np.empty((size * options.marginals, self.names.size), np.float32)
        scores, span_confidence, impossible = [np.empty((0, count))], [np.empty(0, np.float32)], []
        for start, lattice in self.lattices(prepared):
            run = slice(start, start + len(lattice.rows))
            tags[run], found = decode(lattice, options.chosen_decoder, options.beam or DEFAULT_BEAM)
            if not found.all():
                impossible.append(start + lattice.offsets[:-1][~found])
                continue
            if options.confidence or options.marginals:
                chosen, marginals[run], of_spans = self._probabilities(lattice, tags[run])
                if options.confidence:
                    confidence[run] = chosen
                    span_confidence.append(of_spans)
            if count:
                nbest[:, run], path_scores = search(lattice, count)
                totals = np.nan_to_num(totals_and_marginals(lattice)[0], neginf=0)
                scores.append(np.minimum(path_scores - totals[:, None], 0))
            del lattice
        if impossible:
            raise prepared.fault(np.concatenate(impossible), NO_PATH)
        return Decoded(
            tags,
            confidence if options.confidence else None,
            Paths(nbest, np.concatenate(scores)) if count else None,
            marginals if options.marginals else None,
            np.concatenate(span_confidence) if options.confidence and options.entities else None,
        )

    def _probabilities(self, lattice: Lattice, tags: Array) -> Probabilities:
        query = NO_SPANS
        if self.options.confidence and self.options.entities:
            spans = find_spans(self.span_tags, tags, lattice.offsets)
            firsts = np.searchsorted(spans.starts, lattice.offsets)
            query = SpanQuery(firsts, *spans, self.span_tags.types, self._joins)
        return probabilities(lattice, tags, self.options.marginals, query)

    @cached_property
    def _joins(self) -> Array:
        """`SpanQuery.joins`, found by reading each pair of tags as a sentence."""
        count = self.names.size
        pairs = np.indices((count, count), np.int32).reshape(2, -1).T.ravel()
        spans = find_spans(self.span_tags, pairs, np.arange(0, len(pairs) + 1, 2))
        joins = np.zeros((count + 1, count), bool)
        joins.ravel()[spans.starts[spans.ends - spans.starts == 2] // 2] = True
        return joins


def known_tag_ids(prepared: Prepared, tags: Coded, names: Strings) -> Array:
    """Each tag's place among the distinct `names`; nulls stay UNLABELLED."""
    ids = tags.translated(Vocabulary(names).find(tags.values))
    if len(strange := np.flatnonzero((ids < 0) & (tags.ids >= 0))):
        name = tags.values.text(tags.ids[strange[0]])
        raise prepared.fault(
            strange, f"the model has no tag {name!r}; `streamtag inspect` lists its tags"
        )
    return ids

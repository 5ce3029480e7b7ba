"""Adds a model's tags, and whatever else the options ask for, to a batch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, list_array, offsets_from, ranges, to_arrow
from streamtag.core.errors import UsageError
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.added_columns import adding
from streamtag.formats.batches.batch import Batch
from streamtag.lattice.decoders import decode
from streamtag.lattice.lattice import Lattice
from streamtag.lattice.search import Paths, search
from streamtag.lattice.sums import totals_and_marginals
from streamtag.models.base import Model
from streamtag.models.spans import find_spans, split_tags
from streamtag.tagging.options import DEFAULT_BEAM, TagOptions, constrained
from streamtag.tagging.preparing import OnBad, Prepared, on_good_rows, prepare, tokenised
from streamtag.tagging.span_column import span_column

NO_PATH = (
    "the sentence has no possible tag sequence under this model; "
    "train with smoothing, or forbid and fix fewer tags"
)


class Decoded(NamedTuple):
    tags: Array  # int32 [tokens]
    confidence: Array | None  # float32 [tokens]
    nbest: Paths | None  # with scores of log P(tags | words)


class Annotated(NamedTuple):
    batch: Batch
    tokens: Coded  # for counting


class Annotator:
    """Immutable: many threads may use one at once."""

    def __init__(self, model: Model, options: TagOptions) -> None:
        options.check_model(model)
        self.model, self.options = model, options
        self._chain = constrained(model.chain, model.about.tags, options.forbid)
        self._names = Strings.of(model.about.tags)

    def annotate(self, batch: Batch, on_bad: OnBad = None) -> Annotated:
        from_text = batch.text_column is not None
        batch = tokenised(batch, on_bad, self.model.about.segments)
        return on_good_rows(lambda good: self._annotate(good, from_text), batch, on_bad)

    def prepare(self, batch: Batch, with_tags: bool = False) -> Prepared:
        return prepare(batch, with_tags=with_tags, columns=self.options.columns(self.model))

    def tag_ids(self, prepared: Prepared, tags: Coded) -> Array:
        """Given tags as the model numbers them; nulls stay UNLABELLED."""
        ids = tags.translated(Vocabulary(self._names).find(tags.values))
        if len(strange := np.flatnonzero((ids < 0) & (tags.ids >= 0))):
            name = tags.values.text(tags.ids[strange[0]])
            raise prepared.fault(
                strange, f"the model has no tag {name!r}; `streamtag inspect` lists its tags"
            )
        return ids

    def lattices(self, prepared: Prepared) -> Iterator[tuple[int, Lattice]]:
        """Each run's first token and its lattice, under the options' constraints."""
        fixed, start = np.zeros(0, np.int32), 0
        if self.options.fixed_column:
            fixed = self.tag_ids(prepared, prepared.sentences.columns[self.options.fixed_column])
        for lattice in self.model.lattices(prepared.sentences):
            end = start + len(lattice.rows)
            yield start, replace(lattice, chain=self._chain, fixed=fixed[start:end])
            start = end

    def decode(self, prepared: Prepared) -> Decoded:
        options, size = self.options, prepared.sentences.token_count
        tags = np.empty(size, np.int32)
        confidence = np.empty(size, np.float32) if options.confidence else None
        count = options.nbest or 0
        nbest, scores, impossible = np.empty((count, size), np.int32), [np.empty((0, count))], []
        for start, lattice in self.lattices(prepared):
            run = slice(start, start + len(lattice.rows))
            tags[run], found = decode(lattice, options.chosen_decoder, options.beam or DEFAULT_BEAM)
            if not found.all():
                impossible.append(start + lattice.offsets[:-1][~found])
            elif options.confidence or count:
                totals, marginals = totals_and_marginals(lattice)
                if confidence is not None:
                    confidence[run] = np.minimum(marginals[np.arange(len(marginals)), tags[run]], 1)
                if count:
                    nbest[:, run], path_scores = search(lattice, count)
                    scores.append(
                        np.minimum(path_scores - np.nan_to_num(totals, neginf=0)[:, None], 0)
                    )
        if impossible:
            raise prepared.fault(np.concatenate(impossible), NO_PATH)
        return Decoded(tags, confidence, Paths(nbest, np.concatenate(scores)) if count else None)

    def _annotate(self, batch: Batch, from_text: bool) -> Annotated:
        about, prepared = self.model.about, self.prepare(batch)
        sentences, offsets, valid = prepared
        decoded = self.decode(prepared)
        if about.segments and from_text:
            return Annotated(self._segmented(batch, prepared, decoded.tags), sentences.tokens)
        added = {"tags": Coded(self._names, decoded.tags).to_arrow(offsets, valid)}
        if decoded.confidence is not None:
            added["confidence"] = list_array(offsets, to_arrow(decoded.confidence), valid)
        if decoded.nbest is not None:
            added["nbest"] = self._nbest_column(prepared, decoded.nbest)
        if self.options.spans and (span_tags := split_tags(about.tags)):
            spans = find_spans(span_tags, decoded.tags, sentences.offsets)
            added["spans"] = span_column(batch, prepared, spans, span_tags.names, from_text)
        for name, column in added.items():
            batch = adding(batch, name, column)
        return Annotated(
            replace(batch, tag_column="tags", tag_origin=about.tag_column), sentences.tokens
        )

    def _segmented(self, batch: Batch, prepared: Prepared, tags: Array) -> Batch:
        from streamtag.tagging.segmentation import joined_into_words

        span_tags = split_tags(self.model.about.tags)
        if span_tags is None or self.options.confidence or self.options.nbest or self.options.spans:
            raise UsageError(
                "segmenting raw text gives words alone; leave out --confidence, --nbest and --spans"
            )
        return joined_into_words(
            batch, prepared, find_spans(span_tags, tags, prepared.sentences.offsets)
        )

    def _nbest_column(self, prepared: Prepared, paths: Paths) -> pa.Array:
        offsets = prepared.sentences.offsets
        if offsets is not prepared.row_offsets:
            raise UsageError(
                "n-best needs one sentence a row, and these rows are documents; leave out --nbest"
            )
        lengths = np.diff(offsets)
        sentences, ranks = np.nonzero((paths.scores > -np.inf) & (lengths > 0)[:, None])
        tags = paths.tags.ravel()[
            ranges(ranks * offsets[-1] + offsets[sentences], lengths[sentences])
        ]
        fields = [
            list_array(offsets_from(lengths[sentences]), self._names.take(tags).to_arrow()),
            to_arrow(paths.scores[sentences, ranks]),
        ]
        rows = np.searchsorted(sentences, np.arange(len(offsets)))
        return list_array(
            rows, pa.StructArray.from_arrays(fields, ["tags", "score"]), prepared.valid
        )

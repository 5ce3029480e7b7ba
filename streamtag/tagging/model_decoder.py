"""Decodes encoded sentences with one model: the tags, and the probabilities that were asked for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, concat_ranges, find_rows, lengths_to_offsets
from streamtag.core.messages import Message
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.batch import Batch
from streamtag.lattice.beam_search import BestPaths, search_paths
from streamtag.lattice.decoders import decode
from streamtag.lattice.forward_backward import compute_marginals
from streamtag.lattice.lattice import FREE, Lattice
from streamtag.lattice.posteriors import Posteriors, compute_posteriors
from streamtag.lattice.span_query import NO_SPANS, SpanQuery
from streamtag.models.base import Model
from streamtag.models.spans import Spans, SpanTags, find_spans
from streamtag.models.value_model import ValueModel
from streamtag.tagging.decoded_batch import DecodedBatch, DecoderOutput
from streamtag.tagging.encoding import EncodedBatch, encode_batch
from streamtag.tagging.forced_spans import NOTHING_FORCED, ForcedSpans, SpanForcer, allow_all_tags
from streamtag.tagging.options import DEFAULT_BEAM, TagOptions, forbid_pairs, takes_names
from streamtag.tagging.separators import (
    NO_SEPARATORS,
    STOPS_AT_SEPARATORS,
    Separators,
    mark_separators,
)

if TYPE_CHECKING:
    from streamtag.tagging.name_matching import NameMatcher

_NO_PATH = Message(
    "the sentence has no possible tag sequence under this model",
    "train with smoothing",
    "forbid and fix fewer tags",
)


class ModelDecoder:
    """One model with its decoding options. It is immutable, so many threads may use it at once.

    `matcher` finds `options.names` among the tokens. It is ignored if the model takes no names.
    """

    def __init__(
        self, model: Model, options: TagOptions, matcher: "NameMatcher | None" = None
    ) -> None:
        self.model = model
        [self.options] = options.split_by_model([model])
        # The model whose lattices are decoded. Forced spans may add to its tags.
        self._base = model.base if isinstance(model, ValueModel) else model
        self._chain = forbid_pairs(self._base.chain, self._base.metadata.tags, options.forbid)
        is_marked = bool(model.metadata.training.get(STOPS_AT_SEPARATORS))
        self._stops_at_separators = is_marked and takes_names(model)
        self._forcer = None
        tags, self.span_tags = model.metadata.tags, model.metadata.span_tags
        if self.options.names or self._base is not model or self._stops_at_separators:
            assert matcher or not self.options.names
            spelling = self.options.spell_spans(model)
            values = model.value_types if isinstance(model, ValueModel) else ()
            matcher = matcher if self.options.names else None
            self._forcer = SpanForcer(spelling, self._chain.tag_count, matcher, values)
            tags, self.span_tags = spelling.tags, spelling.span_tags
        self.tag_names = Strings.from_texts(tags)

    def prepare(self, batch: Batch, with_tags: bool = False) -> EncodedBatch:
        """Encode a tokenised batch, with the further columns that the model and the options
        read.
        """
        return encode_batch(
            batch, with_tags=with_tags, columns=self.options.list_extra_columns(self.model)
        )

    def build_lattices(self, encoded: EncodedBatch) -> Iterator[tuple[int, Lattice]]:
        """Yield the lattices for runs of sentences, each with the position of its first token."""
        return self._build_lattices(self.model, encoded.sentences, self._read_fixed_tags(encoded))

    def _build_lattices(
        self, model: Model, sentences: Sentences, fixed: Array
    ) -> Iterator[tuple[int, Lattice]]:
        """Yield the lattices of `model` as `build_lattices` does, with these `fixed` tags."""
        (words, ids), start = sentences.tokens, 0
        normalised = replace(sentences, tokens=DictColumn(model.normalise_words(words), ids))
        for lattice in model.build_lattices(normalised):
            end = start + len(lattice.rows)
            yield start, replace(lattice, chain=self._chain, fixed=fixed[start:end])
            start = end
            del lattice  # so that the next one can have its memory

    def _read_fixed_tags(self, encoded: EncodedBatch) -> Array:
        """Return the fixed tags as `Lattice.fixed` holds them.

        A fixed tag that the model lacks is meant for another model, and leaves its token free.
        """
        if not self.options.fixed_column:
            return np.zeros(0, np.int32)
        fixed = encoded.sentences.columns[self.options.fixed_column]
        return fixed.map_ids(Vocabulary(self.tag_names).find(fixed.values))

    def decode_batch(
        self, batch: Batch, texts: pa.Array | None, encoded: EncodedBatch
    ) -> DecodedBatch:
        """Decode a tokenised batch, whose tokens were cut from `texts` unless that is None."""
        marked, separators = encoded, NO_SEPARATORS
        if texts is not None and self._stops_at_separators:
            marked, separators = mark_separators(batch, texts, encoded)
        output = self.decode(marked, separators).without_tokens(separators.commas)
        return DecodedBatch(
            batch, texts, encoded, output, self.tag_names, self.span_tags, self.model
        )

    def decode(
        self, encoded: EncodedBatch, separators: Separators = NO_SEPARATORS
    ) -> DecoderOutput:
        """Decode every sentence. Raise a `RowError` for those that have no possible path."""
        options, sentences = self.options, encoded.sentences
        token_count, path_count = sentences.token_count, options.nbest or 0
        tags = np.empty(token_count, np.int32)
        # An array that was not asked for has no rows.
        confidence = np.empty(token_count * options.confidence, np.float32)
        marginals = np.empty((token_count * options.marginals, self.tag_names.size), np.float32)
        nbest_tags = np.empty((path_count, token_count), np.int32)
        nbest_scores = [np.empty((0, path_count))]
        span_confidence = [np.empty(0, np.float32)]
        impossible = []  # a token of each sentence without a path
        fixed, forcer = self._read_fixed_tags(encoded), self._forcer
        all_forced = forcer.find(sentences, separators, fixed) if forcer else NOTHING_FORCED
        for start, lattice in self._build_lattices(self._base, sentences, fixed):
            run = slice(start, start + len(lattice.rows))
            lattice, forced, path, found = self._search(lattice, all_forced.cut(run))
            if not found.all():
                impossible.append(start + lattice.offsets[:-1][~found])
                continue
            tags[run] = path
            if path_count:
                nbest_tags[:, run], path_scores = search_paths(lattice, path_count)
                log_partitions = np.nan_to_num(compute_marginals(lattice)[0], neginf=0)
                nbest_scores.append(np.minimum(path_scores - log_partitions[:, None], 0))
            if forcer:
                for written in (tags[run], *nbest_tags[:, run]):
                    forcer.write_tags(written, forced, lattice.offsets)
            if options.confidence or options.marginals:
                posteriors = self._compute_probabilities(lattice, path, forced, tags[run])
                if options.marginals:
                    marginals[run] = posteriors.marginals
                if options.confidence:
                    confidence[run] = posteriors.chosen
                    span_confidence.append(posteriors.spans)
            del lattice  # so that the next one can have its memory
        if forcer and len(fixed) and not impossible:  # The lattices cannot check the added tags.
            impossible = [np.flatnonzero((fixed != FREE) & (fixed != tags))]
        if any(map(len, impossible)):
            raise encoded.make_row_error(np.concatenate(impossible), _NO_PATH)
        return DecoderOutput(
            tags,
            confidence if options.confidence else None,
            BestPaths(nbest_tags, np.concatenate(nbest_scores)) if path_count else None,
            marginals if options.marginals else None,
            np.concatenate(span_confidence) if options.confidence and options.entities else None,
        )

    def _search(
        self, lattice: Lattice, forced: ForcedSpans
    ) -> tuple[Lattice, ForcedSpans, Array, Array]:
        """Decode a lattice around its forced spans.

        Returns:
            The constrained lattice, the spans that hold, each token's tag with those spans outside,
            and whether each sentence has a path.
        """
        decoder, beam = self.options.chosen_decoder, self.options.beam or DEFAULT_BEAM
        if not len(forced.starts):
            return lattice, forced, *decode(lattice, decoder, beam)
        assert self._forcer is not None
        if self._base.is_generative:
            lattice = allow_all_tags(lattice, forced)
        outside, holds = self._forcer.outside, ~forced.is_weak
        lattice = self._forcer.fix_outside(lattice, forced.take(holds))
        path, found = decode(lattice, decoder, beam)
        # Forcing one weak span may shorten the name around another, which must then be forced too.
        while found.all() and not holds.all():
            undecided = np.flatnonzero(~holds)
            weak = forced.take(undecided)
            is_alone = ~weak.is_within(self._find_names_around(weak.tokens, path, lattice.offsets))
            holds[undecided[is_alone]] = True
            tokens = weak.take(is_alone).tokens
            lattice.fixed[tokens] = outside
            if decoder == "viterbi":  # The best path stays the best where it already agrees.
                tokens = tokens[path[tokens] != outside]
            if not len(tokens):
                break
            sentences = find_rows(lattice.offsets, tokens)
            taken, positions = lattice.take_sentences(sentences)
            path[positions], found[sentences] = decode(taken, decoder, beam)
        return lattice, forced.take(holds), path, found

    def _find_names_around(self, tokens: Array, path: Array, offsets: Array) -> Spans:
        """Return the spans of `path` in the sentences where one of `tokens` lies in a span."""
        span_tags = self._base_span_tags
        sentences = find_rows(offsets, tokens[path[tokens] != span_tags.outside])
        lengths = offsets[sentences + 1] - offsets[sentences]
        positions = concat_ranges(offsets[sentences], lengths)
        starts, ends, types = find_spans(span_tags, path[positions], lengths_to_offsets(lengths))
        return Spans(positions[starts], positions[ends - 1] + 1, types)

    @property
    def _base_span_tags(self) -> SpanTags:
        span_tags = self._base.metadata.span_tags
        assert span_tags is not None
        return span_tags

    def _compute_probabilities(
        self, lattice: Lattice, path: Array, forced: ForcedSpans, tags: Array
    ) -> Posteriors:
        """Run forward-backward for the probabilities of the tags, and of their spans if asked for.

        `tags` is the lattice's `path` with the `forced` spans written over it.
        """
        query, with_marginals = NO_SPANS, self.options.marginals
        if self.options.confidence and self.options.entities:
            spans = find_spans(self._base_span_tags, path, lattice.offsets)
            firsts = np.searchsorted(spans.starts, lattice.offsets)
            query = SpanQuery(firsts, *spans, self._base_span_tags.types, self._continues_span)
        if self._forcer is None:
            return compute_posteriors(lattice, path, with_marginals, query)
        with_marginals |= self._forcer.spelling.parts_by_context
        chosen, marginals, of_spans = compute_posteriors(lattice, path, with_marginals, query)
        chosen[forced.tokens] = 1
        if with_marginals:
            marginals = self._forcer.build_marginals(marginals, forced, lattice.offsets)
            chosen = marginals[np.arange(len(tags)), tags]
        if query is not NO_SPANS:
            places = np.searchsorted(query.starts, forced.named.starts)
            of_spans = np.insert(of_spans, places, 1)
        return Posteriors(chosen, marginals, of_spans)

    @cached_property
    def _continues_span(self) -> Array:
        """Whether the second tag of a pair continues the span of the first, as bool [tags + 1,
        tags].

        The table is found by reading each pair of tags as a sentence.
        """
        count = self._chain.tag_count
        pairs = np.indices((count, count), np.int32).reshape(2, -1).T.ravel()
        spans = find_spans(self._base_span_tags, pairs, np.arange(0, len(pairs) + 1, 2))
        joins = np.zeros((count + 1, count), bool)
        joins.ravel()[spans.starts[spans.ends - spans.starts == 2] // 2] = True
        return joins


def look_up_tag_ids(encoded: EncodedBatch, tags: DictColumn, names: Strings) -> Array:
    """Return each token's index in the tag set `names`, or raise for a tag that is not in it.

    A null tag stays `UNLABELLED`.
    """
    ids = tags.map_ids(Vocabulary(names).find(tags.values))
    if len(unknown := np.flatnonzero((ids < 0) & (tags.ids >= 0))):
        name = tags.values.get_text(tags.ids[unknown[0]])
        raise encoded.make_row_error(
            unknown, f"the model has no tag {name!r}", "`streamtag inspect` lists its tags"
        )
    return ids

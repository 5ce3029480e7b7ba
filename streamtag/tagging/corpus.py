"""A corpus in any form that users give it, read as a stream of batches or of encoded sentences."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.errors import StreamtagError, without_secrets
from streamtag.core.messages import Option, OptionList, Phrase, Text
from streamtag.core.sentences import Sentences
from streamtag.features.word_normalisation import normalise_sentences
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.reading import read_arrow, read_files, read_inputs
from streamtag.formats.storage.input_files import InputFile
from streamtag.models.spans import build_span_tags
from streamtag.tagging.corpus_statistics import CorpusStatistics
from streamtag.tagging.encoding import NO_COLUMNS, apply_to_good_rows, encode_batch, tokenise_if_raw
from streamtag.tagging.span_alignment import SpanAligner
from streamtag.tagging.table_conversion import as_arrow, to_string_lists
from streamtag.tagging.tag_bigrams import TagBigrams

if TYPE_CHECKING:
    from streamtag.tagging.lexical_labels import LexicalSample
    from streamtag.tokeniser.learned.learner import TokeniserLearner
    from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser

_SENTENCES_PER_BATCH = 16_384
_PEEKED_TOKENS = 1 << 17


class CorpusFindings(NamedTuple):
    """What a Dask worker found out while it read its part of a corpus."""

    statistics: CorpusStatistics
    token_origin: str | None
    tag_origin: str | None
    tokeniser_learner: "TokeniserLearner | None"
    lexical_sample: "LexicalSample | None"


class Corpus:
    """A corpus for training or evaluation. It may be standard input, so read it only once.

    Args:
        data: A path, a list of paths, an Arrow or Polars table or stream, or an iterable of token
            lists or of (tokens, tags) pairs.
        options: How to read it.
        may_segment: Read text without tags as characters, each tagged by its place in a word.
        tokeniser: Cuts raw text. Without one, the English rules do.
        tokeniser_learner: Is shown every batch, to learn a tokeniser from a treebank.
        lexical_sample: Is shown the batches of `read_sentences`, for their lemmas and morphology.
        plain_forms: Make `read_sentences` normalise words, as `word_normalisation.py` does.
        named_scheme: The tagging scheme that the user named, if any.
        on_read: Is called once, when the whole corpus has been read. Only with it are
            `statistics` gathered.
    """

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        *,
        may_segment: bool = False,
        tokeniser: "LearnedTokeniser | None" = None,
        tokeniser_learner: "TokeniserLearner | None" = None,
        lexical_sample: "LexicalSample | None" = None,
        plain_forms: bool = False,
        named_scheme: str | None = None,
        on_read: "Callable[[Corpus], None] | None" = None,
    ) -> None:
        self.data: Any = [data] if isinstance(data, str | os.PathLike) else as_arrow(data)
        self.is_files = _is_list_of(self.data, str | os.PathLike)
        self.name = _name_inputs(self.data) if self.is_files else "the data"
        self.options = options
        self.tokeniser_learner = tokeniser_learner
        self.lexical_sample = lexical_sample
        self.plain_forms = plain_forms
        self.named_scheme = named_scheme
        self._may_segment = may_segment
        self._tokeniser = tokeniser
        self._on_read = on_read
        self._peeked_batches: Iterator[Batch] | None = None
        self._recorded: list[Sentences] = []
        self._tokens_to_record = 0
        # Reading fills these in. The origins are the columns' names as the file knows them.
        self.tag_origin: str | None = None
        self.token_origin: str | None = None
        self.is_segmented = False
        self.fraction: float | None = None  # the share of the input that has been read
        self.statistics = CorpusStatistics()

    def peek_tags(self, columns: Iterable[str]) -> TagBigrams:
        """Count the tags of the first batches, which the next read gives again with `columns`."""
        batches, peeked, bigrams = self.read_batches(columns), [], TagBigrams()
        ignore_bad = self.options.on_bad and (lambda _: None)  # bad rows will be met again
        encode = partial(encode_batch, with_tags=True)
        for batch in batches:
            peeked.append(batch)
            sentences = apply_to_good_rows(encode, batch, ignore_bad).sentences
            assert sentences.tags is not None
            bigrams.add(sentences.tags, sentences.offsets)
            if bigrams.token_count >= _PEEKED_TOKENS:
                break
        self._peeked_batches = itertools.chain(peeked, batches)
        return bigrams

    def record_first_sentences(self, token_count: int) -> list[Sentences]:
        """Return a list that reading fills with batches, until it holds `token_count` tokens."""
        self._tokens_to_record = token_count
        return self._recorded

    def choose_scheme(self, tags: Sequence[str]) -> str | None:
        """Return the tagging scheme for a model that has these tags and learned this corpus."""
        scheme = self.statistics.bigrams.choose_scheme(self.named_scheme)
        if scheme is not None and build_span_tags(tags, scheme) is None:
            raise StreamtagError(
                f"{self.name}: no tag marks a span as {scheme} does",
                Phrase("name integer tags with ", Option("tag_names")),
                Phrase("check ", OptionList("scheme", "tag_column")),
            )
        return scheme

    def read_batches(self, columns: Iterable[str] = ()) -> Iterator[Batch]:
        """Yield tokenised batches, which have tags too if the options say `labelled`."""
        if self._peeked_batches is not None:
            return self._peeked_batches
        needs_tags = self.options.labelled and not self._may_segment
        options = replace(self.options, extra_columns=tuple(columns), labelled=needs_tags)
        if self.tokeniser_learner:
            options = replace(options, keep_source=True)
        if self.lexical_sample:
            options = replace(options, lexical_columns=self.lexical_sample.reader.names)
        return self._tokenise(self._read(options))

    def _read(self, options: ReadOptions) -> Iterator[Batch]:
        if self.is_files:
            return read_inputs(self.data, options)
        if _is_list_of(self.data, InputFile):  # a Dask worker's share of the inputs
            return read_files(self.data, options)
        is_arrow = hasattr(self.data, "__arrow_c_stream__")
        return read_arrow(self.data if is_arrow else to_record_batches(self.data), options)

    def _tokenise(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Tokenise any raw text in `batches`, and turn any character spans of it into tags."""
        aligner, on_bad = SpanAligner(), self.options.on_bad
        tokenise = partial(tokenise_if_raw, on_bad=on_bad, tokeniser=self._tokeniser)
        for batch in batches:
            self.tag_origin = self.tag_origin or batch.tag_origin
            self.token_origin = self.token_origin or batch.token_origin
            self.fraction = batch.fraction
            if self.tokeniser_learner:
                self.tokeniser_learner.add(batch)
            if self._may_segment and batch.tag_column is None and batch.span_column is None:
                from streamtag.tagging.segmentation import label_characters

                self.is_segmented = True
                yield apply_to_good_rows(label_characters, batch, on_bad)
            else:
                yield aligner.align(batch, tokenise)
        aligner.log_warnings()

    def read_sentences(
        self, columns: Mapping[str, Text] = NO_COLUMNS, fully_labelled: bool = False
    ) -> Iterator[Sentences]:
        """Yield the sentences of each batch, with tags if the options say `labelled`.

        `columns` maps each further per-token column to what needs it. With `fully_labelled`, a
        sentence with an untagged token is a bad record.
        """
        encode = partial(self._encode, columns=columns, fully_labelled=fully_labelled)
        for batch in self.read_batches(columns):
            sentences = apply_to_good_rows(encode, batch, self.options.on_bad)
            if self._tokens_to_record > 0:
                self._recorded.append(sentences)
                self._tokens_to_record -= sentences.token_count
            yield sentences
        self.finish()

    def _encode(self, batch: Batch, columns: Mapping[str, Text], fully_labelled: bool) -> Sentences:
        """Encode one batch, check its tags and add it to the statistics."""
        encoded = encode_batch(batch, with_tags=self.options.labelled, columns=columns)
        tags = encoded.sentences.tags
        if fully_labelled and tags is not None and len(untagged := np.flatnonzero(tags.ids < 0)):
            raise encoded.make_row_error(
                untagged,
                "a token has no tag",
                "give it one",
                Phrase("use ", Option("kind", "crf"), ", which can do without"),
            )
        if self._on_read:
            self.statistics.add(batch, encoded)
        if self.lexical_sample and not self.is_segmented:
            self.lexical_sample.add(batch, encoded)
        return normalise_sentences(encoded.sentences) if self.plain_forms else encoded.sentences

    def read_all_labelled(self, columns: Mapping[str, Text] = NO_COLUMNS) -> list[Sentences]:
        """Read the whole corpus into memory, as for a dev set. Some token must have a tag."""
        parts = list(self.read_sentences(columns))
        if not any(part.tags is not None and (part.tags.ids >= 0).any() for part in parts):
            raise self.make_no_labels_error()
        return parts

    @property
    def findings(self) -> CorpusFindings:
        """What reading has found out so far, in a form that can be pickled."""
        return CorpusFindings(
            self.statistics,
            self.token_origin,
            self.tag_origin,
            self.tokeniser_learner,
            self.lexical_sample,
        )

    def merge_findings(self, part: CorpusFindings, fraction: float) -> None:
        """Add the next part's findings, as if it had been read here. Call `finish` at the end."""
        self.token_origin = self.token_origin or part.token_origin
        self.tag_origin = self.tag_origin or part.tag_origin
        self.fraction = fraction
        self.statistics.merge(part.statistics)
        if self.tokeniser_learner and part.tokeniser_learner:
            self.tokeniser_learner.merge(part.tokeniser_learner)
        if self.lexical_sample and part.lexical_sample:
            self.lexical_sample.merge(part.lexical_sample)

    def finish(self) -> None:
        """Call `on_read`, if that has not been done yet."""
        on_read, self._on_read = self._on_read, None
        if on_read:
            on_read(self)

    def make_no_labels_error(self) -> StreamtagError:
        return StreamtagError(
            f"{self.name}: no token has a tag",
            "check the file",
            Phrase("check ", Option("tag_column")),
        )


def _name_inputs(paths: Sequence[Any]) -> str:
    """Return what messages call a corpus of these files."""
    first = without_secrets(str(paths[0]))
    name = "standard input" if first == "-" else first
    return f"{name}, ..." if len(paths) > 1 else name


def _is_list_of(data: Any, kind: Any) -> bool:
    is_list = isinstance(data, list | tuple) and len(data) > 0
    return is_list and all(isinstance(item, kind) for item in data)


def to_record_batches(sentences: Iterable[Any]) -> Iterator[pa.RecordBatch]:
    """Convert token lists or (tokens, tags) pairs to record batches, of which there is at least
    one.
    """
    remaining = iter(sentences)
    for first in itertools.count(0, _SENTENCES_PER_BATCH):
        chunk = list(itertools.islice(remaining, _SENTENCES_PER_BATCH))
        if first and not chunk:
            return
        if chunk and isinstance(chunk[0], pa.RecordBatch):
            yield from itertools.chain(chunk, remaining)
            return
        if chunk and all(map(_is_pair, chunk)):
            tokens, tags = zip(*chunk, strict=True)
            yield pa.record_batch(
                {"tokens": to_string_lists(tokens, first), "tags": to_string_lists(tags, first)}
            )
        else:
            yield pa.record_batch({"tokens": to_string_lists(chunk, first)})


def _is_pair(item: Any) -> bool:
    return (
        isinstance(item, list | tuple)
        and len(item) == 2
        and isinstance(item[0], list | tuple | np.ndarray)
    )

"""Tags one batch: tokenises it once, decodes it with every model, and adds their columns."""

import itertools
import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from streamtag.core.arrays import Array
from streamtag.core.errors import UsageError
from streamtag.core.messages import Message, Option, OptionList, Phrase, Text
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.added_columns import add_column
from streamtag.formats.batches.batch import BATCH_TOKENS, Batch, ReadOptions
from streamtag.formats.batches.columns import extract_field
from streamtag.models.base import Model
from streamtag.models.spans import find_spans
from streamtag.tagging.encoding import (
    BadRecordHandler,
    EncodedBatch,
    apply_to_good_rows,
    encode_batch,
    tokenise_if_raw,
)
from streamtag.tagging.entity_rows import gather_entities
from streamtag.tagging.model_decoder import ModelDecoder, look_up_tag_ids
from streamtag.tagging.options import TagOptions
from streamtag.tagging.output_columns import (
    OUTPUT_COLUMNS,
    PROBABILITIES,
    SPANS,
    TAG_COLUMN,
    OutputColumn,
)

UNNAMED = ""  # the name of a lone model, whose columns are `tags`, `confidence` and so on
TOKENISER_COLUMNS = ("tokens", "starts", "ends", "sentence_starts")
_ENTITIES = next(column for column in OUTPUT_COLUMNS if column.name == "entities")


class TaggedBatch(NamedTuple):
    """A batch with its added columns, and its tokens, which a job counts."""

    batch: Batch
    tokens: DictColumn
    row_offsets: Array  # int64 [rows + 1]: where each row starts in `tokens`


class _ModelPlan(NamedTuple):
    """One model's decoder, and the columns to build from it by their names in the output."""

    decoder: ModelDecoder
    columns: dict[str, OutputColumn]


def _name_column(model_name: str, column: OutputColumn) -> str:
    """Return a column's name in the output: `pos` and `pos_confidence` for a model named `pos`."""
    if model_name == UNNAMED:
        return column.name
    return model_name if column is TAG_COLUMN else f"{model_name}_{column.name}"


def _choose_entity_model(models: Mapping[str, Model], options: TagOptions) -> str:
    """Return the name of the model whose entities become rows, if the options allow such rows."""
    option = Option("row_per_entity")
    for column in options.columns:
        if column.name not in ("entities", "confidence"):
            raise UsageError(
                Phrase("the rows of ", option, " have no place for ", Option(column.name)),
                "leave out one of the two",
            )
    names = [
        name
        for name, model in models.items()
        if SPANS.is_met(model) and not model.metadata.segments
    ]
    if not names:
        raise SPANS.make_error(next(iter(models.values())), "row_per_entity")
    if len(names) > 1:
        raise UsageError(
            Phrase(option, f" takes one model of entities, and not {' and '.join(names)}"),
            "tag with each in a run of its own",
        )
    if options.confidence and not PROBABILITIES.is_met(models[names[0]]):
        raise PROBABILITIES.make_error(models[names[0]], "confidence")
    return names[0]


def _is_empty_file(batch: Batch) -> bool:
    """Return whether a batch stands for a file with no rows, whose columns are not known."""
    is_blank = batch.format and not batch.rows.num_rows and not batch.token_origin
    return bool(is_blank) and batch.rows.schema.names == ["tokens"]


class BatchTagger:
    """Adds the columns of one or more models to batches. Many threads may use one at once.

    If `select` names any columns, the others are not computed, and are added with the null type.
    With `row_per_entity`, the results are `GatheredEntities`, for an `EntityExpander`.
    """

    def __init__(
        self, models: Mapping[str, Model], options: TagOptions, select: Collection[str] = ()
    ) -> None:
        self._entity_column, self._written = None, select
        if options.row_per_entity:
            options = replace(options, entities=True)
            self._entity_column = _name_column(_choose_entity_model(models, options), _ENTITIES)
            select = [self._entity_column]
        self.models, self.options, self._select = models, options, select
        self._text_batches = itertools.count()
        model_options = options.split_by_model(list(models.values()))
        self._matcher = options.get_name_matcher(next(iter(models.values())))
        self._plans = list(map(self._plan_model, models, model_options))
        self.model_columns = added = [name for plan in self._plans for name in plan.columns]
        for name in added:
            if name in TOKENISER_COLUMNS or added.count(name) > 1:
                raise UsageError(f"two added columns would be called {name!r}", "rename the model")
        # Formats such as CoNLL have room for one column of tags, and for its confidence.
        self.table_columns = [name for name in added[1:] if name != "confidence"]
        if options.row_per_entity:
            self.model_columns, self.table_columns = [], ["a row for each entity"]
        self.extra_columns: dict[str, Text] = {}
        for model in models.values():
            self.extra_columns |= options.list_extra_columns(model)

    @property
    def first_model(self) -> Model:
        """The model whose tokeniser cuts raw text for all of them."""
        return self._plans[0].decoder.model

    def _plan_model(self, model_name: str, options: TagOptions) -> _ModelPlan:
        """Name a model's columns, and make a decoder that computes only the selected ones."""
        columns = {
            _name_column(model_name, column): column for column in (TAG_COLUMN, *options.columns)
        }
        needed: set[str] = set()
        for name, column in columns.items():
            if self._is_selected(name):
                needed.update((column.name, *column.also_uses))
        options = options.with_only_columns(needed)
        return _ModelPlan(ModelDecoder(self.models[model_name], options, self._matcher), columns)

    def _is_selected(self, name: str) -> bool:
        return not self._select or name in self._select

    def adapt_read_options(
        self, options: ReadOptions, batch_tokens: int = BATCH_TOKENS
    ) -> ReadOptions:
        """Return `options` adapted to these models. Where they differ, the first one decides."""
        for decoder, _ in reversed(self._plans):
            options = decoder.options.adapt_read_options(options, decoder.model, batch_tokens)
        return replace(options, extra_columns=tuple(self.extra_columns))

    def tag_batch(self, batch: Batch, on_bad: BadRecordHandler = None) -> TaggedBatch:
        """Tokenise `batch` if it is raw text, and add the columns. Bad rows go to `on_bad`."""
        if self.options.entities and _is_empty_file(batch):
            rows = pa.RecordBatch.from_arrays([pa.nulls(0, pa.string())], ["text"])
            batch = replace(batch, rows=rows, text_column="text")
        # The text column may be renamed to make way for one of ours, but it keeps its index.
        text_index = None
        if batch.text_column is not None:
            text_index = batch.rows.schema.names.index(batch.text_column)
            self._warn_of_other_tokenisers()
        elif self.options.entities:
            raise UsageError(
                f"{batch.input_name}: entities count the characters of raw text, "
                "and this has tokens",
                Phrase("name the text with ", Option("text_column")),
                Phrase("use ", Option("spans")),
            )
        first, abbreviations = self.first_model, self.options.abbreviations
        tokenised = tokenise_if_raw(
            batch, on_bad, first.metadata.segments, self._matcher or first.tokeniser, abbreviations
        )
        add_columns = partial(self._add_columns, text_index=text_index)
        tagged = apply_to_good_rows(add_columns, tokenised, on_bad)
        if self._entity_column is None:
            return tagged
        gathered = gather_entities(batch, tagged.batch, self._entity_column, self._written)
        return tagged._replace(batch=gathered)

    def _warn_of_other_tokenisers(self) -> None:
        """Warn, on the first batch of raw text, of each model that was trained on other tokens."""
        if next(self._text_batches):
            return
        (first_name, first), *others = self.models.items()
        for name, model in others:
            if (
                model.tokeniser != first.tokeniser
                or model.metadata.segments != first.metadata.segments
            ):
                message = Message(
                    f"the model {name!r} expects other tokens than {first_name!r}, "
                    "whose tokeniser cuts the text",
                    "for its best accuracy, tag with it in a run of its own",
                )
                logging.getLogger("streamtag").warning(message)

    def _add_columns(self, batch: Batch, text_index: int | None) -> TaggedBatch:
        """Decode a tokenised batch with each model in turn, and add that model's columns."""
        plans, texts = self._plans, None
        if text_index is not None:
            texts = extract_field(batch.rows.column(text_index), batch.text_field)
            if self.first_model.metadata.segments:
                segmented, plans = self._segment_words(batch), plans[1:]
                if not plans:
                    return segmented
                batch = segmented.batch
        encoded = encode_batch(batch, columns=self.extra_columns)
        self._check_fixed_tags(encoded)
        tagged = batch
        for decoder, columns in plans:
            if any(map(self._is_selected, columns)):
                decoded = decoder.decode_batch(batch, texts, encoded)
            for name, column in columns.items():
                values = (
                    column.build(decoded) if self._is_selected(name) else pa.nulls(len(batch.rows))
                )
                tagged = add_column(tagged, name, values)
        # Formats with one column of tags write those of the first model.
        decoder, columns = plans[0]
        tagged = replace(
            tagged, tag_column=next(iter(columns)), tag_origin=decoder.model.metadata.tag_column
        )
        return TaggedBatch(tagged, encoded.sentences.tokens, encoded.row_offsets)

    def _check_fixed_tags(self, encoded: EncodedBatch) -> None:
        """Raise a `RowError` for a fixed tag that none of the models has."""
        if self.options.fixed_column:
            tags = [tag for model in self.models.values() for tag in model.metadata.tags]
            fixed = encoded.sentences.columns[self.options.fixed_column]
            look_up_tag_ids(encoded, fixed, Strings.from_texts(dict.fromkeys(tags)))

    def _segment_words(self, batch: Batch) -> TaggedBatch:
        """Join the batch's characters into words with the first model, for the others to tag."""
        from streamtag.tagging.segmentation import join_into_words

        decoder, columns = self._plans[0]
        span_tags = decoder.model.metadata.span_tags
        if span_tags is None or (len(self._plans) == 1 and len(columns) > 1):
            options = OptionList(*(column.name for column in OUTPUT_COLUMNS))
            raise UsageError("segmenting raw text gives words alone", Phrase("leave out ", options))
        encoded = decoder.prepare(batch)
        spans = find_spans(span_tags, decoder.decode(encoded).tags, encoded.sentences.offsets)
        words = join_into_words(batch, encoded, spans)
        return TaggedBatch(words, encoded.sentences.tokens, encoded.row_offsets)

"""The batch transform of a `tag` job whose output is a view: a page or a terminal."""

from collections.abc import Sequence
from dataclasses import replace

from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.interface import ViewBatch, ViewColumns
from streamtag.jobs.job import BatchTransform, Counts
from streamtag.jobs.tag_transform import NamedModel, TagTransform
from streamtag.tagging.encoding import BadRecordHandler
from streamtag.tagging.options import TagOptions
from streamtag.tagging.output_columns import SPANS

_UNDER_WORDS = ("confidence", "lemmas", "morphology")


class ViewTransform(BatchTransform):
    """Tags each batch, and says which of its columns the view shows.

    A page shows the entities of any model that has spans, and a terminal only if they are asked
    for. They are the `entities` of raw text, and the `spans` of ready tokens.
    """

    def __init__(
        self, models: Sequence[NamedModel], options: TagOptions, counts_unknown: bool, is_page: bool
    ) -> None:
        has_spans = any(SPANS.is_met(model) and not model.metadata.segments for model, *_ in models)
        shows_entities = options.entities or (is_page and has_spans)
        for_text = replace(options, entities=shows_entities)
        for_tokens = replace(options, entities=False, spans=options.spans or shows_entities)
        self._models = models
        self._for_text = tagging = TagTransform(models, for_text, (), counts_unknown)
        self._for_tokens = TagTransform(models, for_tokens, (), counts_unknown)
        self.metadata, self.files_read = tagging.metadata, tagging.files_read
        self.table_columns = [name for name in ("nbest", "marginals") if getattr(options, name)]

    def adjust_read_options(self, options: ReadOptions) -> ReadOptions:
        return self._for_text.adjust_read_options(options)

    def process(self, batch: Batch, on_bad: BadRecordHandler) -> tuple[Batch, Counts]:
        text_index = None
        if batch.text_column is not None:  # It may be renamed, but it keeps its index.
            text_index = batch.rows.schema.names.index(batch.text_column)
        tagging = self._for_tokens if text_index is None else self._for_text
        tagged, counts = tagging.process(batch, on_bad)
        columns = self._choose_columns(tagging.model_columns, is_raw=text_index is not None)
        return ViewBatch.from_batch(tagged, columns, text_index), counts

    def _choose_columns(self, added: Sequence[str], is_raw: bool) -> ViewColumns:
        """Return the columns to show, of those that the models have `added`."""
        columns = ViewColumns({}, [], [])
        only_cuts_words = is_raw and self._models[0].model.metadata.segments
        for _, _, name in self._models[1:] if only_cuts_words else self._models:
            prefix = f"{name}_" if name else ""
            values = [prefix + each for each in _UNDER_WORDS if prefix + each in added]
            if (entities := prefix + ("entities" if is_raw else "spans")) in added:
                columns.entities[name] = entities
                if is_raw:  # Each entity then has a confidence of its own.
                    values = [each for each in values if each != prefix + "confidence"]
            if values or entities not in added:
                columns.tags.append(name or "tags")
                columns.under_words.extend([name or "tags", *values])
        return columns

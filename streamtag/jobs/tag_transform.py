"""The batch transform of the `tag` job, which fits a `BatchTagger` to the job runner."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.job import BatchTransform, Counts
from streamtag.jobs.job_identity import format_changed_fields
from streamtag.models.base import Model
from streamtag.models.file_format import compute_tagging_checksum, read_checksum
from streamtag.models.loading import (
    build_output_metadata,
    deserialise_model_cached,
    serialise_model,
)
from streamtag.tagging.batch_tagger import UNNAMED, BatchTagger
from streamtag.tagging.encoding import BadRecordHandler
from streamtag.tagging.foreign_rows import count_foreign_rows
from streamtag.tagging.options import TagOptions


class NamedModel(NamedTuple):
    """A model of a job, with where it came from and what its columns are called."""

    model: Model
    source: str = ""  # its file or its bundled name, if it has one
    name: str = UNNAMED  # the name of its tag column, and the prefix of its others

    def build_metadata(self, options: TagOptions) -> dict[str, str]:
        """Return the model's entries in the output's metadata, such as
        `streamtag.NAME.checksum`.
        """
        metadata = build_output_metadata(self.model, options.list_tags(self.model))
        if self.source:
            metadata["streamtag.model"] = Path(self.source).name
        if self.name != UNNAMED:
            for key in ("model", "checksum", "tags"):
                metadata[f"streamtag.{self.name}.{key}"] = metadata.pop(f"streamtag.{key}")
        return metadata


class TagTransform(BatchTransform):
    """Tags each batch and counts its tokens. It is pickled as model files, for Dask workers."""

    def __init__(
        self,
        models: Sequence[NamedModel],
        options: TagOptions,
        select: Sequence[str] = (),
        counts_unknown: bool = False,
    ) -> None:
        self._models, self._select, self._counts_unknown = models, select, counts_unknown
        self._tagger = BatchTagger({model.name: model.model for model in models}, options, select)
        self.metadata = {
            key: value for model in models for key, value in model.build_metadata(options).items()
        }
        self.table_columns = self._tagger.table_columns
        self.model_columns = self._tagger.model_columns
        self.files_read = [model.source for model in models if model.source]
        self.files_read += options.names.files if options.names else ()

    def __reduce__(self) -> tuple[Any, ...]:
        packed = [(serialise_model(model), source, name) for model, source, name in self._models]
        return _unpickle, (packed, self._tagger.options, self._select, self._counts_unknown)

    def adjust_read_options(self, options: ReadOptions) -> ReadOptions:
        return self._tagger.adapt_read_options(options)

    def build_identity(self) -> Mapping[str, str]:
        """Return the models' checksums and the options, which a resumed job must share."""
        options = self._tagger.options
        # A model that has only gained lemmas or morphology still gives the same tags.
        checksum = (
            read_checksum if options.lemmas or options.morphology else compute_tagging_checksum
        )
        checksums = [
            f"{name}=" * (name != UNNAMED)
            + (checksum(serialise_model(model)) if model.is_storable else "")
            for model, _, name in self._models
        ]
        return {
            "the model": " ".join(checksums),
            "the decoding options": format_changed_fields(self._tagger.options),
        }

    def process(self, batch: Batch, on_bad: BadRecordHandler) -> tuple[Batch, Counts]:
        tagged, model = self._tagger.tag_batch(batch, on_bad), self._tagger.first_model
        tokens = tagged.tokens
        counts = Counts(tokens=len(tokens.ids))
        counts.foreign = count_foreign_rows(model, tagged)
        if self._counts_unknown:
            is_known = model.knows(model.normalise_words(tokens.values))
            counts["unknown_tokens"] = int(np.count_nonzero(~is_known[tokens.ids]))
        return tagged.batch, counts


def _unpickle(packed: Sequence[tuple[bytes, str, str]], *arguments: Any) -> TagTransform:
    return TagTransform(
        [NamedModel(deserialise_model_cached(data), *names) for data, *names in packed], *arguments
    )

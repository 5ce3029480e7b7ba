"""The work of the `tag` job."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.identity import changed_fields
from streamtag.jobs.job import Counts, Work
from streamtag.models.base import Model
from streamtag.models.loading import output_metadata, to_bytes, unpickled
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import OnBad
from streamtag.tagging.tagging_pass import UNNAMED, TaggingPass


class NamedModel(NamedTuple):
    model: Model
    source: str = ""  # its file or its bundled name, if it has one
    name: str = UNNAMED  # of its columns

    def metadata(self) -> dict[str, str]:
        """A named model's keys are like `streamtag.NAME.checksum`."""
        metadata = output_metadata(self.model)
        if self.source:
            metadata["streamtag.model"] = Path(self.source).name
        if self.name != UNNAMED:
            for key in ("model", "checksum", "tags"):
                metadata[f"streamtag.{self.name}.{key}"] = metadata.pop(f"streamtag.{key}")
        return metadata


class Tagging(Work):
    def __init__(
        self,
        models: Sequence[NamedModel],
        options: TagOptions,
        select: Sequence[str] = (),
        counts_unknown: bool = False,
    ) -> None:
        self._models, self._select, self._counts_unknown = models, select, counts_unknown
        self._pass = TaggingPass({one.name: one.model for one in models}, options, select)
        self.metadata = {key: value for one in models for key, value in one.metadata().items()}
        self.table_columns = self._pass.table_columns
        self.reads = [one.source for one in models if one.source]

    def __reduce__(self) -> tuple[Any, ...]:
        packed = [(to_bytes(model), source, name) for model, source, name in self._models]
        return _unpickle, (packed, self._pass.options, self._select, self._counts_unknown)

    def reading(self, options: ReadOptions) -> ReadOptions:
        return self._pass.reading(options)

    def identity(self) -> Mapping[str, str]:
        checksums = [
            f"{name}=" * (name != UNNAMED) + output_metadata(model)["streamtag.checksum"]
            for model, _, name in self._models
        ]
        return {
            "the model": " ".join(checksums),
            "the decoding options": changed_fields(self._pass.options),
        }

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        batch, tokens = self._pass.annotate(batch, on_bad)
        counts = Counts(tokens=len(tokens.ids))
        if self._counts_unknown:
            model = self._pass.first_model
            is_known = model.knows(model.as_seen(tokens.values))
            counts["unknown_tokens"] = int(np.count_nonzero(~is_known[tokens.ids]))
        return batch, counts


def _unpickle(packed: Sequence[tuple[bytes, str, str]], *arguments: Any) -> Tagging:
    return Tagging([NamedModel(unpickled(data), *names) for data, *names in packed], *arguments)

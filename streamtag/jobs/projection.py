"""Projection of a transform's output: adds the source column, keeps the selected columns, and warns
of those whose names differ only in case.
"""

from collections.abc import Mapping
from copy import copy

import numpy as np
import pyarrow as pa

from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Option, Phrase
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.job import BatchTransform, Counts, Job
from streamtag.tagging.column_selection import (
    find_written_collisions,
    select_columns,
    warn_of_columns,
)
from streamtag.tagging.encoding import BadRecordHandler


def add_projection(transform: BatchTransform, job: Job) -> BatchTransform:
    """Wrap `transform` so that it applies the job's `select` and `source_column`, if it has any."""
    return _ProjectedTransform(transform, job)


def require_selected_columns(transform: BatchTransform) -> BatchTransform:
    """Return a copy of `transform` that raises an error for a batch without a selected column."""
    transform = copy(transform)
    if isinstance(transform, _ProjectedTransform):
        transform.requires_all = True
    return transform


class _ProjectedTransform(BatchTransform):
    """Another transform, followed by adding the source column and selecting columns."""

    requires_all = False  # by default, one input of several may lack a selected column

    def __init__(self, transform: BatchTransform, job: Job) -> None:
        self._transform, self._source_column = transform, job.source_column
        self.metadata, self.files_read = transform.metadata, transform.files_read
        self.select = tuple(dict.fromkeys(job.select))
        if self.select and job.source_column and job.source_column not in self.select:
            self.select += (job.source_column,)
        self._projects = bool(self.select or job.source_column)
        self.table_columns = transform.table_columns
        if self._projects:
            self.table_columns = ["a choice of columns" if self.select else str(job.source_column)]
        # Planning gives the warning, so a cluster worker's copy of the choices already has it.
        self._choices = job.reading.choices
        self._writes_names = bool(self.table_columns) or job.has_named_columns

    def adjust_read_options(self, options: ReadOptions) -> ReadOptions:
        return self._transform.adjust_read_options(options)

    def find_input_columns(self, batch: Batch, options: ReadOptions) -> set[str] | None:
        return self._transform.find_input_columns(batch, options)

    def build_identity(self) -> Mapping[str, str]:
        if not self._projects:
            return self._transform.build_identity()
        return {
            **self._transform.build_identity(),
            "the choice of columns": repr((self.select, self._source_column)),
        }

    def process(self, batch: Batch, on_bad: BadRecordHandler) -> tuple[Batch, Counts]:
        result, counts = self._transform.process(batch, on_bad)
        if self._source_column:
            if self._source_column in result.rows.schema.names:
                raise StreamtagError(
                    f"{result.input_name}: there is a column {self._source_column!r} already",
                    Phrase("give ", Option("source_column"), " another name"),
                )
            result = result.with_column(self._source_column, _build_source_column(result))
        if self._writes_names:
            collisions = find_written_collisions(batch, result, self.select)
            warn_of_columns(result, collisions, self._choices, self._transform.model_columns)
        return select_columns(result, self.select, self.requires_all), counts


def _build_source_column(batch: Batch) -> pa.Array:
    """Return a string column with the name of each row's input file."""
    names, ids = [batch.input_name], np.zeros(batch.rows.num_rows, np.int32)
    if batch.row_inputs is not None:
        distinct, ids = np.unique(batch.row_inputs, return_inverse=True)
        names = list(distinct)
    # A file's name need not be UTF-8, but a string must be.
    texts = (
        name.encode(errors="surrogateescape").decode(errors="backslashreplace") for name in names
    )
    return Strings.from_texts(texts).take(ids).to_arrow()

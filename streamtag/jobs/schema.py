"""The schema of a job's output, where its inputs may differ in their columns."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.schemas import unified
from streamtag.formats.reading import read_source
from streamtag.formats.storage.inputs import Source
from streamtag.jobs.job import Work

_PEEKED_TOKENS = 1 << 15


def output_schema(sources: Sequence[Source], options: ReadOptions, work: Work) -> pa.Schema | None:
    """Found by doing the work on no rows of each sort of input. A pipe cannot be looked at."""
    options = replace(options, on_bad=lambda _: None, batch_tokens=_PEEKED_TOKENS)
    schemas = {}
    for source in sources:
        if source.size is not None:
            with closing(read_source(replace(source, part=(0, 0)), options)) as batches:
                first = next(batches)
            sort = first.rows.schema, first.text_column
            if sort not in schemas:
                schemas[sort] = work.process(first.slice(0, 0), None)[0].rows.schema
    return unified(schemas.values()) if schemas else None

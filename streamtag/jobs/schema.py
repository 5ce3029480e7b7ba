"""The schema of a job's output, where its inputs may differ in their columns."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.schemas import unified
from streamtag.formats.reading import read_file
from streamtag.formats.storage.inputs import InputFile
from streamtag.jobs.job import Work

PEEKED_TOKENS = 1 << 15


def output_schema(
    input_files: Sequence[InputFile], options: ReadOptions, work: Work, *, thorough: bool = False
) -> pa.Schema | None:
    """Found by doing the work on no rows of each sort of input. A pipe cannot be looked at.

    JSON can gain a field on any line. Only a `thorough` look reads it to its end.
    """
    size = options.batch_tokens if thorough else PEEKED_TOKENS
    options = replace(options, on_bad=lambda _: None, batch_tokens=size)
    schemas = {}
    for input_file in input_files:
        if input_file.size is None:
            continue
        with closing(read_file(replace(input_file, part=(0, 0)), options)) as batches:
            for batch in batches:
                sort = batch.rows.schema.serialize().to_pybytes(), batch.text_column
                if sort not in schemas:
                    schemas[sort] = work.process(batch.slice(0, 0), None)[0].rows.schema
                if not (thorough and (batch.json_source or batch.format in ("jsonl", "json"))):
                    break
    return unified(schemas.values()) if schemas else None

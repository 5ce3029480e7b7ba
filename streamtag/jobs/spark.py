"""Tags a Spark DataFrame through `mapInArrow`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from streamtag.core.errors import missing_extra
from streamtag.core.files import PathLike
from streamtag.models.loading import BUNDLED
from streamtag.tagging.tagger import Tagger, as_tagger


def tag_spark(frame: Any, model: Tagger | PathLike = BUNDLED[0], **options: Any) -> Any:
    """The DataFrame with `tags` added. The options are those of `Tagger.tag_batches`.

    The model is broadcast, and loaded once in each Python worker. Spark provides the parallelism,
    so each task uses one thread unless `threads` says otherwise.
    """
    try:
        from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
    except ImportError:
        raise missing_extra("spark", "tag_spark") from None
    tagger, options = as_tagger(model), {"threads": 1} | options
    # Tagging no rows finds the output's schema, and any mistake in the options, on the driver.
    schema = tagger.tag_batches(to_arrow_schema(frame.schema).empty_table(), **options).schema
    shipped = frame.sparkSession.sparkContext.broadcast(tagger)
    return frame.mapInArrow(partial(_tag_partition, shipped, options), from_arrow_schema(schema))


def _tag_partition(
    shipped: Any, options: dict[str, Any], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield from shipped.value.tag_batches(batch, **options)

"""Other libraries' tables as Arrow streams, and back. None of those libraries is required."""

from typing import Any

import pyarrow as pa

from streamtag.core.errors import UsageError

_ROWS_AT_ONCE = 8192
_ARROW_CASTS_VIEWS = int(pa.__version__.partition(".")[0]) >= 18


def _is_a(data: Any, package: str, *names: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(
        kind.__module__.partition(".")[0] == package and kind.__name__ in names
        for kind in type(data).__mro__
    )


def as_arrow(data: Any, names_tags: bool = True) -> Any:
    """`data` in a form that Arrow can read: a Hugging Face dataset becomes a stream.

    A dataset's own table will not do: it knows nothing of a `filter`, `select` or `shuffle`.
    Without `names_tags`, tags of a `ClassLabel` are left as its numbers.
    """
    if _is_a(data, "polars", "DataFrame") and not _ARROW_CASTS_VIEWS:
        return data.to_arrow()  # a copy without string views
    if _is_a(data, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise UsageError(f"the dataset has the splits {', '.join(data)}; pass one of them")
    if not _is_a(data, "datasets", "Dataset", "IterableDataset"):
        return data
    if data.features is None:  # a streamed dataset may not know them beforehand
        raise UsageError("the dataset does not say what its columns hold; give it `features`")
    schema = data.features.arrow_schema
    schema = schema if names_tags else schema.remove_metadata()
    tables = data.with_format("arrow").iter(batch_size=_ROWS_AT_ONCE)
    batches = (
        batch
        for table in tables
        for batch in table.select(schema.names).cast(schema).combine_chunks().to_batches()
    )
    return pa.RecordBatchReader.from_batches(schema, batches)


def like(given: Any, tagged: pa.Table) -> Any:
    """`tagged` as the kind of table that was `given`, or else as it is."""
    if isinstance(given, pa.RecordBatch):
        columns = [column.combine_chunks() for column in tagged.columns]
        return pa.RecordBatch.from_arrays(columns, schema=tagged.schema)
    if type(given).__module__.startswith("polars"):
        import polars as pl

        return pl.from_arrow(tagged, rechunk=False)
    if _is_a(given, "datasets", "Dataset"):
        return _as_dataset(given, tagged)
    return tagged


def _as_dataset(given: Any, tagged: pa.Table) -> Any:
    """The input's columns get their features back, also where they were renamed for ours."""
    info = given.info.copy()
    info.features = given.features.from_arrow_schema(tagged.schema)
    for before, after in zip(given.features.arrow_schema, tagged.schema, strict=False):
        if before.type == after.type and before.name in after.name:
            info.features[after.name] = given.features[before.name]
    return type(given)(tagged, info=info, split=given.split)

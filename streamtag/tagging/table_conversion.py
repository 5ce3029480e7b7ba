"""Converts other libraries' tables to Arrow streams and back, without requiring those libraries."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError

Origins = Mapping[str, str]  # the input's name for each column of a result that comes from it
_ROWS_PER_BATCH = 8192
_ARROW_CASTS_VIEWS = int(pa.__version__.partition(".")[0]) >= 18


def _is_instance(data: Any, package: str, *names: str) -> bool:
    """Return whether `data` is of one of these classes of `package`, without importing it."""
    return any(
        kind.__module__.partition(".")[0] == package and kind.__name__ in names
        for kind in type(data).__mro__
    )


def as_arrow(data: Any, names_tags: bool = True) -> Any:
    """Return `data` in a form that Arrow can read, which for a Hugging Face dataset is a stream.

    The table inside a dataset will not do, since it ignores any `filter`, `select` or `shuffle`.
    Without `names_tags`, the tags of a `ClassLabel` column stay numbers.
    """
    if _is_instance(data, "polars", "DataFrame") and not _ARROW_CASTS_VIEWS:
        return data.to_arrow()  # a copy without string views
    if _is_instance(data, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise UsageError(f"the dataset has the splits {', '.join(data)}", "pass one of them")
    if not _is_instance(data, "datasets", "Dataset", "IterableDataset"):
        return data
    if data.features is None:  # a streamed dataset may not know them beforehand
        raise UsageError("the dataset does not say what its columns hold", "give it `features`")
    schema = data.features.arrow_schema
    schema = schema if names_tags else schema.remove_metadata()
    tables = data.with_format("arrow").iter(batch_size=_ROWS_PER_BATCH)
    batches = (
        batch
        for table in tables
        for batch in table.select(schema.names).cast(schema).combine_chunks().to_batches()
    )
    return pa.RecordBatchReader.from_batches(schema, batches)


def with_stored_index(data: Any) -> Any:
    """Return `data`, with the labels of a pandas index listed one by one if they say anything.

    Of a `RangeIndex`, Arrow notes only the bounds, which are wrong once rows are repeated.
    """
    index = data.index if _is_instance(data, "pandas", "DataFrame") else None
    if index is None or not _is_instance(index, "pandas", "RangeIndex"):
        return data
    is_default = (index.name, index.start, index.step) == (None, 0, 1)
    return data if is_default else data.set_axis(index.to_numpy()).rename_axis(index.name)


def with_placeholders(data: Any) -> Any:
    """Replace the Polars columns that Arrow cannot hold by booleans, which `to_input_type`
    undoes.
    """
    for name in _find_non_arrow_columns(data):
        data = data.with_columns(data[name].is_null())
    return data


def _find_non_arrow_columns(data: Any) -> list[str]:
    """Return the names of a Polars frame's columns of Python objects or 128-bit integers."""

    def is_foreign(kind: Any) -> bool:
        parts = [field.dtype for field in getattr(kind, "fields", ())]
        parts += [kind.inner] if hasattr(kind, "inner") else []
        return str(kind) in ("Object", "Int128", "UInt128") or any(map(is_foreign, parts))

    schema = data.schema if _is_instance(data, "polars", "DataFrame") else {}
    return [name for name, kind in schema.items() if is_foreign(kind)]


def _restore_placeholders(original: Any, tagged: Any, origins: Origins, keeps_rows: bool) -> Any:
    """Put the input's own columns back where `with_placeholders` took them out."""
    replaced = _find_non_arrow_columns(original)
    for new, old in origins.items():
        if old not in replaced:
            continue
        if tagged[new].dtype.is_nested() or tagged.height != original.height or not keeps_rows:
            change = "gather into sentences" if keeps_rows else "repeat for each entity"
            raise StreamtagError(
                f"column {old!r} holds {original[old].dtype}, which Arrow cannot {change}",
                "cast it or drop it",
            )
        tagged = tagged.with_columns(original[old].alias(new))
    return tagged


def to_input_type(original: Any, tagged: pa.Table, origins: Origins, keeps_rows: bool) -> Any:
    """Convert `tagged` to the type of `original`, if that is a batch, a Polars frame or a dataset.

    `keeps_rows` is false if the rows of `tagged` are entities.
    """
    if isinstance(original, pa.RecordBatch):
        columns = [column.combine_chunks() for column in tagged.columns]
        return pa.RecordBatch.from_arrays(columns, schema=tagged.schema)
    if type(original).__module__.startswith("polars"):
        import polars as pl

        frame = pl.from_arrow(tagged, rechunk=False)
        return _restore_placeholders(original, frame, origins, keeps_rows)
    if _is_instance(original, "datasets", "Dataset"):
        return _as_dataset(original, tagged, origins)
    return tagged


def _as_dataset(original: Any, tagged: pa.Table, origins: Origins) -> Any:
    """Build a Hugging Face dataset whose input columns keep their features, even if renamed."""
    info, schema = original.info.copy(), original.features.arrow_schema
    info.features = original.features.from_arrow_schema(tagged.schema)
    for new, old in origins.items():
        if old in schema.names and schema.field(old).type == tagged.schema.field(new).type:
            info.features[new] = original.features[old]
    return type(original)(tagged, info=info, split=original.split)


def to_string_lists(rows: Sequence[Any], first_row: int = 0) -> pa.Array:
    """Convert lists of strings to Arrow. The error for any other row gives its number."""
    if not any(isinstance(row, str | bytes) for row in rows):  # Arrow would split these up
        try:
            return pa.array(rows, pa.list_(pa.string()))
        except (pa.ArrowException, UnicodeError):
            pass
    if len(rows) > 1:  # bisect to find the row that Arrow refused
        middle = len(rows) // 2
        halves = (
            to_string_lists(rows[:middle], first_row),
            to_string_lists(rows[middle:], first_row + middle),
        )
        return pa.concat_arrays(halves)
    raise StreamtagError(
        f"sentence {first_row + 1}: {rows[0]!r:.60} is not a list of strings",
        "give each sentence as a list of tokens, such as [['The', 'dog']]",
    )

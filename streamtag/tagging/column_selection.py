"""Keeps the selected columns of a batch, and warns of what has become of the input's columns."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from streamtag.core.errors import UsageError
from streamtag.core.messages import Option, Phrase
from streamtag.formats.batches.added_columns import find_case_collisions, warn_of_case_collisions
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.column_choices import ColumnChoices
from streamtag.formats.batches.column_names import missing_column_error
from streamtag.tagging.entity_rows import GatheredEntities

_SELECT_HINT = Phrase(
    "give ", Option("select"), " a column of the input, or one that the other options add"
)


def list_selected(select: str | Iterable[str] | None) -> list[str]:
    """Return the distinct names in a user's `select`, which may be one name or pandas' `Index`."""
    given = () if select is None else select
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str):
            raise UsageError(
                Phrase(Option("select"), f" takes the names of columns, not {type(name).__name__}"),
                "give each name as a string",
            )
    return list(dict.fromkeys(map(str, names)))


def select_columns(batch: Batch, select: Sequence[str], requires_all: bool = True) -> Batch:
    """Return the batch with the columns of `select` in that order, or with all if it names none."""
    if not select:
        return batch
    names = batch.rows.schema.names
    missing = [name for name in select if name not in names]
    if missing and requires_all:
        raise missing_column_error(batch.input_name, names, missing[0], _SELECT_HINT)
    kept = [i for wanted in select for i, name in enumerate(names) if name == wanted]
    return replace(batch, rows=batch.rows.select(kept))


def list_input_columns(source: Batch, tagged: Batch) -> list[str]:
    """Return the names that the leading columns of `tagged` had in the batch `source`."""
    return (
        tagged.input_columns if isinstance(tagged, GatheredEntities) else source.rows.schema.names
    )


def find_written_collisions(source: Batch, tagged: Batch, select: Sequence[str]) -> dict[str, str]:
    """Return those results of `find_case_collisions` of which both columns are selected."""
    found = find_case_collisions(list_input_columns(source, tagged), tagged.rows.schema.names)
    return {
        name: added for name, added in found.items() if not select or {name, added} <= {*select}
    }


def warn_of_columns(
    tagged: Batch,
    collisions: dict[str, str],
    choices: ColumnChoices,
    model_columns: Collection[str] = (),
) -> None:
    """Warn of names that differ only in case, and of what entity rows change, once in a run."""
    warn_of_case_collisions(collisions, tagged.input_name, choices, model_columns)
    for notice in tagged.notices if isinstance(tagged, GatheredEntities) else ():
        choices.log_once(tagged.input_name, notice)

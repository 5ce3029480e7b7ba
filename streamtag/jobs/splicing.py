"""Runs the work on the few columns that it needs, and writes its own beside copies of the rest."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import plain_schema
from streamtag.formats.batches.schemas import conform
from streamtag.formats.parquet.copying import open_source
from streamtag.formats.parquet.pages import Dictionaries, Turn, start_encoding
from streamtag.formats.parquet.splicer import Splicer
from streamtag.formats.reading import read_files
from streamtag.formats.storage.inputs import InputFile
from streamtag.jobs.job import Counts, Work
from streamtag.jobs.pipeline import overlapped
from streamtag.jobs.splice_plan import SplicePlan


class _Group(NamedTuple):
    input_file: InputFile
    number: int
    rows: int
    footer_start: int  # shows whether the file is still the same


class _Piece(NamedTuple):
    """The rows that a batch and a row group have in common."""

    group: _Group
    first: int  # in the batch
    row_count: int
    turn: Turn


def splice(
    plan: SplicePlan,
    input_files: Sequence[InputFile],
    work: Work,
    sink: Any,
    scratch_folder: str | None,
    threads: int | None,
) -> Generator[tuple[Counts, float | None], None, None]:
    """Yields each batch's counts, and the share of the input read. The file is whole at the end."""

    def process(item: tuple[Batch, list[_Piece]]) -> tuple[Any, ...]:
        batch, pieces = item
        done, counts = work.process(batch, None)
        counts["rows"] = done.rows.num_rows
        assert done.rows.num_rows == batch.rows.num_rows, "copied columns would be out of step"
        rows = done.rows.select(layout.encoded.names)
        if plain_schema(rows.schema).types != layout.encoded.types:  # as the first rows had them
            rows = conform(rows, layout.encoded)
        encoded = [
            (group, start_encoding(rows.slice(first, count), layout.encoded, turn, layout.codec))
            for group, first, count, turn in pieces
        ]
        return encoded, counts, batch.fraction

    layout, splicer = plan.layout, Splicer(sink, plan.layout, scratch_folder)
    items = _with_pieces(read_files(input_files, plan.reading), _groups(input_files))
    with ExitStack() as opened, closing(overlapped(process, items, threads)) as results:
        input_file = None
        for encoded, counts, fraction in results:
            for group, finish in encoded:
                splicer.add(rows := finish())
                if rows.dictionaries is None:
                    continue
                if input_file is not group.input_file:
                    opened.close()
                    input_file = group.input_file
                    source = opened.enter_context(open_source(input_file))
                if source.footer.start != group.footer_start:
                    raise _changed(group.input_file.label)
                splicer.end_group(source, group.number)
            yield counts, fraction
        splicer.finish()


def _groups(input_files: Sequence[InputFile]) -> Iterator[_Group]:
    for input_file in input_files:
        with open_source(input_file) as source:
            footer = source.footer
        for number in range(*(input_file.part or (0, len(footer.groups)))):
            if rows := footer.groups[number].extent.rows:
                yield _Group(input_file, number, rows, footer.start)


def _with_pieces(
    batches: Iterator[Batch], groups: Iterator[_Group]
) -> Iterator[tuple[Batch, list[_Piece]]]:
    group, left = None, 0  # of the row group's rows
    before: Future[Dictionaries] | None = None
    for batch in batches:
        pieces, first = [], 0
        while first < batch.rows.num_rows:
            if not left:
                group = next(groups, None)
                left = group.rows if group else 0
            if group is None:
                raise _changed(batch.input_name)
            count = min(left, batch.rows.num_rows - first)
            turn = Turn(before, Future() if count < left else None)
            pieces.append(_Piece(group, first, count, turn))
            first, left, before = first + count, left - count, turn.after
        yield batch, pieces
    if unfinished := group if left else next(groups, None):
        raise _changed(unfinished.input_file.label)


def _changed(name: str) -> StreamtagError:
    return StreamtagError(f"{name}: changed while it was read; run the job again")

"""Parts sentences by a column that numbers them or their words, where no blank lines do."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.choosing.content import Column
from streamtag.formats.text.fields import Lines


class Numbering(NamedTuple):
    column: int  # from 0
    first_word: str | None  # its number; None if the column has one value for each sentence

    def firsts(self, lines: Lines, starts: Array, ends: Array) -> Array:
        """Which of these cells of the column begin a sentence."""
        values = Vocabulary()
        ids = values.add_ranges(lines.data, starts, ends)
        if self.first_word is None:
            given = np.flatnonzero(ends > starts)
            return given[np.diff(ids[given], prepend=-1) != 0]
        return np.flatnonzero(ids == values.find(Strings.of([self.first_word]))[0])


def numbering_by(columns: Sequence[Column], column: Column) -> Numbering:
    return Numbering(columns.index(column), column.cells[0] if _counts_words(column) else None)


def numbering_column(columns: Sequence[Column]) -> Column | None:
    """Of those before the tokens, the nearest that shows where sentences begin."""
    return next((c for c in reversed(columns) if _counts_words(c) or c.comes_in_runs), None)


def _counts_words(column: Column) -> bool:
    cells = column.cells
    if not (column.is_numbers and all(map(str.isdecimal, cells)) and int(cells[0]) < 2):
        return False
    steps = [int(b) - int(a) == 1 for a, b in pairwise(cells) if b != cells[0]]
    return all(steps) and 1 < cells.count(cells[0]) <= len(steps)

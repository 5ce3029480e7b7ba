"""Shows tagged rows in a terminal: text with its entities marked, or each word above its tag."""

import os
import re
import shutil
import sys
import unicodedata
import zlib
from collections.abc import Iterator, Sequence

from streamtag.core.progress import can_draw_bar
from streamtag.formats.batches.batch import Batch
from streamtag.formats.interface import ViewBatch, WriteBatch, WriteTarget
from streamtag.formats.views.colours import Palette
from streamtag.formats.views.rows import (
    ShownRow,
    TextPiece,
    iterate_shown_rows,
    spell_controls,
)

_DIM = "2"
_NUMBER_WIDTH = 4
# Some terminals obey the codes that override the direction of text, up to the end of the line.
_LAYOUT_CODES = re.compile(r"[\t\n\u202a-\u202e\u2066-\u2069]")


def start_writing(target: WriteTarget) -> WriteBatch:
    """Return a function that shows each batch, with the same colours in all."""
    palette, input_name = Palette(), None

    def write(batch: Batch) -> None:
        """Show a batch's rows, with their numbers if it has entities."""
        nonlocal input_name
        is_numbered = isinstance(batch, ViewBatch) and bool(batch.columns.entities)
        lines: list[str] = []
        for row in iterate_shown_rows(batch):
            # The numbers start again in each input, so each after the first is named.
            if is_numbered and input_name not in (None, row.input_name):
                lines += ["", _paint(f"{_escape_controls(row.input_name)}:", _DIM)]
            input_name = row.input_name
            if is_numbered:
                lines += _render_texts(row, palette)
            for words in row.sentences:
                lines += _render_words(words, row.tag_places)
            if row.note and not is_numbered:
                lines += [_paint(row.note, _DIM), ""]
        if lines and can_draw_bar():
            print("\x1b[K", end="", file=sys.stderr, flush=True)  # This erases the progress bar.
        target.sink.write("".join(f"{line.rstrip()}\n" for line in lines).encode(errors="replace"))
        target.sink.flush()

    return write


def _render_texts(row: ShownRow, palette: Palette) -> Iterator[str]:
    """Yield the lines of a row's text for each model, with the row's number before the first."""
    texts = [
        _paint(f"{_escape_controls(model)}: ", _DIM) * (len(row.texts) > 1)
        + "".join(_render_piece(piece, palette) for piece in pieces)
        for model, pieces in row.texts.items()
    ]
    number = f"{row.number:>{_NUMBER_WIDTH}}"
    for index, line in enumerate("\n".join(texts or [_paint(row.note, _DIM)]).split("\n")):
        yield f"{' ' * len(number) if index else _paint(number, _DIM)}  {line}"


def _render_piece(piece: TextPiece, palette: Palette) -> str:
    """Return a piece of text. An entity is `[Leeds LOC]`, so that it stands out without colour."""
    lines = [_escape_controls(line.replace("\t", "    ")) for line in piece.text.split("\n")]
    if piece.type is None:
        return "\n".join(lines)
    marked = "[" + "\n".join(lines) + f" {_escape_controls(piece.label)}]"
    code = f"38;5;16;48;5;{palette[piece.type]}"  # black on the type's colour
    return "\n".join(_paint(line, code) for line in marked.split("\n"))


def _render_words(words: Sequence[Sequence[str]], tag_places: Sequence[int]) -> list[str]:
    """Return a sentence as aligned lines of its words and their values, wrapped to fit."""
    terminal_width = shutil.get_terminal_size().columns
    output, lines, used = [], [""] * len(words[0]), 0
    for word in words:
        cells = list(map(_escape_controls, word))
        width = max(map(_measure_width, cells)) + 1
        if used and used + width > terminal_width:
            output += lines
            lines, used = [""] * len(cells), 0
        for place, cell in enumerate(cells):
            shown = _colour_tag(cell) if place in tag_places else cell
            lines[place] += shown + " " * (width - _measure_width(cell))
        used += width
    return [*output, *lines, ""]


def _escape_controls(text: str) -> str:
    """Spell out control characters, so that a corpus cannot send commands to the terminal."""
    return _LAYOUT_CODES.sub(lambda match: repr(match[0])[1:-1], spell_controls(text))


def _measure_width(text: str) -> int:
    """Return how many terminal cells `text` takes: 0 for a combining mark, 2 for a wide
    character.
    """
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _colour_tag(tag: str) -> str:
    """Return `tag` in a colour that depends on its type. O is dimmed."""
    colour = 31 + zlib.crc32(tag.rpartition("-")[2].encode()) % 6
    return _paint(tag, _DIM if tag == "O" else str(colour))


def _paint(text: str, code: str) -> str:
    """Wrap `text` in an ANSI style, unless the user or the terminal wants none."""
    is_plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return text if is_plain else f"\x1b[{code}m{text}\x1b[0m"

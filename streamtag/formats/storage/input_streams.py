"""Opens input files, decompresses them, and decodes their text to UTF-8. All readers use this."""

import codecs
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.messages import Message, Option, Phrase
from streamtag.core.size_limits import MAX_LINE_BYTES
from streamtag.formats.storage.file_kinds import find_unreadable_error, is_workbook
from streamtag.formats.storage.file_systems import is_uri, open_file_system
from streamtag.formats.storage.input_files import STDIN, InputFile

HEAD_BYTES = 1 << 16  # how much of an input is used to recognise its format and layout
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # listed before UTF-16, whose mark is a prefix of it
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_HTML_CHARSET = re.compile(rb"""<meta\s[^<>]{0,200}charset=["']?([\w-]+)""", re.IGNORECASE)
# This handler turns undecodable input into the byte 0xFF. Readers later find that as invalid UTF-8,
# and can then report its line.
codecs.register_error("streamtag", lambda error: ("\udcff", error.end))  # type: ignore[attr-defined]


class _PeekedStream(io.RawIOBase):
    """A stream that exposes its first bytes as `head`, and can still be read from the start."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.head = self._unread = stream.read(HEAD_BYTES)
        self._has_ended = len(self.head) < HEAD_BYTES  # a terminal would wait for a second Ctrl-D

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = HEAD_BYTES if size < 0 else size
        data, self._unread = self._unread[:size], self._unread[size:]
        if len(data) == size or self._has_ended:
            return data
        return data + self._stream.read(size - len(data))


class OpenInput(ExitStack):
    """An open input file. `stream` gives its decompressed bytes, the first of which are `head`."""

    def __init__(self, input_file: InputFile) -> None:
        super().__init__()
        self.input_file, self.name = input_file, input_file.label
        self._file: Any
        if input_file.name == STDIN:
            self._file = sys.stdin.buffer
        elif input_file.content is not None:
            self._file = pa.BufferReader(input_file.content)
        elif is_uri(input_file.name):
            system, path = open_file_system(input_file.name)
            self._file = self.enter_context(system.open_input_file(path))
        else:
            self._file = self.enter_context(open(input_file.name, "rb"))  # noqa: SIM115
        self.stream = _PeekedStream(self._file)
        self._is_seekable = input_file.size is not None
        for magic, compression in _COMPRESSIONS.items():
            if self.stream.head.startswith(magic):
                self._is_seekable = False
                self.stream = _PeekedStream(pa.CompressedInputStream(self.stream, compression))
                break
        self.head = self.stream.head
        if error := find_unreadable_error(self.name, self.head):
            self.close()
            raise error

    @property
    def fraction_read(self) -> float | None:
        """The fraction of the stored bytes read so far, or None if the size is unknown or zero."""
        return min(self._file.tell() / self.input_file.size, 1.0) if self.input_file.size else None

    def open_seekable(self) -> Any:
        """Return the input as a seekable PyArrow file.

        A pipe or a compressed file is first copied to a temporary file.
        """
        if not self._is_seekable:
            copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self.stream, copy)
            return pa.PythonFile(copy, "r")
        if isinstance(self._file, pa.NativeFile):
            return self._file
        return self.enter_context(pa.OSFile(self.input_file.name))


class TextBlock(NamedTuple):
    """Some consecutive whole records of a text input, and the number of their first line."""

    data: bytes  # UTF-8, but not yet validated
    first_line: int


class TextInput:
    """An input that is read as text, converted to UTF-8 and without its byte-order mark."""

    def __init__(self, opened: OpenInput, encoding: str | None) -> None:
        if is_workbook(opened.name, opened.head):
            raise StreamtagError(
                f"{opened.name}: is an Excel workbook, and not text",
                Phrase("pass ", Option("format", "excel")),
            )
        self.input, self.name = opened, opened.name
        self.unit = "line"  # the word before a record's number in messages
        self.rejected_numbers: list[int] = []  # of the bad records that are not yet counted as rows
        self.encoding = _detect_encoding(opened, encoding)
        self._decoder = None
        if self.encoding != "utf-8":
            self._decoder = codecs.getincrementaldecoder(self.encoding)("streamtag")
        self._has_ended = False
        self.head = self._read(HEAD_BYTES)
        self._is_all_head = self._has_ended
        self._has_mac_lines = b"\r" in self.head[:-1] and b"\n" not in self.head

    def sample_lines(self) -> list[str]:
        """Return the complete lines at the start of the input, for recognising its format."""
        head = self.head.replace(b"\r" if self._has_mac_lines else b"\r\n", b"\n")
        lines = head.decode(errors="replace").split("\n")
        return lines if self._is_all_head or len(lines) == 1 else lines[:-1]

    @property
    def decoding_problem(self) -> Message:
        """The message for text that is not valid in this input's encoding."""
        return Message(
            f"the text is not valid {self.encoding.upper()}, and the file does not say which "
            "code page it is in",
            Phrase("name its encoding, as in ", Option("encoding", "cp1252")),
        )

    def read_blocks(
        self, batch_tokens: int, cut: Callable[[bytes, bool], int], verbatim: bool = False
    ) -> Iterator[TextBlock]:
        """Yield the text in blocks of whole records. Even an empty input gives one block.

        Args:
            batch_tokens: The rough number of tokens in a block.
            cut: `cut(data, is_last)` returns how many leading bytes of `data` are whole records.
            verbatim: Whether to keep old Mac line ends (a lone CR), which otherwise become LF.
        """
        size = min(max(4 * batch_tokens, 64), 4 << 20)
        unread, line, wanted, is_first = self.head, 1, size, True
        while True:
            if len(unread) <= wanted and not self._has_ended:
                unread += self._read(wanted + 1 - len(unread))
            data, is_last = unread[:wanted], self._has_ended and len(unread) <= wanted
            if self._has_mac_lines and not verbatim:
                data = data.replace(b"\r", b"\n")
            end = cut(data, is_last)
            if end or (is_last and is_first):
                yield TextBlock(data[:end], line)
                line += data.count(b"\n", 0, end)
                unread, wanted, is_first = unread[end:], size, False
            elif len(data) > MAX_LINE_BYTES:
                raise StreamtagError(
                    f"{self.name}, line {line}: a line or sentence has over "
                    f"{MAX_LINE_BYTES:,} bytes",
                    "split it",
                    Phrase("check ", Option("format")),
                )
            elif not is_last:
                wanted = min(2 * wanted, MAX_LINE_BYTES + 1)
            if is_last and (not end or not unread):
                return

    def _read(self, size: int) -> bytes:
        """Read up to `size` bytes of the input, and return them converted to UTF-8."""
        data = self.input.stream.read(size)
        self._has_ended = len(data) < size
        if self._decoder is None:
            return data
        try:
            return self._decoder.decode(data, self._has_ended).encode(errors="surrogateescape")
        except UnicodeError:
            raise StreamtagError(self.decoding_problem.with_place(self.name)) from None


def _find_declared_encoding(head: bytes) -> str | None:
    """Return the encoding that an HTML page declares, unless its first bytes are valid UTF-8.

    A page that was saved as UTF-8 often still declares its old encoding.
    """
    declared = head.lstrip().startswith(b"<") and _HTML_CHARSET.search(head)
    if not declared or "\ufffd" not in head.decode(errors="replace")[:-1]:
        return None
    try:
        "a".encode(label := declared[1].decode())
    except (LookupError, UnicodeError):
        return None
    name = codecs.lookup(label).name
    if name.startswith("utf"):
        return None
    return "cp1252" if name in ("ascii", "iso8859-1") else name  # as browsers read these


def _detect_encoding(opened: OpenInput, named: str | None) -> str:
    """Return the input's text encoding, and skip its byte-order mark if it has one.

    The mark takes priority, then the encoding that the user named. Otherwise the text is taken as
    UTF-8, unless it looks like UTF-16 or is a page that declares another encoding.
    """
    if named is not None:
        try:
            "a".encode(named)
        except (LookupError, UnicodeError):
            raise UsageError(
                f"unknown encoding {named!r}", "give a name such as utf-8, cp1252 or gb18030"
            ) from None
        named = codecs.lookup(named).name.removesuffix("-sig")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if opened.head.startswith(mark):
            opened.stream.read(len(mark))
            return encoding
    named = named or _find_declared_encoding(opened.head)
    if named not in (None, "utf-16"):
        return named
    # UTF-16 without a mark is recognised by its spaces and line ends, whose high bytes are zero.
    even, odd = opened.head[0::2].count(0), opened.head[1::2].count(0)
    if named or (
        max(even, odd) > max(len(opened.head) // 20, 1) and 8 * min(even, odd) < max(even, odd)
    ):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"

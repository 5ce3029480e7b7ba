"""Tells a file's format from its name, and where that does not settle it, from its content."""

import re
from collections import Counter
from collections.abc import Sequence

from streamtag.formats.batches.column_names import KNOWN_HEADERS

EXTENSIONS = {
    "parquet": ("parquet", "parq", "pq"),
    "arrow": ("arrow", "arrows", "feather", "ipc"),
    "jsonl": ("jsonl", "ndjson", "json"),
    "csv": ("csv",),
    "tsv": ("tsv", "tab"),
    "conllu": ("conllu",),
    "conll": ("conll", "iob", "iob2", "bio"),
    "wordtag": ("wordtag", "pos"),
    "lines": ("lines", "tok"),
    "text": (),
}
FORMATS = tuple(EXTENSIONS)
COMPRESSIONS = {"gz": "gzip", "gzip": "gzip", "zst": "zstd", "zstd": "zstd"}
_MAGIC = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}
_TAG = r"[^\sa-z/]*[A-Z][^\sa-z/]*|[BIESLU]-\S+|[^\w\s]{1,2}|[a-z]+(:\w+)+"
_CONLLU_ROW = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){9}\t*")


def split_name(name: str) -> tuple[str | None, str | None]:
    """The format and the compression that a name's extensions give."""
    *_, extension, last = [
        "",
        "",
        *name.partition("?")[0].lower().rpartition("/")[2].split(".")[1:],
    ]
    compression = COMPRESSIONS.get(last)
    extension = extension if compression else last
    return next(
        (format for format, known in EXTENSIONS.items() if extension in known), None
    ), compression


def binary_format(head: bytes) -> str | None:
    return next((format for magic, format in _MAGIC.items() if head.startswith(magic)), None)


def text_format(
    sample: Sequence[str], named: str | None, column_names: Sequence[str | None]
) -> str:
    """Prose is the fallback: any other format must fit nearly every line."""
    lines = [line.strip() for line in sample if line.strip()]
    rows = [line for line in lines if not line.startswith(("#", "-DOCSTART-"))]
    is_conllu = _mostly([bool(_CONLLU_ROW.fullmatch(row)) for row in rows])
    if named not in (None, "conll", "tsv"):
        return named
    if is_conllu:
        return "conllu"
    headers = KNOWN_HEADERS | {name.lower() for name in column_names if name and not name.isdigit()}
    if named == "tsv":
        return "tsv" if _has_header(lines, headers) or _widths(rows, "\t")[0] < 2 else "conll"
    if named or not rows:
        return named or "text"
    if re.match(r'\{\s*"', lines[0]):
        return "jsonl"
    for separator, format in (("\t", "tsv"), (",", "csv"), (";", "csv")):
        first = rows[0].lower().replace('"', "").split(separator)
        if len(headers.intersection(first)) > (separator != "\t") and _widths(rows, separator) == (
            len(first),
            True,
        ):
            return format
    return _untabled_format(rows)


def _has_header(lines: list[str], headers: set[str]) -> bool:
    """In the first line, or in the first with a tab, under a title."""
    first_row = next((line for line in lines[:8] if "\t" in line), "")
    cells = "\t".join([*lines[:1], first_row]).lower().replace('"', "").split("\t")
    return bool(headers.intersection(cells))


def _untabled_format(rows: list[str]) -> str:
    items = [item for row in rows[:300] for item in row.split()[:200]]
    if (
        _mostly([bool(re.fullmatch(r".+/[^/]+", item)) and "://" not in item[:9] for item in items])
        and len(items) > 1
    ):
        return "wordtag"
    width, is_even = _widths(rows, "\t")
    if is_even and width > 1 and _mostly([" " not in row.split("\t")[0].strip() for row in rows]):
        return "conll"
    width, is_even = _widths(rows, None)
    if is_even and 1 < width < 16 and len(rows) > 1:
        columns = list(
            zip(*(row.split() for row in rows if len(row.split()) == width), strict=True)
        )
        for column in columns[1:]:
            if _mostly([bool(re.fullmatch(_TAG, cell)) for cell in column]) and any(
                map(str.isupper, column)
            ):
                return "conll"
    # In tokenised text the last full stop stands apart, and hardly any is attached.
    apart = sum(bool(re.search(r"\s[.!?。！？]$", row)) for row in rows)
    attached = sum(bool(re.search(r"\w[.!?,。！？，]$", row)) for row in rows)
    return "lines" if apart > len(rows) / 2 and attached <= len(rows) / 20 else "text"


def _widths(rows: Sequence[str], separator: str | None) -> tuple[int, bool]:
    """The commonest number of fields, and whether nearly all rows have it."""
    counts = [len(row.split(separator)) for row in rows]
    width = Counter(counts or [0]).most_common(1)[0][0]
    return width, _mostly([count == width for count in counts])


def _mostly(flags: Sequence[bool]) -> bool:
    return bool(flags) and sum(flags) >= 0.9 * len(flags)

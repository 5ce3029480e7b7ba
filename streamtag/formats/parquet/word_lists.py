"""Reads lists of strings straight into dictionary codes, several times faster than Arrow does."""

from copy import copy
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, offsets_from, to_arrow, view
from streamtag.core.strings import Strings
from streamtag.formats.parquet import decodings
from streamtag.formats.parquet.footer import Leaf
from streamtag.formats.parquet.spec import (
    CODECS,
    ColumnMetaData,
    DataPageHeader,
    DataPageHeaderV2,
    Encoding,
    FieldRepetitionType,
    PageHeader,
)
from streamtag.formats.parquet.stored import Page, StoredFile
from streamtag.formats.parquet.thrift import I32, Damaged, Struct

MISCOUNTED = "a row group does not have the rows that its footer counts"
_CODED = {Encoding.PLAIN_DICTIONARY, Encoding.RLE_DICTIONARY}


def is_word_list(kind: pa.DataType) -> bool:
    is_list = isinstance(kind, pa.ListType | pa.LargeListType)
    return is_list and kind.value_type in (pa.string(), pa.large_string())


def is_coded(facts: Struct) -> bool:
    """Whether the chunk has a dictionary, and nothing that `WordLists` cannot read."""
    used = set(facts.listed(ColumnMetaData.ENCODINGS, I32))
    is_known = used <= {Encoding.PLAIN, Encoding.RLE, *_CODED}
    return is_known and bool(used & _CODED) and facts[ColumnMetaData.CODEC] in CODECS.values()


class _Slots(NamedTuple):
    """Part of a page. A row can go on in the next one."""

    starts: Array  # int64: the slots at which rows start
    levels: Array  # uint8 [slots]: the definition levels
    ids: Array  # int32 [slots that hold a string]
    strings: Strings  # the chunk's dictionary, or the page's own once the writer gave that up


class WordLists:
    """One chunk's rows, in order."""

    def __init__(self, stored: StoredFile, leaf: Leaf, facts: Struct, kind: pa.DataType) -> None:
        self._stored, self._facts, self._kind = copy(stored), facts, kind  # it reads ahead for one
        self._pages, self._dictionary = self._stored.pages(facts), Strings.of([])
        self._held: list[_Slots] = []
        steps = leaf.steps
        if steps.count(FieldRepetitionType.REPEATED) != 1:
            raise Damaged("its schema cannot be understood")
        self._item_level = steps.index(FieldRepetitionType.REPEATED) + 1
        self._string_level = len(steps)

    def take(self, count: int) -> pa.Array:
        """The next rows."""
        while sum(len(part.starts) for part in self._held) <= count:
            if (page := next(self._pages, None)) is None:
                break
            if PageHeader.DICTIONARY_PAGE_HEADER in page.header:
                details = page.header[PageHeader.DICTIONARY_PAGE_HEADER]
                size = details.count(DataPageHeader.NUM_VALUES)
                self._dictionary = decodings.plain_strings(self._body(page)[1], size)
            elif page.value_count:
                self._held.append(self._decoded(page))
        parts, self._held = self._held, []
        spare = sum(len(part.starts) for part in parts) - count
        if spare < 0 or parts[0].starts[:1].tolist() != [0]:
            raise Damaged(MISCOUNTED)
        if spare:
            parts[-1], rest = self._cut(parts[-1], len(parts[-1].starts) - spare)
            self._held = [rest]
        return self._rows(parts)

    @property
    def has_ended(self) -> bool:
        return not self._held

    def _body(self, page: Page) -> tuple[Array, Array]:
        """The levels that version 2 keeps apart, and the rest."""
        levels, rest = self._stored.unpacked(self._facts, page)
        return view(levels), view(rest)

    def _decoded(self, page: Page) -> _Slots:
        (levels, body), count = self._body(page), page.value_count
        if details := page.header.get(PageHeader.DATA_PAGE_HEADER):
            encoding, sections = details[DataPageHeader.ENCODING], []
            for _ in range(2):
                end = 4 + int.from_bytes(body[:4].tobytes(), "little")
                sections.append(body[4:end])
                body = body[end:]
        else:
            details = page.header[PageHeader.DATA_PAGE_HEADER_V2]
            encoding = details[DataPageHeaderV2.ENCODING]
            sections = np.split(levels, [details[DataPageHeaderV2.REPETITION_LEVELS_BYTE_LENGTH]])
        goes_on = decodings.hybrid(sections[0], 1, count, np.uint8)
        levels = decodings.hybrid(sections[1], self._string_level.bit_length(), count, np.uint8)
        starts, size = np.flatnonzero(goes_on == 0), self._string_count(levels)
        if encoding == Encoding.PLAIN:
            strings = decodings.plain_strings(body, size)
            return _Slots(starts, levels, np.arange(size, dtype=np.int32), strings)
        ids = decodings.hybrid(body[1:], int(body[0]) if len(body) else 0, size, np.int32)
        if encoding not in _CODED or (size and ids.view(np.uint32).max() >= self._dictionary.size):
            raise Damaged("a page does not fit its dictionary")
        return _Slots(starts, levels, ids, self._dictionary)

    def _string_count(self, levels: Array) -> int:
        return int(np.count_nonzero(levels == self._string_level))

    def _cut(self, part: _Slots, row: int) -> tuple[_Slots, _Slots]:
        slot = part.starts[row]
        size = self._string_count(part.levels[:slot])
        return (
            _Slots(part.starts[:row], part.levels[:slot], part.ids[:size], part.strings),
            _Slots(part.starts[row:] - slot, part.levels[slot:], part.ids[size:], part.strings),
        )

    def _rows(self, parts: list[_Slots]) -> pa.Array:
        bounds = offsets_from(np.array([len(part.levels) for part in parts]))
        starts = [part.starts + first for part, first in zip(parts, bounds, strict=False)]
        offsets, items = np.concatenate([*starts, bounds[-1:]]), self._items(parts)
        valid = None
        if len(items) < offsets[-1]:  # some slots are empty rows, null rows or null strings
            levels = np.concatenate([part.levels for part in parts])
            firsts = levels[offsets[:-1]]
            is_row = firsts >= self._item_level - 1
            valid = pa.py_buffer(np.packbits(is_row, bitorder="little"))
            offsets = offsets - offsets_from(firsts < self._item_level)
            is_string = levels[levels >= self._item_level] == self._string_level
            if len(is_string) != offsets[-1]:
                raise Damaged("a page's levels contradict each other")
            if len(items) < len(is_string):
                items = items.take(to_arrow(np.cumsum(is_string) - 1, is_string))
        field = self._kind.value_field.with_type(items.type)
        is_large = pa.types.is_large_list(self._kind)
        return pa.Array.from_buffers(
            pa.large_list(field) if is_large else pa.list_(field),
            len(offsets) - 1,
            [valid, pa.py_buffer(offsets if is_large else offsets.astype(np.int32))],
            children=[items],
        )

    def _items(self, parts: list[_Slots]) -> pa.Array:
        if all(part.strings is self._dictionary for part in parts):
            ids = parts[0].ids if len(parts) == 1 else np.concatenate([p.ids for p in parts])
            words = self._as_arrow(self._dictionary)
            return pa.DictionaryArray.from_arrays(to_arrow(ids), words, safe=False)
        return pa.concat_arrays([self._as_arrow(part.strings.take(part.ids)) for part in parts])

    def _as_arrow(self, strings: Strings) -> pa.Array:
        if self._kind.value_type == pa.string():
            return strings.to_arrow()
        buffers = [None, pa.py_buffer(strings.offsets), pa.py_buffer(strings.data)]
        return pa.Array.from_buffers(pa.large_string(), strings.size, buffers)

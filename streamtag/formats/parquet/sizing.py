"""How large a row group's rows can be once they are decoded.

The encoded size says little: a dictionary stores a long value once, however many rows repeat it.
"""

import numpy as np

from streamtag.core.arrays import view
from streamtag.formats.parquet.decodings import plain_strings
from streamtag.formats.parquet.footer import Leaf
from streamtag.formats.parquet.spec import (
    CODECS,
    ColumnMetaData,
    DataPageHeader,
    Encoding,
    PageHeader,
    SchemaElement,
    SizeStatistics,
    Type,
)
from streamtag.formats.parquet.stored import Page, StoredFile
from streamtag.formats.parquet.thrift import I32, Struct

READ_BYTES = 1 << 24  # that one read may decode at worst
_LONGEST_PREFIXED = 1 << 20


def row_bytes(stored: StoredFile, leaf: Leaf, facts: Struct, rows: int) -> float:
    """What a row can take in this chunk, where its values are longest."""
    values, kind = facts.count(ColumnMetaData.NUM_VALUES), leaf.element[SchemaElement.TYPE]
    if kind == Type.FIXED_LEN_BYTE_ARRAY:
        return leaf.element.count(SchemaElement.TYPE_LENGTH) * values / rows
    if kind != Type.BYTE_ARRAY:
        return 0  # the number of values bounds these
    encoded = facts.count(ColumnMetaData.TOTAL_UNCOMPRESSED_SIZE)
    sizes = facts.get(ColumnMetaData.SIZE_STATISTICS, {})
    decoded = sizes.get(SizeStatistics.UNENCODED_BYTE_ARRAY_DATA_BYTES, encoded * values)
    if Encoding.DELTA_BYTE_ARRAY in facts.listed(ColumnMetaData.ENCODINGS, I32):
        # A value can repeat the last for nothing, and Arrow's statistics do not count that.
        return max(min(encoded, _LONGEST_PREFIXED), encoded / rows)
    if decoded <= READ_BYTES:
        return decoded / rows
    longest = encoded / values
    for page in stored.pages(facts):
        if PageHeader.DICTIONARY_PAGE_HEADER in page.header:
            longest = max(longest, _longest_entry(stored, facts, page))
        else:
            longest = max(longest, page.size / max(page.value_count, 1))
        if encoded <= READ_BYTES or stored.is_remote:  # the rest would fit, or cost a download
            break
    return longest * values / rows


def _longest_entry(stored: StoredFile, facts: Struct, dictionary: Page) -> int:
    if facts[ColumnMetaData.CODEC] not in CODECS.values():
        return dictionary.size
    count = dictionary.header[PageHeader.DICTIONARY_PAGE_HEADER].count(DataPageHeader.NUM_VALUES)
    entries = plain_strings(view(stored.unpacked(facts, dictionary)[1]), count)
    return int(np.diff(entries.offsets).max(initial=0))

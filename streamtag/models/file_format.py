"""Packs a model's header and arrays into the bytes of a model file, and unpacks them.

A file is a preamble, a JSON index and the Zstandard-compressed arrays. See docs/model-file.md.
"""

import hashlib
import json
import math
import struct
from collections import UserDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, view_buffer
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Message, Option, Phrase
from streamtag.core.size_limits import MAX_MODEL_BYTES
from streamtag.models.stored_data import StoredData, require

FORMAT_VERSION = 3
LEXICAL_PARTS = ("lemmas", "morphology")  # what format 3 adds
MAGIC = b"streamtag model\n"
_PREAMBLE = struct.Struct("<16sI32s")  # magic, format version, SHA-256 of all that follows
_INDEX_LENGTH = struct.Struct("<Q")
_ARRAY_TYPES = ("|b1", "|u1", "|i1", "<i2", "<u2", "<i4", "<i8", "<f2", "<f4", "<f8")


def pack_model(stored: StoredData) -> bytes:
    """Return the bytes of the model file that holds `stored`."""
    codec = pa.Codec("zstd", compression_level=6)
    listing, blobs = [], []
    for name, array in stored.arrays.items():
        require(array.dtype.str in _ARRAY_TYPES, f"array type {array.dtype}")
        blobs.append(codec.compress(array.tobytes(), asbytes=True))
        listing.append(
            {"name": name, "type": array.dtype.str, "shape": array.shape, "bytes": len(blobs[-1])}
        )
    check_unpacked_size(sum(map(_compute_array_bytes, listing)))
    body = _join_body(stored.header, listing, blobs)
    # Earlier releases can open a model that has nothing new.
    version = FORMAT_VERSION if stored.header.keys() & LEXICAL_PARTS else 2
    return _PREAMBLE.pack(MAGIC, version, hashlib.sha256(body).digest()) + body


def _join_body(header: dict[str, Any], listing: Sequence[dict], blobs: Sequence[Any]) -> bytes:
    """Return all that follows a file's preamble: the index, and the packed arrays that it lists."""
    contents = {"model": header, "arrays": listing}
    # The user's options may be NumPy scalars, as in a grid search over `np.arange`.
    index = json.dumps(contents, allow_nan=False, default=np.generic.item).encode()
    return b"".join([_INDEX_LENGTH.pack(len(index)), index, *blobs])


def read_checksum(data: bytes) -> str:
    """Return the SHA-256 digest that a model file's preamble records, in hexadecimal."""
    return _PREAMBLE.unpack_from(data)[2].hex()


def compute_tagging_checksum(data: bytes) -> str:
    """Return the checksum that a model file would have without its lemmas and morphology."""
    header, packed = _split_body(data)
    if not header.keys() & LEXICAL_PARTS:
        return read_checksum(data)
    header = {name: value for name, value in header.items() if name not in LEXICAL_PARTS}
    kept = [part for name, part in packed.items() if name.partition("/")[0] not in LEXICAL_PARTS]
    body = _join_body(header, [part.entry for part in kept], [part.blob for part in kept])
    return hashlib.sha256(body).hexdigest()


class _PackedArray(NamedTuple):
    """An array that is still compressed, within the bytes of its model file."""

    entry: dict  # from the index
    data: bytes
    start: int

    @property
    def blob(self) -> memoryview:
        return memoryview(self.data)[self.start : self.start + self.entry["bytes"]]

    def unpack(self) -> Array:
        size = _compute_array_bytes(self.entry)
        unpacked = pa.Codec("zstd").decompress(self.blob, size) if size else None
        return view_buffer(unpacked, self.entry["type"]).reshape(self.entry["shape"])


class _LazyArrays(UserDict[str, Any]):
    """A file's arrays, each unpacked whenever it is read, so that an unused part costs nothing."""

    def __getitem__(self, name: str) -> Array:
        array = self.data[name]
        return array.unpack() if isinstance(array, _PackedArray) else array


def unpack_model(data: bytes) -> StoredData:
    """Verify the bytes of a model file, and return its header and arrays.

    A file that is too new or too large raises `StreamtagError`. A damaged one raises `ValueError`,
    `KeyError` or the like, now or when an array is read, which `report_damage` reports.
    """
    _, version, digest = _PREAMBLE.unpack_from(data)
    if version > FORMAT_VERSION:
        raise StreamtagError(
            f"the model has format {version}, newer than the {FORMAT_VERSION} that this "
            "streamtag reads",
            "upgrade streamtag",
        )
    require(version >= 1, "format version")
    require(hashlib.sha256(memoryview(data)[_PREAMBLE.size :]).digest() == digest, "checksum")
    header, packed = _split_body(data)
    return StoredData(header, _LazyArrays(packed))


def _split_body(data: bytes) -> tuple[dict[str, Any], dict[str, _PackedArray]]:
    """Return a model file's header, and its packed arrays by name."""
    start = _PREAMBLE.size + _INDEX_LENGTH.size
    position = start + _INDEX_LENGTH.unpack_from(data, _PREAMBLE.size)[0]
    index = json.loads(data[start:position])
    check_unpacked_size(sum(map(_compute_array_bytes, index["arrays"])))
    packed = {}
    for entry in index["arrays"]:
        packed[entry["name"]] = _PackedArray(entry, data, position)
        position += entry["bytes"]
    require(position == len(data) and isinstance(index["model"], dict), "index")
    return index["model"], packed


@contextmanager
def report_damage(name: str) -> Iterator[None]:
    """Turn any failure to restore a model in the block into an error that names its file."""
    try:
        yield
    except StreamtagError as error:
        raise StreamtagError(error.message.with_place(name)) from None
    except (
        ValueError,
        LookupError,
        TypeError,
        OSError,
        RecursionError,
        OverflowError,
        struct.error,
    ) as error:
        cause = f"missing {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise StreamtagError(
            f"{name}: the model is damaged ({cause})", "copy or train it again"
        ) from None


def _compute_array_bytes(entry: dict) -> int:
    """Validate an array's entry in the index, and return its uncompressed size."""
    require(entry["type"] in _ARRAY_TYPES, "array type")
    require(all(isinstance(length, int) and length >= 0 for length in entry["shape"]), "shape")
    return math.prod(entry["shape"]) * np.dtype(entry["type"]).itemsize


def check_unpacked_size(size: int, place: str | None = None) -> None:
    """Raise an error if `size`, in bytes, is over the limit for a model in memory."""
    if size > MAX_MODEL_BYTES:
        cause = (
            f"the model unpacks to {size / 2**30:.1f} GiB, "
            f"over the limit of {MAX_MODEL_BYTES >> 30} GiB"
        )
        # As a `Message`, the hint is kept for callers that only load and so lack the option.
        hint = Message(Phrase("train a smaller one with ", Option("min_count")))
        raise StreamtagError(Message(cause, hint, place=place))

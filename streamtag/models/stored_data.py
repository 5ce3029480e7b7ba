"""A model as plain data, a JSON header and named arrays, with getters that validate what they
return.

Kernels check no bounds, so everything from a model file must pass through these getters.
"""

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from streamtag.core.arrays import Array
from streamtag.core.characters import is_utf8
from streamtag.core.strings import Strings
from streamtag.features.cluster_index import ClusterIndex


def require(condition: object, what: str) -> None:
    """Raise `ValueError` unless `condition` holds. Loading reports it as a damaged file."""
    if not condition:
        raise ValueError(f"invalid {what}")


@dataclass
class StoredData:
    """The contents of a model file, or of one part of it: a JSON header and named arrays."""

    header: dict[str, Any] = field(default_factory=dict)  # JSON
    arrays: MutableMapping[str, Array] = field(default_factory=dict)

    def get_value(self, name: str, kind: Any, low: float = -np.inf, high: float = np.inf) -> Any:
        """Return a header entry, checking that it has type `kind` and, if a number, is in range."""
        value = self.header[name]
        require(isinstance(value, kind), name)
        require(not isinstance(value, int | float) or low <= value <= high, name)
        return value

    def get_array(
        self,
        name: str,
        dtype: DTypeLike,
        shape: tuple[int | None, ...],
        low: float = -np.inf,
        high: float = np.inf,
    ) -> Array:
        """Return an array, checking its dtype and shape and that its values are finite and in
        range.

        None in `shape` allows any length.
        """
        array = self.arrays[name]
        require(array.dtype == dtype and array.ndim == len(shape), name)
        require(
            all(
                expected in (None, size) for expected, size in zip(shape, array.shape, strict=True)
            ),
            name,
        )
        if array.size:
            smallest, largest = float(array.min()), float(array.max())
            require(
                low <= smallest <= largest <= high and np.isfinite([smallest, largest]).all(), name
            )
        return array

    def put_strings(self, name: str, strings: Strings) -> None:
        """Store strings as two arrays: their UTF-8 bytes and their lengths."""
        self.arrays[f"{name}.bytes"] = strings.data[strings.offsets[0] : strings.offsets[-1]]
        self.arrays[f"{name}.lengths"] = np.diff(strings.offsets).astype(np.int32)

    def get_strings(self, name: str) -> Strings:
        """Return the strings that `put_strings` stored, checking that they are valid UTF-8."""
        data = self.get_array(f"{name}.bytes", np.uint8, (None,))
        lengths = self.get_array(f"{name}.lengths", np.int32, (None,), 0)
        strings = Strings(data, np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]))
        require(strings.offsets[-1] == len(data) and is_utf8(strings), name)
        return strings

    def get_tag_pairs(self, tag_count: int) -> Array | None:
        """Return a second-order model's `Chain.pairs`, or None for a first-order model."""
        if "pairs" not in self.arrays:
            return None
        return self.get_array("pairs", np.int32, (None, 2), 0, tag_count)

    def put_clusters(self, clusters: ClusterIndex | None) -> None:
        if clusters is not None:
            self.put_strings("cluster_words", clusters.words)
            self.put_strings("cluster_paths", clusters.paths)

    def get_clusters(self) -> ClusterIndex | None:
        if "cluster_words.bytes" not in self.arrays:
            return None
        words, paths = self.get_strings("cluster_words"), self.get_strings("cluster_paths")
        require(words.size == paths.size, "clusters")
        return ClusterIndex(words, paths)

    def put_part(self, name: str, part: "StoredData") -> None:
        """Nest `part` under `name`: its header as one entry, and its arrays as `name/key`."""
        self.header[name] = part.header
        self.arrays.update({f"{name}/{key}": array for key, array in part.arrays.items()})

    def get_part(self, name: str) -> "StoredData":
        """Return the part that `put_part` nested under `name`."""
        prefix = f"{name}/"
        arrays = {
            key.removeprefix(prefix): self.arrays[key]
            for key in self.arrays
            if key.startswith(prefix)
        }
        return StoredData(self.get_value(name, dict), arrays)

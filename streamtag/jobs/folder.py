"""A folder of shards: its lock, its manifest, and which shards are there.

Polars refuses a folder that holds anything but Parquet. So the manifest is JSON in the metadata of
a Parquet file with no rows, and skipped records go to a folder next to this one.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamtag.core.errors import StreamtagError
from streamtag.core.files import replacing

MANIFEST = "_manifest.parquet"
MANIFEST_VERSION = 1
_KEY = b"streamtag.manifest"
_OURS = re.compile(r"part-\d+-\d+-[0-9a-f]{8}\.(parquet|jsonl)")
_LEFT_OVER = re.compile(r"\.(part-|_manifest).*\.partial")


class ShardFolder:
    def __init__(self, path: str) -> None:
        self.name, self.path = path, Path(os.path.abspath(path))
        self.rejected = self.path.with_name(f"{self.path.name}.rejected")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system lets go of the lock however the process ends, so it never goes stale."""
        import fcntl

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise StreamtagError(
                f"{self.name}: cannot be used as a folder ({error.strerror}); choose another"
            ) from None
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StreamtagError(
                    f"{self.name}: another job is writing here; "
                    "wait for it, or choose another folder"
                ) from None
            yield
        finally:
            os.close(descriptor)

    def foreign_files(self) -> list[str]:
        names = sorted(os.listdir(self.path))
        return [
            name
            for name in names
            if not (name == MANIFEST or _OURS.fullmatch(name) or name.startswith("."))
        ]

    def shards(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if _OURS.fullmatch(path.name))

    def clean(self, keeping: str | None) -> None:
        """Remove what killed runs left, and the shards of every job but the one with this stamp."""
        for folder in filter(Path.is_dir, (self.path, self.rejected)):
            for path in folder.iterdir():
                is_stale = _OURS.fullmatch(path.name) and path.stem.rpartition("-")[2] != keeping
                if is_stale or _LEFT_OVER.fullmatch(path.name):
                    path.unlink(missing_ok=True)

    def read_manifest(self) -> dict[str, Any] | None:
        if not (self.path / MANIFEST).exists():
            return None
        try:
            manifest = json.loads(pq.read_metadata(self.path / MANIFEST).metadata[_KEY])
            is_newer = manifest["version"] > MANIFEST_VERSION
        except (OSError, ValueError, LookupError, TypeError):
            raise StreamtagError(
                f"{self.name}{MANIFEST}: is damaged; pass --overwrite to start again"
            ) from None
        if is_newer:
            raise StreamtagError(
                f"{self.name}: was written by a newer streamtag; upgrade, or pass --overwrite"
            )
        return manifest

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        """With the shards' schema, for the readers that take it for one more shard."""
        shard = next(filter(is_whole, self.shards()), None)
        schema = pq.read_schema(shard) if shard else pa.schema([("tokens", pa.list_(pa.string()))])
        with (
            replacing(self.path / MANIFEST) as partial,
            pq.ParquetWriter(partial, schema) as writer,
        ):
            writer.add_key_value_metadata(
                {_KEY: json.dumps({"version": MANIFEST_VERSION, **manifest})}
            )


def is_whole(shard: Path) -> bool:
    """Shards are renamed into place when whole; this also notices one that was cut short since."""
    try:
        pq.read_metadata(shard)
    except (OSError, ValueError):
        return False
    return True

"""A folder of shards, local or in an object store: its manifest, shards and side files."""

import json
import posixpath
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from streamtag.core.errors import without_secrets
from streamtag.core.files import replacing
from streamtag.core.threads import ordered_map
from streamtag.formats.parquet.footer import Footer, read_footer
from streamtag.formats.parquet.layout import footer_for, without_rows
from streamtag.formats.parquet.thrift import Damaged
from streamtag.formats.storage.inputs import MANIFEST, SHARD, is_uri, reading_errors
from streamtag.formats.storage.shard_folders import MANIFEST_KEY, manifests_among, read_manifest
from streamtag.formats.storage.stores import LocalStore, RemoteStore, Store, open_store
from streamtag.jobs.claims import CLAIM_PREFIX, Claim, LocalClaim
from streamtag.jobs.manifest import MANIFEST_VERSION, Manifest

_LEFT_OVER = re.compile(r"\.(part-|_manifest).*\.partial")
_REQUESTS_AT_ONCE = 8
_SIDE_FILES_WITHIN = "_rejected/"  # where the folder is a whole bucket


class CannotResume(Exception):
    """Its arguments are the fault, and any cure other than starting again."""


class ShardFolder:
    """Skipped records go to a folder next to it, since Polars accepts only Parquet inside."""

    def __init__(self, address: str) -> None:
        self.name, self.store = without_secrets(address), open_store(address)
        self.rejected: Store
        if isinstance(self.store, LocalStore):
            self.rejected_name = f"{self.store.path}.rejected"
            self.rejected = LocalStore(self.rejected_name)
            self.claim: Claim = LocalClaim(self.store, self.name)
        else:
            path, mark, query = address.partition("?")
            is_bucket = self.name.rstrip("/").count("/") == 2
            beside = path + _SIDE_FILES_WITHIN if is_bucket else f"{path.rstrip('/')}.rejected"
            self.rejected_name = without_secrets(beside)
            self.rejected = RemoteStore(beside + mark + query)
            self.claim = Claim(self.store, self.name)

    def foreign_file(self) -> str | None:
        for name in self.store.files():
            is_hidden = any(part.startswith(".") for part in name.split("/"))
            if not (is_hidden or _is_ours(name) or name.startswith(_SIDE_FILES_WITHIN)):
                return name
            if name.endswith(f"/{MANIFEST}") and not is_hidden:
                stored = read_manifest(self.store, name)
                if stored and stored.get("home") != posixpath.dirname(name):
                    return name  # that partition is the whole output of another job
        return None

    def is_claimed(self) -> bool:
        """By a job that may still run. Locally, the lock says that none does."""
        return is_uri(self.name) and any(n.startswith(CLAIM_PREFIX) for n in self.store.files())

    def shards(self) -> list[str]:
        return sorted(n for n in self.store.files() if _is_ours(n) and not n.endswith(MANIFEST))

    def side_files(self) -> set[str]:
        return {n for n in self.rejected.files() if SHARD.fullmatch(n.replace("jsonl", "parquet"))}

    def row_counts(self, names: Sequence[str]) -> dict[str, int]:
        """Of those of these shards that are there and whole."""

        def rows(name: str) -> int | None:
            footer = self.store.footer(name)
            return footer and footer.num_rows

        threads = _REQUESTS_AT_ONCE if isinstance(self.store, RemoteStore) else 1
        counts = zip(names, ordered_map(rows, names, threads), strict=True)
        return {name: count for name, count in counts if count is not None}

    def schema(self) -> pa.Schema | None:
        """Of the first whole shard."""
        footer = next(filter(None, map(self.store.footer, self.shards())), None)
        return footer and footer.schema.to_arrow_schema()

    def clean(self, keeping: Collection[str]) -> None:
        """Remove all shards but these, with their side files, and what killed runs left."""
        for name in set(self.shards()).difference(keeping):
            self.claim.check()
            self.store.delete(name)
        for name in self.side_files().difference(map(side_file_of, keeping)):
            self.rejected.delete(name)
        for store in (self.store, self.rejected):
            for name in list(filter(_LEFT_OVER.fullmatch, store.files())):
                store.delete(name)

    def read_manifest(self) -> dict[str, Any] | None:
        manifests = []
        for name in manifests_among(self.store.files()):
            if (manifest := read_manifest(self.store, name)) is None:
                raise CannotResume(f"{self.name}{name}: is damaged")
            if manifest["version"] > MANIFEST_VERSION:
                raise CannotResume(f"{self.name}: was written by a newer streamtag", "upgrade")
            manifests.append(manifest)
        # There are two if a run was killed while it moved the manifest to another partition.
        return max(manifests, key=lambda manifest: manifest.get("run", 0), default=None)

    def write_manifest(self, manifest: Manifest, complete: bool = False) -> None:
        """With the shards' schema, for the readers that take it for one more shard."""
        footer = self._first_footer() or footer_for(pa.schema({"tokens": pa.list_(pa.string())}))
        data = without_rows(footer, {MANIFEST_KEY: json.dumps(manifest.to_json(complete)).encode()})
        name = posixpath.join(manifest.home, MANIFEST)
        with self.claim.staging() as staging:
            with replacing(staging / MANIFEST) as partial:
                partial.write_bytes(data)
            self.claim.publish(staging / MANIFEST, name)
        for other in set(manifests_among(self.store.files())) - {name}:
            self.store.delete(other)

    def _first_footer(self) -> Footer | None:
        for name in self.shards():
            with (
                reading_errors(name),
                suppress(FileNotFoundError, Damaged),
                self.store.open(name) as file,
            ):
                return read_footer(file)
        return None


def side_file_of(shard: str) -> str:
    return posixpath.basename(shard).removesuffix(".parquet") + ".jsonl"


def _is_ours(name: str) -> bool:
    *folders, base = name.split("/")
    is_named_so = base == MANIFEST or SHARD.fullmatch(base) is not None
    return is_named_so and all(folder.find("=") > 0 for folder in folders)

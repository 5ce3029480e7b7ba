"""Runs a job into a folder of shards, so that it can be resumed and spread over a cluster."""

import logging
import os
import posixpath
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from itertools import count, takewhile

from streamtag.core.errors import StreamtagError, UsageError, without_secrets
from streamtag.core.progress import Progress, progress
from streamtag.core.threads import ordered_map, thread_count
from streamtag.formats.storage.inputs import InputFile, expand_inputs, is_uri
from streamtag.formats.storage.stores import LocalStore
from streamtag.formats.writing import settled
from streamtag.jobs.completeness import check_complete, check_task
from streamtag.jobs.folder import ShardFolder
from streamtag.jobs.identity import changed_fields, reading_identity
from streamtag.jobs.job import Counts, Job, Work
from streamtag.jobs.manifest import Entry, Manifest, described, fingerprint
from streamtag.jobs.output import check_some_left, prepare_recipe
from streamtag.jobs.plan import SHARD_TOKENS, for_workers
from streamtag.jobs.resuming import settle_plan
from streamtag.jobs.shards import Order, Sharing, Written, write_shards, write_shards_on_worker

_SECONDS_BETWEEN_MANIFESTS = 30
log = logging.getLogger("streamtag")


def run_sharded(job: Job, work: Work) -> tuple[Counts, str]:
    """The counts of this run, and where its skipped records are."""
    assert job.output is not None
    folder, shard_tokens = ShardFolder(job.output), job.shard_tokens or SHARD_TOKENS
    input_files = expand_inputs(job.inputs)
    _check_inputs(job, folder, input_files)
    inputs = [fingerprint(file, bool(job.source_column)) for file in input_files]
    identity = {**work.identity(), **reading_identity(changed_fields(job.reading), shard_tokens)}
    if job.keep_partitions:  # readers take those columns from the folders' names
        identity["--keep-partitions"] = "given"
        input_files = [replace(file, partitions=()) for file in input_files]
    if job.scheduler:
        input_files = for_workers(input_files)
    reading = work.reading(
        replace(job.reading, batch_tokens=min(job.reading.batch_tokens, shard_tokens))
    )
    recipe = prepare_recipe(job, work, input_files, reading)
    schema = recipe.schema if recipe.splice else recipe.schema and settled(recipe.schema)
    manifest = Manifest(identity=identity, inputs=inputs, columns=described(schema))

    with folder.claim.locked():
        kept = settle_plan(folder, manifest, input_files, recipe, shard_tokens)
        orders = [
            Order(entry, entry.input_files(input_files), _kept_of(entry, kept))
            for entry in manifest.entries
            if entry.shard_rows is None
        ]
        totals = Counts(shards=len(manifest.shards()), reused_shards=len(manifest.shards()))
        with folder.claim.held():
            if orders or set(folder.shards()) != set(kept):
                folder.write_manifest(manifest)  # first: readers must not take a part for all
            folder.clean(keeping=kept)
            totals.update(_carry_out(Sharing(recipe, folder, shard_tokens), orders, manifest))
            folder.clean(keeping=manifest.shards())
            check_some_left(totals, folder.rejected_name)
            check_complete(folder, manifest)
            folder.write_manifest(manifest, complete=True)
    return totals, folder.rejected_name


def _check_inputs(job: Job, folder: ShardFolder, input_files: Sequence[InputFile]) -> None:
    if job.resume and any(input_file.size is None for input_file in input_files):
        raise UsageError("a job that reads standard input cannot be resumed; name a file")
    if job.keep_partitions and not any(file.partition_path for file in input_files):
        log.warning(
            "no input lies in a name=value folder below the one that you named, "
            "so --keep-partitions has nothing to keep"
        )
    target = _resolved(
        str(folder.store.path) if isinstance(folder.store, LocalStore) else folder.name
    )
    real_folder = cache(os.path.realpath)  # many inputs share one
    for name in (*job.inputs, *(input_file.name for input_file in input_files)):
        if (is_uri(name) or os.path.exists(name)) and (
            target.startswith(path := _resolved(name, real_folder)) or path.startswith(target)
        ):
            raise StreamtagError(
                f"{folder.name}: the output and the input {name} overlap; choose another folder"
            )


def _resolved(name: str, real_folder: Callable[[str], str] = os.path.realpath) -> str:
    """With `/` at its end."""
    name = without_secrets(name).removeprefix("file://")
    if is_uri(name):
        return posixpath.normpath(name) + "/"
    if os.path.islink(name):
        return os.path.join(os.path.realpath(name), "")
    folder, base = os.path.split(name)
    return os.path.join(os.path.normpath(os.path.join(real_folder(folder), base)), "")


def _kept_of(entry: Entry, kept: Mapping[str, int]) -> dict[str, int]:
    return {name: kept[name] for name in takewhile(kept.__contains__, map(entry.shard, count()))}


def _carry_out(sharing: Sharing, orders: list[Order], manifest: Manifest) -> Counts:
    """A shard's name shows that it is done; the manifest adds its row count now and then."""
    totals, noted = Counts(), time.monotonic()
    executed = _on_cluster if sharing.recipe.job.scheduler else _on_threads
    try:
        with progress("working") as bar, closing(executed(sharing, orders, bar)) as results:
            for order, written in results:
                check_task(order, written)
                order.entry.shard_rows = written.shard_rows
                order.entry.has_skipped |= written.counts["skipped"] > 0
                totals.update(written.counts)
                if time.monotonic() - noted > _SECONDS_BETWEEN_MANIFESTS:
                    sharing.folder.write_manifest(manifest)
                    noted = time.monotonic()
    except BaseException:
        with suppress(StreamtagError):
            sharing.folder.write_manifest(manifest)
        raise
    return totals


Results = Generator[tuple[Order, Written], None, None]


def _on_cluster(sharing: Sharing, orders: list[Order], bar: Progress) -> Results:
    from streamtag.jobs.dask import connected

    done, size = 0, sum(order.entry.size for order in orders) or 1
    with connected(sharing.recipe.job.scheduler or "") as cluster:
        for index, written in cluster.as_finished(write_shards_on_worker, orders, sharing):
            done += orders[index].entry.size
            bar.advance(written.counts["tokens"], done / size)
            yield orders[index], written


def _on_threads(sharing: Sharing, orders: list[Order], bar: Progress) -> Results:
    done, size = 0, sum(order.entry.size for order in orders) or 1
    threads, cancelled = thread_count(sharing.recipe.job.threads), threading.Event()
    # Whole tasks side by side scale past the one writer of a pipeline, if there are enough of them.
    side_by_side = len(orders) >= 2 * threads and not any(order.entry.is_long for order in orders)

    def write(order: Order) -> Written:
        def advance(counts: Counts, fraction: float | None) -> None:
            if cancelled.is_set():
                raise InterruptedError
            begun = 0 if side_by_side else (fraction or 0) * order.entry.size
            bar.advance(counts["tokens"], (done + begun) / size)

        return write_shards(sharing, order, 1 if side_by_side else threads, advance)

    with closing(ordered_map(write, orders, threads if side_by_side else 1, cancelled)) as results:
        for order, written in zip(orders, results, strict=True):
            done += order.entry.size
            yield order, written

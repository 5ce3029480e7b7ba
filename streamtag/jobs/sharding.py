"""Runs a job into a folder of shards, so that it can be resumed and spread over a cluster."""

import hashlib
import json
import os
import threading
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.progress import Progress, progress
from streamtag.core.threads import ordered_map, thread_count
from streamtag.formats.storage.inputs import Source, expand_inputs, is_uri
from streamtag.jobs.folder import ShardFolder, is_whole
from streamtag.jobs.job import Counts, Job, Work
from streamtag.jobs.plan import SHARD_TOKENS, Task, for_workers, plan
from streamtag.jobs.schema import output_schema
from streamtag.jobs.shards import Sharing, write_shards

_SAMPLED_BYTES = 1 << 16  # from each end of a local input


def run_sharded(job: Job, work: Work) -> tuple[Counts, Path]:
    """The counts of this run, and where its skipped records are."""
    assert job.output is not None
    if is_uri(job.output):
        raise UsageError(
            f"{job.output}: shards need a file system that locks and renames; "
            "name a local or mounted folder"
        )
    folder, shard_tokens = ShardFolder(job.output), job.shard_tokens or SHARD_TOKENS
    sources = expand_inputs(for_workers(job.inputs) if job.scheduler else job.inputs)
    _check_inputs(job, folder, sources)
    reading = work.reading(
        replace(job.reading, batch_tokens=min(job.reading.batch_tokens, shard_tokens))
    )
    tasks = plan(sources, reading, shard_tokens)
    options = repr((job.reading, job.on_error, shard_tokens))
    identity = {**work.identity(), "the reading or sharding options": options}
    manifest: dict[str, Any] = {
        "identity": identity,
        "inputs": [_fingerprint(source) for source in sources],
    }
    stamp = hashlib.sha256(
        json.dumps([manifest, [task[2:] for task in tasks]]).encode()
    ).hexdigest()[:8]
    schema = output_schema(sources, reading, work)
    sharing = Sharing(work, reading, schema, job.on_error == "skip", folder, stamp, shard_tokens)

    with folder.locked(), progress("working") as bar:
        lengths = _take_over(folder, job, manifest, stamp)  # shards of the long tasks that are done
        manifest |= {"stamp": stamp, "long_tasks": lengths, "complete": False}
        folder.write_manifest(manifest)
        totals, missing = Counts(), []
        for task in tasks:
            count = lengths.get(str(task.number), 0) if task.is_long else 1
            if count and all(
                is_whole(sharing.shard(task.number, number)) for number in range(count)
            ):
                totals.update(shards=count, reused_shards=count)
            else:
                missing.append(task)
        with closing(_executed(job, sharing, missing, bar)) as results:
            for task, counts in zip(missing, results, strict=True):
                totals.update(counts)
                if task.is_long:
                    lengths[str(task.number)] = counts["shards"]
                    folder.write_manifest(manifest)
        folder.clean(keeping=stamp)
        folder.write_manifest(
            manifest | {"complete": True, "shards": [shard.name for shard in folder.shards()]}
        )
    return totals, folder.rejected


def _check_inputs(job: Job, folder: ShardFolder, sources: Sequence[Source]) -> None:
    if job.resume and any(source.size is None for source in sources):
        raise UsageError("a job that reads standard input cannot be resumed; name a file")
    target = folder.path.resolve()
    for name in (*job.inputs, *(source.name for source in sources)):
        if os.path.exists(name) and (
            target.is_relative_to(path := Path(name).resolve()) or path.is_relative_to(target)
        ):
            raise StreamtagError(
                f"{folder.name}: the output and the input {name} overlap; choose another folder"
            )


def _fingerprint(source: Source) -> list[Any]:
    """Name, size, time and a digest of both ends. A digest of it all would cost a job's time."""
    name, digest = source.name, hashlib.sha256()
    if source.size is not None and os.path.isfile(name):
        name = os.path.abspath(name)
        with open(name, "rb") as stream:
            digest.update(stream.read(_SAMPLED_BYTES))
            stream.seek(max(source.size - _SAMPLED_BYTES, 0))
            digest.update(stream.read(_SAMPLED_BYTES))
    return [name, source.size, source.modified, digest.hexdigest()[:16]]


def _take_over(
    folder: ShardFolder, job: Job, manifest: dict[str, Any], stamp: str
) -> dict[str, int]:
    """Make the folder this job's own, or refuse. --resume with --overwrite keeps what it can."""
    if foreign := folder.foreign_files():
        raise StreamtagError(
            f"{folder.name}: holds {foreign[0]}, which is not a shard; choose an empty folder"
        )
    previous = folder.read_manifest() if job.resume or not job.overwrite else None
    if job.resume and previous and previous.get("stamp") == stamp:
        folder.clean(keeping=stamp)
        return previous["long_tasks"]
    if not job.overwrite and (previous or folder.shards()):
        if job.resume and previous and folder.shards():
            raise StreamtagError(
                f"{folder.name}: cannot resume, since {_difference(previous, manifest)} changed; "
                "undo that, or pass --overwrite to start again"
            )
        if not job.resume and folder.shards():
            raise StreamtagError(
                f"{folder.name}: already holds a job; "
                "pass --resume to finish it or --overwrite to replace it"
            )
        if not previous:
            raise StreamtagError(
                f"{folder.name}: has shards but no manifest; pass --overwrite to start again"
            )
    folder.clean(keeping=None)
    return {}


def _difference(previous: dict[str, Any], manifest: dict[str, Any]) -> str:
    old, new = ({tuple(entry) for entry in side["inputs"]} for side in (previous, manifest))
    changed = [f"the input {name}" for name in sorted({entry[0] for entry in old ^ new})]
    changed += [
        name
        for name, value in manifest["identity"].items()
        if previous["identity"].get(name) != value
    ]
    return changed[0] if changed else "the order of the inputs"


def _executed(
    job: Job, sharing: Sharing, tasks: list[Task], bar: Progress
) -> Generator[Counts, None, None]:
    done, size, threads = 0, sum(task.size for task in tasks) or 1, thread_count(job.threads)
    if job.scheduler:
        from streamtag.jobs.dask import cluster_map

        with cluster_map(job.scheduler) as on_cluster:
            for task, counts in zip(tasks, on_cluster(write_shards, tasks, sharing), strict=True):
                done += task.size
                bar.advance(counts["tokens"], done / size)
                yield counts
        return

    # Whole tasks side by side scale past the one writer of a pipeline, if there are enough of them.
    side_by_side = len(tasks) >= 2 * threads and not any(task.is_long for task in tasks)
    cancelled = threading.Event()

    def advance(counts: Counts) -> None:
        if cancelled.is_set():
            raise InterruptedError
        bar.advance(counts["tokens"], done / size)

    def write(task: Task) -> Counts:
        return write_shards(sharing, task, 1 if side_by_side else threads, advance)

    with closing(ordered_map(write, tasks, threads if side_by_side else 1, cancelled)) as results:
        for task, counts in zip(tasks, results, strict=True):
            done += task.size
            yield counts

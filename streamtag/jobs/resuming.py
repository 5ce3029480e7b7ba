"""Decides which shards of an earlier run a job can keep, and plans tasks for the other inputs."""

import hashlib
import json
import logging
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Message, Option, Phrase
from streamtag.formats.storage.input_files import InputFile
from streamtag.jobs.job import Job
from streamtag.jobs.job_identity import describe_identity_key
from streamtag.jobs.manifest import (
    InputFingerprint,
    Manifest,
    ManifestEntry,
    find_first_inputs,
    resolve_name,
)
from streamtag.jobs.output_writing import ExecutionPlan
from streamtag.jobs.shard_folder import CannotResume, ShardFolder, name_rejected_file
from streamtag.jobs.shard_sort_keys import make_keys_between
from streamtag.jobs.task_planning import InputTask, plan_tasks

# When one file changes, all that share its shard are redone. So small files share shards only in
# a job with more inputs than this.
MAX_UNMERGED_INPUTS = 32
_MAX_KEY_LENGTH = 150  # a file's name may have 255 bytes
log = logging.getLogger("streamtag")


def plan_shards(
    folder: ShardFolder,
    manifest: Manifest,
    input_files: Sequence[InputFile],
    plan: ExecutionPlan,
    shard_tokens: int,
) -> dict[str, int]:
    """Fill in the entries of the new `manifest`, reusing what it can of the folder's last run.

    Returns the row count of each existing shard that is kept, by name.
    """
    previous = _find_previous_manifest(folder, manifest, input_files, plan)
    kept = _find_unchanged_entries(previous, manifest) if previous else []
    reusable = _find_reusable_shards(folder, kept, plan.job) if kept else {}
    if previous and previous.columns != manifest.columns:
        is_delta = all(file.delta_folder is not None for file in input_files)
        if previous.inputs == manifest.inputs and all(entry.shard_rows for entry in kept):
            # Only streamtag's version has changed, and there is no shard to add.
            manifest.columns = previous.columns
        elif is_delta and _describe_as_stored(previous) == _describe_as_stored(manifest):
            # A Delta table has one type of string, however its writers mark it for Arrow.
            manifest.columns = previous.columns
        else:
            if reusable:
                log.warning(
                    "%s: every shard is written again, since all must have the same columns, "
                    "and those have changed (%s)",
                    folder.name,
                    ", ".join(sorted({*previous.columns} ^ {*manifest.columns})) or "their order",
                )
            kept, reusable = [], {}
    manifest.run = previous.run + 1 if previous else 1
    manifest.entries = _add_missing_entries(kept, manifest, input_files, plan, shard_tokens)
    return reusable


def _describe_as_stored(manifest: Manifest) -> list[str]:
    """Return a manifest's columns without the variants of types that Parquet stores alike."""
    return [re.sub(r"(?<=: )large_|_view\b(?!:)", "", column) for column in manifest.columns]


def _find_previous_manifest(
    folder: ShardFolder, manifest: Manifest, input_files: Sequence[InputFile], plan: ExecutionPlan
) -> Manifest | None:
    """Return the manifest of the run to resume, or None to start afresh.

    Raises an error where starting afresh would delete shards without the user's `overwrite`.
    """
    job = plan.job
    if foreign := folder.find_foreign_file():
        raise StreamtagError(
            f"{folder.name}: holds {foreign}, which is not this job's", "choose an empty folder"
        )
    shards = folder.list_shards()
    if not job.resume:
        if not job.overwrite and (shards or folder.is_claimed()):
            raise StreamtagError(
                f"{folder.name}: already holds a job",
                Phrase("pass ", Option("resume"), " to finish it"),
                Phrase("pass ", Option("overwrite"), " to replace it"),
            )
        return None
    try:
        return _load_resumable_manifest(folder, manifest, input_files, plan) if shards else None
    except CannotResume as refusal:
        cause, hints = refusal.message.cause, refusal.message.hints
        if not job.overwrite:
            start_again = Phrase("pass ", Option("overwrite"), " to start again")
            raise StreamtagError(cause, *hints, start_again) from None
        log.info(Message(Phrase(cause, "; starting again")))
        return None


def _load_resumable_manifest(
    folder: ShardFolder, manifest: Manifest, input_files: Sequence[InputFile], plan: ExecutionPlan
) -> Manifest:
    """Read the folder's manifest, and raise `CannotResume` unless its identity is this job's."""
    try:
        if (stored := folder.read_manifest()) is None:
            raise CannotResume(f"{folder.name}: has shards but no manifest")
        if stored["version"] == 1:
            from streamtag.jobs.manifest_v1 import upgrade_manifest

            previous = upgrade_manifest(stored, manifest, input_files, plan.reading, folder)
        else:
            previous = Manifest.from_json(stored)
    except (LookupError, TypeError, SyntaxError):
        raise CannotResume(f"{folder.name}: its manifest is damaged") from None
    for name in manifest.identity | previous.identity:
        if manifest.identity.get(name) != previous.identity.get(name):
            setting = describe_identity_key(name)
            raise CannotResume(
                Phrase(f"{folder.name}: cannot resume, since ", setting, " changed"), "undo that"
            )
    if plan.job.overwrite:
        return previous
    if removed := _find_removed_input(previous, manifest, folder.list_shards(), input_files):
        raise StreamtagError(
            f"{folder.name}: holds shards of {removed}, which is no longer an input",
            "name it again",
            Phrase("pass ", Option("overwrite"), " as well to remove them and keep the others"),
        )
    return previous


def _number_occurrences(inputs: Sequence[InputFingerprint]) -> list[tuple[str, int]]:
    """Pair each input's name with how often it came before, since a file may be named twice."""
    seen, result = Counter[str](), []
    for name, *_ in inputs:
        result.append((name, seen[name]))
        seen[name] += 1
    return result


def _find_removed_input(
    previous: Manifest, manifest: Manifest, shards: Sequence[str], input_files: Sequence[InputFile]
) -> str | None:
    """Return the name of a former input that is no longer one and may have shards, if any.

    A file that a Delta table has removed does not count, since its rows are meant to go.
    """
    folders = {file.delta_folder for file in input_files if file.delta_folder is not None}
    tables = tuple(posixpath.join(resolve_name(folder), "") for folder in folders)
    started_tasks = set(map(_parse_task_id, shards))
    planned: set[int] = set()
    started: set[int] = set()
    for entry in previous.entries:
        planned.update(entry.input_indices)
        if _parse_task_id(entry.name_shard(0)) in started_tasks:
            started.update(entry.input_indices)
    without_shards = planned - started
    current = set(_number_occurrences(manifest.inputs))
    for index, occurrence in enumerate(_number_occurrences(previous.inputs)):
        if not (
            occurrence in current or index in without_shards or occurrence[0].startswith(tables)
        ):
            return occurrence[0]
    return None


def _parse_task_id(shard: str) -> tuple[str, str]:
    """Return a shard's name without its number, which is the same for all shards of one task."""
    start, _, end = shard.rsplit("-", 2)
    return start, end


def _find_unchanged_entries(previous: Manifest, manifest: Manifest) -> list[ManifestEntry]:
    """Return the previous entries whose inputs are unchanged, consecutive and still in order.

    Their input indices are changed to those of the new `manifest`.
    """
    index_of = {key: index for index, key in enumerate(_number_occurrences(manifest.inputs))}
    new_indices = [index_of.get(key, -1) for key in _number_occurrences(previous.inputs)]
    kept, end = [], 0
    for inputs, parts in groupby(previous.entries, lambda entry: entry.input_indices):
        first = new_indices[inputs[0]]
        if first >= end and all(
            new_indices[old] == new and previous.inputs[old] == manifest.inputs[new]
            for new, old in enumerate(inputs, first)
        ):
            kept += [replace(entry, first_input=first) for entry in parts]
            end = first + len(inputs)
    return kept


def _add_missing_entries(
    kept: Sequence[ManifestEntry],
    manifest: Manifest,
    input_files: Sequence[InputFile],
    plan: ExecutionPlan,
    shard_tokens: int,
) -> list[ManifestEntry]:
    """Return the `kept` entries, with new entries between them for the inputs that they lack."""
    entries: list[ManifestEntry] = []
    merge = len(input_files) > MAX_UNMERGED_INPUTS
    for following in (*kept, None):
        start = entries[-1].input_indices.stop if entries else 0
        gap = input_files[start : following.first_input if following else None]
        tasks = [
            # A row group that is copied as bytes cannot be divided between shards.
            task._replace(is_long=task.is_long and plan.splice is None)
            for _, files in groupby(gap, lambda file: _get_partition_folder(file, plan))
            for task in plan_tasks(list(files), plan.reading, shard_tokens, merge)
        ]
        low = entries[-1].key if entries else None
        high = following.key if following else None
        keys = make_keys_between(low, high, len(tasks))
        if keys and len(keys[0]) > _MAX_KEY_LENGTH:
            raise StreamtagError(
                f"{plan.job.output}: no name is left between two shards for {gap[0].label}",
                Phrase("pass ", Option("overwrite"), " without ", Option("resume")),
            )
        for task, first, key in zip(tasks, find_first_inputs(tasks, start), keys, strict=True):
            stamp = _compute_stamp(task, first, manifest)
            folder = _get_partition_folder(task.input_files[0], plan)
            entries.append(ManifestEntry.from_task(task, first, key, stamp, folder))
        if following:
            entries.append(following)
    return entries


def _get_partition_folder(input_file: InputFile, plan: ExecutionPlan) -> str:
    return input_file.partition_path if plan.job.keep_partitions else ""


def _compute_stamp(task: InputTask, first_input: int, manifest: Manifest) -> str:
    """Return a digest of everything that decides a task's rows, for its shards' names."""
    inputs = manifest.inputs[first_input : first_input + len(task.input_files)]
    facts = [manifest.identity, manifest.columns, inputs, task.input_files[0].part, task.is_long]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:8]


def _find_reusable_shards(
    folder: ShardFolder, entries: Sequence[ManifestEntry], job: Job
) -> dict[str, int]:
    """Return the row count of each shard of `entries` that is intact and can be kept.

    Also updates each entry's `shard_rows` and `has_skipped` to match what the folder holds.
    """
    rejected_files = folder.list_rejected_files()
    shards_by_task: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name, rows in folder.read_row_counts(folder.list_shards()).items():
        shards_by_task[_parse_task_id(name)][name] = rows
    reusable: dict[str, int] = {}
    for entry in entries:
        shards = shards_by_task[_parse_task_id(entry.name_shard(0))]
        entry.has_skipped |= any(name_rejected_file(name) in rejected_files for name in shards)
        if entry.shard_rows is None and not entry.is_long and entry.name_shard(0) in shards:
            # The run was killed after it wrote the shard, but before it updated the manifest.
            if entry.has_skipped or entry.planned_rows is None or job.row_per_entity:
                entry.shard_rows = [shards[entry.name_shard(0)]]
            else:
                entry.shard_rows = [entry.planned_rows]
        is_damaged = entry.shard_rows is not None and shards != entry.map_shards_to_rows()
        if is_damaged or (entry.has_skipped and job.on_error != "skip"):
            entry.shard_rows, entry.has_skipped = None, False
        elif entry.is_long or entry.shard_rows is not None:
            reusable |= entry.select_leading_shards(shards)
    return reusable

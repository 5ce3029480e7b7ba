"""Decides what a job keeps of the folder that it finds, and plans the rest around that."""

import hashlib
import json
import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, groupby, takewhile

from streamtag.core.errors import StreamtagError
from streamtag.formats.storage.inputs import InputFile
from streamtag.jobs.folder import CannotResume, ShardFolder, side_file_of
from streamtag.jobs.manifest import Entry, Fingerprint, Manifest, first_inputs
from streamtag.jobs.order_keys import keys_between
from streamtag.jobs.output import Recipe
from streamtag.jobs.plan import Task, plan

# A change to one file costs all that share its shard, so files share only where there are many.
MOST_UNSHARED_INPUTS = 32
_LONGEST_KEY = 150  # a file's name may have 255 bytes
log = logging.getLogger("streamtag")


def settle_plan(
    folder: ShardFolder,
    wanted: Manifest,
    input_files: Sequence[InputFile],
    recipe: Recipe,
    shard_tokens: int,
) -> dict[str, int]:
    """Gives `wanted` its entries, and returns the rows of each shard that stays."""
    previous = _previous_manifest(folder, wanted, input_files, recipe)
    kept = _unchanged_entries(previous, wanted) if previous else []
    reusable = _reusable_shards(folder, kept, recipe.job.on_error == "skip") if kept else {}
    if previous and previous.columns != wanted.columns:
        if previous.inputs == wanted.inputs and all(entry.shard_rows for entry in kept):
            wanted.columns = previous.columns  # only another version's; and nothing is added
        else:
            if reusable:
                log.warning(
                    "%s: every shard is written again, since all must have the same columns, "
                    "and those have changed (%s)",
                    folder.name,
                    ", ".join(sorted({*previous.columns} ^ {*wanted.columns})) or "their order",
                )
            kept, reusable = [], {}
    wanted.run = previous.run + 1 if previous else 1
    wanted.entries = _completed_plan(kept, wanted, input_files, recipe, shard_tokens)
    return reusable


def _previous_manifest(
    folder: ShardFolder, wanted: Manifest, input_files: Sequence[InputFile], recipe: Recipe
) -> Manifest | None:
    """That of the job to go on with; None to start afresh. Refuses to lose shards unasked."""
    job = recipe.job
    if foreign := folder.foreign_file():
        raise StreamtagError(
            f"{folder.name}: holds {foreign}, which is not this job's; choose an empty folder"
        )
    shards = folder.shards()
    if not job.resume:
        if not job.overwrite and (shards or folder.is_claimed()):
            raise StreamtagError(
                f"{folder.name}: already holds a job; "
                "pass --resume to finish it or --overwrite to replace it"
            )
        return None
    try:
        return _resumable(folder, wanted, input_files, recipe) if shards else None
    except CannotResume as refusal:
        fault, *cures = refusal.args
        if not job.overwrite:
            cure = ", or ".join([*cures, "pass --overwrite to start again"])
            raise StreamtagError(f"{fault}; {cure}") from None
        log.info("%s; starting again", fault)
        return None


def _resumable(
    folder: ShardFolder, wanted: Manifest, input_files: Sequence[InputFile], recipe: Recipe
) -> Manifest:
    try:
        if (stored := folder.read_manifest()) is None:
            raise CannotResume(f"{folder.name}: has shards but no manifest")
        if stored["version"] == 1:
            from streamtag.jobs.manifest_v1 import upgraded

            previous = upgraded(stored, wanted, input_files, recipe.reading, folder)
        else:
            previous = Manifest.from_json(stored)
    except (LookupError, TypeError, SyntaxError):
        raise CannotResume(f"{folder.name}: its manifest is damaged") from None
    for name in wanted.identity | previous.identity:
        if wanted.identity.get(name) != previous.identity.get(name):
            raise CannotResume(f"{folder.name}: cannot resume, since {name} changed", "undo that")
    if not recipe.job.overwrite and (removed := _removed(previous, wanted, folder.shards())):
        raise StreamtagError(
            f"{folder.name}: holds shards of {removed}, which is no longer an input; name it "
            "again, or pass --overwrite as well to remove them and keep the others"
        )
    return previous


def _occurrences(inputs: Sequence[Fingerprint]) -> list[tuple[str, int]]:
    """Each input's name, and how often it came before: a file may be named twice."""
    seen, result = Counter[str](), []
    for name, *_ in inputs:
        result.append((name, seen[name]))
        seen[name] += 1
    return result


def _removed(previous: Manifest, wanted: Manifest, shards: Sequence[str]) -> str | None:
    """The name of an input that is gone, unless it is known to have no shards."""
    begun = set(map(_task_of, shards))
    unbegun = {index for entry in previous.entries for index in entry.inputs} - {
        index
        for entry in previous.entries
        if _task_of(entry.shard(0)) in begun
        for index in entry.inputs
    }
    staying = set(_occurrences(wanted.inputs))
    for index, occurrence in enumerate(_occurrences(previous.inputs)):
        if occurrence not in staying and index not in unbegun:
            return occurrence[0]
    return None


def _task_of(shard: str) -> tuple[str, str]:
    start, _, end = shard.rsplit("-", 2)
    return start, end


def _unchanged_entries(previous: Manifest, wanted: Manifest) -> list[Entry]:
    """Those whose inputs are the same, still neighbours and still in order, numbered anew."""
    numbers = {key: number for number, key in enumerate(_occurrences(wanted.inputs))}
    moved = [numbers.get(key, -1) for key in _occurrences(previous.inputs)]
    kept, end = [], 0
    for inputs, parts in groupby(previous.entries, lambda entry: entry.inputs):
        first = moved[inputs[0]]
        if first >= end and all(
            moved[old] == new and previous.inputs[old] == wanted.inputs[new]
            for new, old in enumerate(inputs, first)
        ):
            kept += [replace(entry, first_input=first) for entry in parts]
            end = first + len(inputs)
    return kept


def _completed_plan(
    kept: Sequence[Entry],
    wanted: Manifest,
    input_files: Sequence[InputFile],
    recipe: Recipe,
    shard_tokens: int,
) -> list[Entry]:
    """`kept`, with new entries in the gaps for the inputs that it lacks."""
    entries: list[Entry] = []
    shares = len(input_files) > MOST_UNSHARED_INPUTS
    for following in (*kept, None):
        start = entries[-1].inputs.stop if entries else 0
        gap = input_files[start : following.first_input if following else None]
        tasks = [
            # Copied row groups cannot be cut.
            task._replace(is_long=task.is_long and recipe.splice is None)
            for _, files in groupby(gap, lambda file: _folder_of(file, recipe))
            for task in plan(list(files), recipe.reading, shard_tokens, shares)
        ]
        low, high = entries[-1].key if entries else None, following.key if following else None
        keys = keys_between(low, high, len(tasks))
        if keys and len(keys[0]) > _LONGEST_KEY:
            raise StreamtagError(
                f"{recipe.job.output}: no name is left between two shards for "
                f"{gap[0].label}; pass --overwrite without --resume"
            )
        for task, first, key in zip(tasks, first_inputs(tasks, start), keys, strict=True):
            stamp, folder = _stamp(task, first, wanted), _folder_of(task.input_files[0], recipe)
            entries.append(Entry.of(task, first, key, stamp, folder))
        entries += [following] if following else []
    return entries


def _folder_of(input_file: InputFile, recipe: Recipe) -> str:
    return input_file.partition_path if recipe.job.keep_partitions else ""


def _stamp(task: Task, first: int, wanted: Manifest) -> str:
    inputs = wanted.inputs[first : first + len(task.input_files)]
    decisive = [wanted.identity, wanted.columns, inputs, task.input_files[0].part, task.is_long]
    return hashlib.sha256(json.dumps(decisive).encode()).hexdigest()[:8]


def _reusable_shards(folder: ShardFolder, entries: Sequence[Entry], skips: bool) -> dict[str, int]:
    """The rows of each shard that can stay. Each entry is marked as done or not."""
    side_files = folder.side_files()
    found: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name, rows in folder.row_counts(folder.shards()).items():
        found[_task_of(name)][name] = rows
    reusable: dict[str, int] = {}
    for entry in entries:
        shards = found[_task_of(entry.shard(0))]
        entry.has_skipped |= any(side_file_of(name) in side_files for name in shards)
        if entry.shard_rows is None and not entry.is_long and entry.shard(0) in shards:
            # The run was killed before it could note this.
            is_free = entry.has_skipped or entry.planned_rows is None
            entry.shard_rows = [shards[entry.shard(0)] if is_free else entry.planned_rows or 0]
        is_damaged = entry.shard_rows is not None and shards != entry.shards()
        if is_damaged or (entry.has_skipped and not skips):
            entry.shard_rows, entry.has_skipped = None, False
        elif entry.is_long or entry.shard_rows is not None:  # up to the first that is missing
            names = takewhile(shards.__contains__, map(entry.shard, count()))
            reusable |= {name: shards[name] for name in names}
    return reusable

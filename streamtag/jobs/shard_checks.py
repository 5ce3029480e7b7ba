"""The checks that a folder must pass before its manifest calls it complete."""

import os

from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Option, Phrase
from streamtag.formats.storage.file_systems import is_uri
from streamtag.formats.storage.input_files import InputFile
from streamtag.jobs.manifest import Manifest
from streamtag.jobs.shard_folder import ShardFolder
from streamtag.jobs.shard_writing import ShardTask, ShardTaskResult

_RUN_AGAIN = Phrase("run again with ", Option("resume"))


def check_task_result(task: ShardTask, result: ShardTaskResult) -> None:
    """Raise an error if a task's inputs changed during the job, or its row count is wrong."""
    for input_file in task.input_files:
        if _has_changed(input_file):
            raise StreamtagError(f"{input_file.label}: changed while it was read", _RUN_AGAIN)
    planned = task.entry.planned_rows
    rows = sum(result.counts[name] for name in ("rows", "reused_rows", "skipped"))
    # The records skipped in a long task's kept shards were counted by an earlier run, not this one.
    if planned not in (None, rows) and not (task.kept_shards and task.entry.has_skipped):
        raise StreamtagError(
            f"{task.input_files[0].label}: gave {rows:,} rows where {planned:,} were planned",
            Phrase("it may be damaged, so write it again and pass ", Option("resume")),
        )


def _has_changed(input_file: InputFile) -> bool:
    if input_file.size is None or is_uri(input_file.name) or not os.path.exists(input_file.name):
        return False
    status = os.stat(input_file.name)
    return (status.st_size, status.st_mtime_ns) != (input_file.size, input_file.modified)


def check_folder_complete(folder: ShardFolder, manifest: Manifest) -> None:
    """Raise an error unless this process sees every shard, with the rows that were written."""
    expected = manifest.map_shards_to_rows()
    actual = folder.read_row_counts(list(expected))
    for name, rows in expected.items():
        if actual.get(name) != rows:
            fault = "is missing or damaged"
            if name in actual:
                fault = f"has {actual[name]:,} rows, not {rows:,}"
            check = "check that nothing else changes the folder and that all workers share it"
            raise StreamtagError(
                f"{folder.name}{name}: {fault}", Phrase(check, ", then ", _RUN_AGAIN)
            )

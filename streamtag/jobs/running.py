"""Runs a job into one output, or hands it to the shard runner."""

import logging
from dataclasses import replace
from pathlib import Path

from streamtag.core.files import check_output
from streamtag.core.progress import progress
from streamtag.formats.storage.inputs import expand_inputs, is_uri
from streamtag.formats.writing import SchemaGrew, output_format
from streamtag.jobs.job import Counts, Job, Work
from streamtag.jobs.output import check_some_left, prepare_recipe, write_output
from streamtag.jobs.pipeline import side_file
from streamtag.jobs.shaping import shaped


def run(job: Job, work: Work) -> Counts:
    work = shaped(work, job)
    if job.is_sharded:
        from streamtag.jobs.sharding import run_sharded

        totals, rejected = run_sharded(job, work)
    else:
        totals, rejected = _run_whole(job, work)
    if totals["skipped"]:
        logging.getLogger("streamtag").warning(
            "skipped %d bad records; they are in %s", totals["skipped"], rejected
        )
    return totals


def _run_whole(job: Job, work: Work) -> tuple[Counts, str]:
    keeps_source = output_format(job.output, job.output_format) == "conllu"
    reading = work.reading(replace(job.reading, keep_source=keeps_source))
    is_local_file = job.output not in (None, "-") and not is_uri(job.output or "")
    rejected, skips = (
        Path(f"{job.output if is_local_file else 'streamtag'}.rejected.jsonl"),
        job.on_error == "skip",
    )
    if skips:
        check_output(rejected, job.overwrite, job.inputs)
    input_files = expand_inputs(job.inputs)
    stale = rejected.exists()

    def attempt(thorough: bool) -> Counts:
        with progress("working") as bar:
            return write_output(
                prepare_recipe(job, work, input_files, reading, thorough),
                input_files,
                job.output,
                side_file=side_file(rejected),
                check=lambda totals: check_some_left(totals, rejected),
                threads=job.threads,
                advance=lambda counts, fraction: bar.advance(counts["tokens"], fraction),
            )

    try:
        totals = attempt(thorough=False)
    except SchemaGrew:
        if job.output in (None, "-") or any(found.size is None for found in input_files):
            raise
        logging.getLogger("streamtag").info(
            "a field first appears or widens late in the input; starting again with room for it"
        )
        totals = attempt(thorough=True)
    if skips and stale and not totals["skipped"]:
        rejected.unlink()
    return totals, str(rejected)

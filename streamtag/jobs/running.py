"""Runs a job into one output, or hands it to the shard runner."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamtag.core.files import check_output
from streamtag.core.progress import progress
from streamtag.formats.reading import read_sources
from streamtag.formats.storage.inputs import expand_inputs, is_uri
from streamtag.formats.writing import open_writer, output_format
from streamtag.jobs.job import Counts, Job, Work
from streamtag.jobs.pipeline import processed, read_items, side_file
from streamtag.jobs.schema import output_schema


def run(job: Job, work: Work) -> Counts:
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


def _run_whole(job: Job, work: Work) -> tuple[Counts, Path]:
    keeps_source = output_format(job.output, job.output_format) == "conllu"
    reading = work.reading(replace(job.reading, keep_source=keeps_source))
    is_local_file = job.output not in (None, "-") and not is_uri(job.output or "")
    rejected, skips = (
        Path(f"{job.output if is_local_file else 'streamtag'}.rejected.jsonl"),
        job.on_error == "skip",
    )
    if skips:
        check_output(rejected, job.overwrite, job.inputs)
    sources = expand_inputs(job.inputs)
    stale = rejected.exists()
    items = read_items(partial(read_sources, sources), reading, skips)
    totals = Counts()
    with (
        open_writer(
            job.output,
            format=job.output_format,
            overwrite=job.overwrite,
            inputs=[*(source.name for source in sources), *work.reads],
            schema=output_schema(sources, reading, work) if len(sources) > 1 else None,
            metadata=work.metadata,
            csv_escape=job.csv_escape,
        ) as writer,
        side_file(rejected) as set_aside,
        closing(processed(items, work, job.threads)) as results,
        progress("working") as bar,
    ):
        for (batch, bad), counts in results:
            writer.write(batch)
            set_aside(bad)
            totals.update(counts)
            bar.advance(counts["tokens"], batch.fraction)
    if skips and stale and not totals["skipped"]:
        rejected.unlink()
    return totals, rejected

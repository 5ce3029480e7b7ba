"""Compiles kernels ahead of time, by running small jobs of every usual sort."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

from streamtag.formats.batches.batch import ReadOptions
from streamtag.jobs.converting import Converting
from streamtag.jobs.job import Job
from streamtag.jobs.running import run
from streamtag.jobs.tagging import Tagging
from streamtag.tagging.options import TagOptions
from streamtag.tagging.tagger import load

_TEXT = "Zoe\u0308's dog doesn't bark at 3 p.m. It sleeps.\n"
_FORMATS = ("parquet", "arrow", "jsonl", "csv", "tsv", "conllu", "conll", "wordtag", "lines")


def warm_up(models: Sequence[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "sample.txt")
        text.write_text(_TEXT, encoding="utf-8")
        tagged, scratch = f"{folder}/tagged.parquet", f"{folder}/scratch.parquet"
        for name in models:
            tagger = load(name)
            if tagger._model.columns:
                logging.getLogger("streamtag").warning(
                    "%s reads further columns; tag a small table to compile for it", name
                )
                continue
            is_plain = tagger._model.about.segments or not tagger._model.has_probabilities
            for options in (TagOptions(), TagOptions("greedy", confidence=not is_plain)):
                job = Job(
                    [str(text)],
                    scratch,
                    ReadOptions(format="text"),
                    on_error="skip",
                    overwrite=True,
                )
                run(job, Tagging(tagger, name, options))
        run(Job([str(text)], tagged, ReadOptions(format="text")), Tagging(load(), "", TagOptions()))
        for format in _FORMATS:
            written = f"{folder}/written.{format}"
            run(Job([tagged], written, output_format=format), Converting())
            run(Job([written], scratch, ReadOptions(format=format), overwrite=True), Converting())

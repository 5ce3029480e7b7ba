"""The `tag` job."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamtag.core.files import check_output, replacing
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.job import Counts, Job, Work
from streamtag.jobs.running import run
from streamtag.tagging.annotator import Annotator
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import OnBad
from streamtag.tagging.tagger import Tagger, load


class Tagging(Work):
    def __init__(
        self, tagger: Tagger, name: str, options: TagOptions, counts_unknown: bool = False
    ) -> None:
        self._arguments = tagger, name, options, counts_unknown
        self._annotator, self._counts_unknown = Annotator(tagger._model, options), counts_unknown
        self.metadata, self.reads = tagger._metadata | {"streamtag.model": Path(name).name}, [name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Tagging, self._arguments

    def reading(self, options: ReadOptions) -> ReadOptions:
        return self._annotator.options.reading(options, self._annotator.model)

    def identity(self) -> Mapping[str, str]:
        return {
            "the model": self.metadata["streamtag.checksum"],
            "the decoding options": repr(self._annotator.options),
        }

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        batch, tokens = self._annotator.annotate(batch, on_bad)
        counts = Counts(tokens=len(tokens.ids))
        if self._counts_unknown:
            counts["unknown_tokens"] = int(
                np.count_nonzero(~self._annotator.model.knows(tokens.values)[tokens.ids])
            )
        return batch, counts


def tag_files(job: Job, model: str, options: TagOptions, summary: str | None) -> None:
    started = time.monotonic()
    if summary:
        check_output(summary, job.overwrite or job.resume, [*job.inputs, model])
    totals = run(job, Tagging(load(model), model, options, counts_unknown=bool(summary)))
    if summary:
        report: dict[str, float] = {
            name: totals[name] for name in ("rows", "tokens", "unknown_tokens", "skipped")
        }
        report["unknown_rate"] = totals["unknown_tokens"] / max(totals["tokens"], 1)
        report["seconds"] = round(time.monotonic() - started, 3)
        if job.is_sharded:
            report |= {name: totals[name] for name in ("shards", "reused_shards")}
        with replacing(summary) as partial:
            partial.write_text(json.dumps(report, indent=2) + "\n")

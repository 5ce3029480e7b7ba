"""Counts a corpus on a Dask cluster: each worker reads its own part of the inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from streamtag.core.errors import UsageError
from streamtag.formats.batches.batch import BadRecord, ReadOptions
from streamtag.formats.storage.inputs import expand_inputs
from streamtag.jobs.dask import dask_map
from streamtag.jobs.plan import SHARD_TOKENS, Task, for_workers, plan
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.survey import Survey
from streamtag.tokeniser.learned.learner import Learner
from streamtag.training.counting import Counter, Counts, count


class _Reading(NamedTuple):
    options: ReadOptions
    skips: bool
    plain_forms: bool
    learns_tokeniser: bool


class _Part(NamedTuple):
    counts: Counts
    survey: Survey
    bad: list[BadRecord]
    token_origin: str | None
    tag_origin: str | None
    learner: Learner | None


def count_on_dask(corpus: Corpus, scheduler: str) -> Iterator[Counts]:
    if not corpus.is_files:
        raise UsageError(
            "cluster workers read files, not data in memory; name files that they can reach"
        )
    on_bad, options = corpus.options.on_bad, replace(corpus.options, on_bad=None)
    tasks = plan(for_workers(expand_inputs(corpus.data)), options, SHARD_TOKENS)
    reading = _Reading(options, on_bad is not None, corpus.plain_forms, bool(corpus.learner))
    with dask_map(scheduler) as on_dask:
        for done, part in enumerate(on_dask(_count_task, tasks, reading), 1):
            corpus.token_origin = corpus.token_origin or part.token_origin
            corpus.tag_origin = corpus.tag_origin or part.tag_origin
            corpus.fraction = done / len(tasks)
            corpus.survey.merge(part.survey)
            if corpus.learner and part.learner:
                corpus.learner.merge(part.learner)
            for record in part.bad:
                assert on_bad is not None
                on_bad(record)
            yield part.counts
    corpus.finish()


def _count_task(reading: _Reading, task: Task) -> _Part:
    bad: list[BadRecord] = []
    options = replace(reading.options, on_bad=bad.append if reading.skips else None)
    corpus, counter = Corpus(task.input_files, options), Counter()
    corpus.plain_forms, corpus.on_read = reading.plain_forms, lambda _: None
    corpus.learner = Learner() if reading.learns_tokeniser else None
    for sentences in corpus.sentences():
        counter.add(count(sentences))
    return _Part(
        counter.counts(), corpus.survey, bad, corpus.token_origin, corpus.tag_origin, corpus.learner
    )

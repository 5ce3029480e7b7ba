"""Counts a corpus on a Dask cluster: each worker reads its own part of the inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from streamtag.core.errors import UsageError
from streamtag.formats.batches.batch import BadRecord, ReadOptions
from streamtag.formats.batches.option_use import LAYOUT_OPTIONS
from streamtag.formats.reading import read_inputs
from streamtag.formats.storage.inputs import expand_inputs
from streamtag.jobs.dask_cluster import open_dask_map
from streamtag.jobs.task_planning import SHARD_TOKENS, InputTask, plan_tasks, resolve_for_workers
from streamtag.tagging.corpus import Corpus, CorpusFindings
from streamtag.tagging.lexical_labels import LexicalSample
from streamtag.tokeniser.learned.learner import TokeniserLearner
from streamtag.training.counting import BatchCounts, CountAccumulator, count_batch


class _CountingSettings(NamedTuple):
    """The settings that every Dask worker needs to read its part of the corpus."""

    options: ReadOptions
    skips_bad_records: bool
    plain_forms: bool
    learns_tokeniser: bool
    lexical_columns: tuple[str, ...]


class _CountingResult(NamedTuple):
    """The counts, findings and skipped records that a Dask worker returns for one task."""

    counts: BatchCounts
    findings: CorpusFindings
    bad_records: list[BadRecord]


def count_on_dask(corpus: Corpus, scheduler: str) -> Iterator[BatchCounts]:
    """Yield each task's counts from the cluster, and merge the workers' findings into `corpus`."""
    if not corpus.is_files:
        raise UsageError(
            "cluster workers read files, not data in memory", "name files that they can reach"
        )
    on_bad, options = corpus.options.on_bad, replace(corpus.options, on_bad=None)
    # A worker sees only its own files, so find out here whether any input obeys each option.
    if any(getattr(options, name) for name in LAYOUT_OPTIONS):
        next(read_inputs(corpus.data, replace(options, on_bad=lambda _: None)))
    tasks = plan_tasks(resolve_for_workers(expand_inputs(corpus.data)), options, SHARD_TOKENS)
    lexical_columns = corpus.lexical_sample.reader.names if corpus.lexical_sample else ()
    settings = _CountingSettings(
        options,
        on_bad is not None,
        corpus.plain_forms,
        bool(corpus.tokeniser_learner),
        lexical_columns,
    )
    with open_dask_map(scheduler) as dask_map:
        for done, result in enumerate(dask_map(_count_task, tasks, settings), 1):
            corpus.merge_findings(result.findings, fraction=done / len(tasks))
            for record in result.bad_records:
                assert on_bad is not None
                on_bad(record)
            yield result.counts
    corpus.finish()


def _count_task(settings: _CountingSettings, task: InputTask) -> _CountingResult:
    """Read and count one task's inputs. This runs on a Dask worker."""
    bad_records: list[BadRecord] = []
    corpus = Corpus(
        task.input_files,
        replace(
            settings.options, on_bad=bad_records.append if settings.skips_bad_records else None
        ),
        tokeniser_learner=TokeniserLearner() if settings.learns_tokeniser else None,
        lexical_sample=LexicalSample(settings.lexical_columns),
        plain_forms=settings.plain_forms,
        on_read=lambda _: None,  # gather the statistics, which the driver reports
    )
    counter = CountAccumulator()
    for sentences in corpus.read_sentences():
        counter.add(count_batch(sentences))
    return _CountingResult(counter.to_batch_counts(), corpus.findings, bad_records)

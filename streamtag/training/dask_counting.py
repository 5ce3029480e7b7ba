"""Counts a corpus on a Dask cluster: each worker reads its own part of the inputs."""

from collections.abc import Iterator

from streamtag.core.errors import UsageError
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.reading import read_source
from streamtag.formats.storage.inputs import expand_inputs
from streamtag.jobs.dask import cluster_map
from streamtag.jobs.plan import SHARD_TOKENS, Task, for_workers, plan
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.preparing import prepare
from streamtag.training.counting import Counter, Counts, count


def count_on_cluster(corpus: Corpus, scheduler: str) -> Iterator[Counts]:
    if not corpus.is_files:
        raise UsageError(
            "cluster workers read files, not data in memory; name files that they can reach"
        )
    tasks = plan(expand_inputs(for_workers(corpus.data)), corpus.options, SHARD_TOKENS)
    with cluster_map(scheduler) as on_cluster:
        for task, (counts, tag_origin) in zip(
            tasks, on_cluster(_count_task, tasks, corpus.options), strict=True
        ):
            corpus.tag_origin, corpus.fraction = (
                corpus.tag_origin or tag_origin,
                (task.number + 1) / len(tasks),
            )
            yield counts


def _count_task(options: ReadOptions, task: Task) -> tuple[Counts, str | None]:
    counter, tag_origin = Counter(), None
    for source in task.sources:
        for batch in read_source(source, options):
            tag_origin = tag_origin or batch.tag_origin
            with batch.located():
                counter.add(count(prepare(batch, with_tags=True).sentences))
    return counter.counts(), tag_origin

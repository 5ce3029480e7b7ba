"""The `score` job."""

from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.job import Counts, Work
from streamtag.models.base import Model
from streamtag.models.loading import output_metadata
from streamtag.tagging.likelihood import Scorer
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import OnBad


class Scoring(Work):
    def __init__(self, model: Model, name: str, with_tags: bool) -> None:
        self._model, self._scorer = model, Scorer(model, with_tags)
        self.metadata, self.reads = output_metadata(model), [name]

    def reading(self, options: ReadOptions) -> ReadOptions:
        return TagOptions().reading(options, self._model)

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        batch, total, tokens = self._scorer.score(batch, on_bad)
        return batch, Counts({"tokens": tokens, "log_likelihood": total})  # type: ignore[dict-item]

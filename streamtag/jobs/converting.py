"""The `convert` and `features` jobs, which need no model."""

from collections.abc import Sequence

from streamtag.core.errors import UsageError
from streamtag.features.sources import SOURCE_NAMES, Resources
from streamtag.formats.batches.added_columns import adding
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.jobs.job import Counts, Work
from streamtag.tagging.preparing import OnBad, on_good_rows, prepare, tokenised
from streamtag.tagging.span_alignment import SpanAligner

_DEFAULT_SOURCES = (
    "shape",
    "short_shape",
    "bikel",
    *(f"{end}{n}" for end in ("prefix", "suffix") for n in range(1, 5)),
)


class Converting(Work):
    def input_columns(self, batch: Batch, options: ReadOptions) -> set[str] | None:
        return None  # writing the table anew is the purpose

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        aligner = SpanAligner()
        batch = aligner.aligned(batch, lambda rows: tokenised(rows, on_bad))
        aligner.report()
        return on_good_rows(self._checked, batch, on_bad)

    def _checked(self, batch: Batch) -> tuple[Batch, Counts]:
        return batch, Counts(
            tokens=prepare(batch, with_tags=batch.tag_column is not None).sentences.token_count
        )


class AddingFeatures(Work):
    def __init__(self, sources: Sequence[str], resources: Resources) -> None:
        looked_up = [f"gazetteer:{name}" for name in resources.gazetteers]
        looked_up += ["cluster99"] if resources.clusters else []
        self._sources, self._resources = (
            list(dict.fromkeys(sources or (*_DEFAULT_SOURCES, *looked_up))),
            resources,
        )
        for source in self._sources:
            if not resources.provides(source) or source.startswith("column:"):
                raise UsageError(
                    f"cannot compute {source!r}; "
                    f"give its --gazetteer or --clusters, or choose from {SOURCE_NAMES}"
                )

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        return on_good_rows(self._with_features, tokenised(batch, on_bad), on_bad)

    def _with_features(self, batch: Batch) -> tuple[Batch, Counts]:
        sentences, offsets, valid = prepare(batch)
        for source, values in self._resources.of_sentences(self._sources, sentences).items():
            batch = adding(
                batch, source.replace(":", "_"), values.distinct().to_arrow(offsets, valid)
            )
        return batch, Counts(tokens=sentences.token_count)

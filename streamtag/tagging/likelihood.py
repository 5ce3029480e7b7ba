"""The log probability of each row of a batch."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, to_arrow
from streamtag.core.errors import UsageError, check_choice
from streamtag.formats.batches.added_columns import adding
from streamtag.formats.batches.batch import Batch
from streamtag.lattice.lattice import Lattice, path_scores
from streamtag.lattice.sums import log_sums, totals_and_marginals
from streamtag.models.base import Model
from streamtag.tagging.annotator import Annotator
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import OnBad, on_good_rows, tokenised


class Scored(NamedTuple):
    batch: Batch  # with `log_likelihood`
    total: float  # over the sentences that have tokens
    tokens: int


class Scorer:
    """log P(words); `with_tags`, log P(words, tags) of an HMM and log P(tags | words) of others."""

    def __init__(self, model: Model, with_tags: bool, recursion: str = "forward") -> None:
        check_choice("recursion", recursion, ("forward", "backward"))
        if not model.has_probabilities:
            raise UsageError(
                f"a {model.about.kind} model gives no probabilities; score with an hmm"
            )
        if not (model.is_generative or with_tags):
            raise UsageError(
                f"a {model.about.kind} model gives no likelihood of words; use an hmm, or score "
                "the input's own tags with --with-tags"
            )
        self._annotator = Annotator(model, TagOptions())
        self._with_tags, self._recursion = with_tags, recursion

    def score(self, batch: Batch, on_bad: OnBad = None) -> Scored:
        model = self._annotator.model
        batch = tokenised(batch, on_bad, model.about.segments, model.tokeniser)
        return on_good_rows(self._score, batch, on_bad)

    def _score(self, batch: Batch) -> Scored:
        prepared = self._annotator.prepare(batch, self._with_tags)
        sentences, tags = prepared.sentences, None
        if sentences.tags is not None:
            tags = self._annotator.tag_ids(prepared, sentences.tags)
            if len(missing := np.flatnonzero(tags < 0)):
                raise prepared.fault(
                    missing, "a token has no tag; give it one, or score the words alone"
                )
        runs = [
            self._score_run(lattice, start, tags)
            for start, lattice in self._annotator.lattices(prepared)
        ]
        scores = np.concatenate([np.zeros(0), *runs])
        has_tokens = np.diff(sentences.offsets) > 0
        total = float(scores[has_tokens].sum())
        if sentences.offsets is not prepared.row_offsets:  # a document sums its sentences
            rows = np.searchsorted(prepared.row_offsets, sentences.first_tokens, side="right") - 1
            scores = np.bincount(rows, scores[has_tokens], batch.rows.num_rows).astype(float)
        return Scored(
            adding(batch, "log_likelihood", to_arrow(scores, prepared.valid)),
            total,
            sentences.token_count,
        )

    def _score_run(self, lattice: Lattice, start: int, tags: Array | None) -> Array:
        if tags is None:
            return self._totals(lattice)
        scores = path_scores(lattice, tags[start : start + len(lattice.rows)])
        if self._annotator.model.is_generative:
            return scores
        return np.minimum(scores - np.nan_to_num(self._totals(lattice), neginf=0), 0)

    def _totals(self, lattice: Lattice) -> Array:
        if self._recursion == "backward":
            return log_sums(lattice).backward
        return totals_and_marginals(lattice)[0]

"""Accumulates predicted against gold tags, batch by batch, in memory bounded by the tag set."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, lengths_to_offsets
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.vocabulary import Vocabulary
from streamtag.evaluation.induction_metrics import (
    compute_many_to_one,
    compute_one_to_one,
    compute_v_measure,
)
from streamtag.evaluation.scores import (
    Confusion,
    LabelScores,
    RawTextScores,
    Scores,
    compute_precision_recall,
)
from streamtag.evaluation.span_tally import SpanTally
from streamtag.models.base import check_tag_count
from streamtag.tagging.tag_bigrams import TokenLocator

CALIBRATION_BINS = 10
_MAX_CONFUSIONS = 10
_MAX_EXAMPLES = 20
_MAX_EXAMPLE_TOKENS = 60


class ErrorExample(NamedTuple):
    """A sentence with a wrong tag, to show in a report."""

    tokens: list[str]
    gold: list[str | None]
    predicted: list[str]


class TagTally:
    """The confusion matrix and other running counts of an evaluation, from which `Scores` come.

    With `is_induced`, the predictions are induced states, whose names are unrelated to the tags.
    """

    def __init__(self, is_induced: bool = False, spans: SpanTally | None = None) -> None:
        self.is_induced, self.spans = is_induced, spans or SpanTally()
        self.raw_text: RawTextScores | None = None
        self.lexical: dict[str, float | None] = {}  # the accuracy of "lemmas" and "morphology"
        self._names = Vocabulary()
        self.confusion = np.zeros((0, 0), np.int64)  # [gold, predicted], indexed like `tags`
        # For each bin of confidence: its tokens, their summed confidence, and the correct ones.
        self.calibration = np.zeros((3, CALIBRATION_BINS))
        self.examples: list[ErrorExample] = []  # the first sentences with a mistake
        self._counts: Counter[str] = Counter()

    @property
    def tags(self) -> list[str]:
        return self._names.strings.to_list()

    def add(
        self,
        sentences: Sentences,
        predicted: DictColumn,
        known: Array | None = None,
        confidence: Array | None = None,
        locators: tuple[TokenLocator, TokenLocator] = (str, str),
    ) -> None:
        """Count one batch. Tokens without a gold tag are not scored.

        Args:
            sentences: The tokens and their gold tags.
            predicted: The predicted tag of each token.
            known: bool [distinct words], whether the model saw each word in training.
            confidence: float [tokens], the probability of each predicted tag.
            locators: Give a token's place in the gold data and in the predictions, for warnings.
        """
        assert sentences.tags is not None
        gold, predicted_ids = self._to_shared_ids(sentences.tags), self._to_shared_ids(predicted)
        size, labelled = self._names.size, gold >= 0
        wrong = labelled & (gold != predicted_ids)
        self.confusion = np.pad(self.confusion, (0, size - len(self.confusion)))
        np.add.at(self.confusion, (gold[labelled], predicted_ids[labelled]), 1)

        mistakes, scored = (  # the counts in each sentence
            np.diff(lengths_to_offsets(flags)[sentences.offsets]) for flags in (wrong, labelled)
        )
        self._counts.update(
            sentences=int((scored > 0).sum()), wrong_sentences=int((mistakes > 0).sum())
        )
        if known is not None:
            unknown = labelled & ~known[sentences.tokens.ids]
            self._counts.update(
                unknown=int(unknown.sum()), wrong_unknown=int((unknown & wrong).sum())
            )
        if confidence is not None:
            scaled = confidence[labelled] * CALIBRATION_BINS
            bins = np.minimum(scaled, CALIBRATION_BINS - 1).astype(int)
            self.calibration += [
                np.bincount(bins, weights, CALIBRATION_BINS)
                for weights in (None, confidence[labelled], ~wrong[labelled])
            ]
        if not self.is_induced:
            names = self._names.strings
            masked = DictColumn(names, np.where(labelled, predicted_ids, -1))
            self.spans.add(DictColumn(names, gold), masked, sentences.offsets, locators)
        self._add_examples(sentences, gold, predicted_ids, mistakes)

    def _to_shared_ids(self, tags: DictColumn) -> Array:
        """Return each token's tag as an index into `self.tags`, which gains any new ones."""
        tags = tags.drop_unused()
        ids = tags.map_ids(self._names.add(tags.values))
        check_tag_count(self._names.size)
        return ids

    def _add_examples(
        self, sentences: Sentences, gold: Array, predicted: Array, mistakes: Array
    ) -> None:
        """Keep short sentences that have a mistake, until there are enough for a report."""
        names, offsets = self.tags, sentences.offsets
        suitable = np.flatnonzero((mistakes > 0) & (np.diff(offsets) <= _MAX_EXAMPLE_TOKENS))
        for sentence in suitable[: _MAX_EXAMPLES - len(self.examples)]:
            span = slice(offsets[sentence], offsets[sentence + 1])
            tokens = sentences.tokens.values.take(sentences.tokens.ids[span]).to_list()
            gold_tags = [names[tag] if tag >= 0 else None for tag in gold[span]]
            predicted_tags = [names[tag] for tag in predicted[span]]
            self.examples.append(ErrorExample(tokens, gold_tags, predicted_tags))

    def compute_scores(self) -> Scores:
        """Compute every metric that applies, from the batches added so far."""
        confusion, counts = self.confusion, self._counts
        unknown = counts["unknown"]
        scores = Scores(
            tokens=int(confusion.sum()),
            sentences=counts["sentences"],
            unknown_tokens=counts.get("unknown"),
            accuracy=float(confusion.trace() / confusion.sum()),
            unknown_accuracy=1 - counts["wrong_unknown"] / unknown if unknown else None,
            sentence_accuracy=1 - counts["wrong_sentences"] / counts["sentences"],
            per_tag=self._score_each_tag(),
            confusions=self._list_confusions(),
            raw_text=self.raw_text,
            lemma_accuracy=self.lexical.get("lemmas"),
            morphology_accuracy=self.lexical.get("morphology"),
        )
        if self.is_induced:
            return replace(
                scores,
                many_to_one=compute_many_to_one(confusion),
                one_to_one=compute_one_to_one(confusion),
                v_measure=compute_v_measure(confusion),
            )
        by_type = self.spans.get_counts_by_type()
        if not by_type and not self.spans.is_requested:
            return scores
        overall = compute_precision_recall(*sum(by_type.values(), np.zeros(3, int)).tolist())
        return replace(
            scores,
            precision=overall["precision"],
            recall=overall["recall"],
            f1=overall["f1"],
            per_type={
                name: compute_precision_recall(*by_type[name].tolist()) for name in sorted(by_type)
            },
            scheme=self.spans.infer_scheme(),
        )

    def _score_each_tag(self) -> dict[str, LabelScores]:
        correct = np.diag(self.confusion).tolist()
        predicted, gold = self.confusion.sum(axis=0).tolist(), self.confusion.sum(axis=1).tolist()
        rows = sorted(zip(self.tags, correct, predicted, gold, strict=True))
        return {tag: compute_precision_recall(*counts) for tag, *counts in rows}

    def _list_confusions(self) -> list[Confusion]:
        """Return the commonest mistakes, or for induced states the commonest pairs of any kind."""
        tags = self.tags
        pairs = sorted(
            (-int(self.confusion[gold, predicted]), tags[gold], tags[predicted])
            for gold, predicted in np.argwhere(self.confusion)
            if gold != predicted or self.is_induced
        )
        return [
            {"gold": gold, "predicted": predicted, "count": -negated_count}
            for negated_count, gold, predicted in pairs[:_MAX_CONFUSIONS]
        ]

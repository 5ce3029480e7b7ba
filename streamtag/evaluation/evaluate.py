"""Scores a model against gold tags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamtag.core.files import PathLike
from streamtag.core.progress import progress
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.core.threads import ordered_map
from streamtag.evaluation.scores import Scores
from streamtag.evaluation.tally import Tally
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.models.base import Model
from streamtag.tagging.annotator import Annotator, Decoded
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import Prepared
from streamtag.tagging.tagger import Tagger, as_tagger


def evaluate(
    model: Tagger | PathLike,
    gold: Any,
    *,
    decoder: str | None = None,
    beam: int | None = None,
    threads: int | None = None,
    format: str | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    sentence_column: str | None = None,
    encoding: str | None = None,
) -> Scores:
    """Score a model on files, a table or (tokens, tags) pairs."""
    reading = ReadOptions(format, token_column, tag_column, None, sentence_column, encoding)
    return tally_model(
        as_tagger(model)._model, gold, reading, TagOptions(decoder, beam), threads
    ).scores()


def tally_model(
    model: Model, gold: Any, reading: ReadOptions, options: TagOptions, threads: int | None
) -> Tally:
    corpus = Corpus(
        gold, replace(options.reading(reading, model), labelled=True), model.about.segments
    )
    annotator, tally = Annotator(model, options), Tally(model.about.induced)

    def decode(batch: Batch) -> tuple[Sentences, Decoded]:
        with batch.located():
            prepared = annotator.prepare(batch, with_tags=True)
            return prepared.sentences, annotator.decode(prepared)

    with progress("scoring") as bar:
        for sentences, decoded in ordered_map(decode, corpus.batches(model.columns), threads):
            predicted = Coded(Strings.of(model.about.tags), decoded.tags)
            tally.add(
                sentences, predicted, model.knows(sentences.tokens.values), decoded.confidence
            )
            bar.advance(sentences.token_count, corpus.fraction)
    if not tally.confusion.any():
        raise corpus.no_labels()
    return tally


def dev_score(model: Model, dev: Sequence[Sentences]) -> tuple[str, float]:
    """The name and value of what early stopping watches: span F1 if there are spans."""
    annotator, tally = Annotator(model, TagOptions()), Tally()
    for sentences in dev:
        decoded = annotator.decode(Prepared(sentences, sentences.offsets, None))
        tally.add(sentences, Coded(Strings.of(model.about.tags), decoded.tags))
    scores = tally.scores()
    return ("accuracy", scores.accuracy) if model.about.scheme is None else ("f1", scores.f1 or 0.0)

"""Scores a model against gold tags."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamtag.core.files import PathLike
from streamtag.core.progress import progress
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.core.threads import ordered_map
from streamtag.core.wording import own_wording
from streamtag.evaluation.raw_text import Guesses, RawTextScorer, f1_scores
from streamtag.evaluation.scores import Scores
from streamtag.evaluation.span_tally import SpanTally
from streamtag.evaluation.tally import Tally
from streamtag.formats.batches.batch import LINES_COLUMN, Batch, ReadOptions
from streamtag.models.base import About, Model
from streamtag.models.schemes import NO_SCHEME, named_scheme
from streamtag.tagging.annotator import Annotator
from streamtag.tagging.corpus import Corpus, listed_names
from streamtag.tagging.options import TagOptions
from streamtag.tagging.preparing import Prepared
from streamtag.tagging.survey import token_places
from streamtag.tagging.tag_pairs import Place, warn_of_other_tags
from streamtag.tagging.tagger import Tagger, as_model


@own_wording()
def evaluate(
    model: Tagger | PathLike,
    gold: Any,
    *,
    scheme: str | None = None,
    strict: bool = False,
    decoder: str | None = None,
    beam: int | None = None,
    threads: int | None = None,
    format: str | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    text_column: str | None = None,
    tag_names: str | Sequence[str] = (),
    sentence_column: str | None = None,
    encoding: str | None = None,
) -> Scores:
    """Score a model on files, a table or (tokens, tags) pairs.

    With `strict`, a span counts only if it is written as its scheme demands.
    With `text_column="text"`, CoNLL-U is scored from its raw text; see `Scores.raw_text`.
    """
    reading = ReadOptions(
        format=format,
        token_column=token_column,
        tag_column=tag_column,
        text_column=text_column,
        tag_names=listed_names(tag_names),
        sentence_column=sentence_column,
        encoding=encoding,
    )
    options = TagOptions(decoder=decoder, beam=beam)
    return tally_model(as_model(model), gold, reading, options, threads, scheme, strict).scores()


def tally_model(
    model: Model,
    gold: Any,
    reading: ReadOptions,
    options: TagOptions,
    threads: int | None,
    scheme: str | None = None,
    strict: bool = False,
) -> Tally:
    about = _with_tag_names(model.about, reading.tag_names)
    reading = replace(
        options.reading(reading, model),
        model_token_column=about.token_column,
        model_tags=about.tags,
        tag_names=reading.tag_names or about.tag_names,
        labelled=True,
        keep_source=reading.text_column is not None,
    )
    corpus, annotator = Corpus(gold, reading, about.segments), Annotator(model, options)
    tally = Tally(about.induced, SpanTally(about, named_scheme(scheme), strict))

    corpus.tokeniser, counts = model.tokeniser, Counter[tuple[str, str]]()

    def decode(batch: Batch) -> tuple[Sentences, Guesses, Place]:
        with batch.located():
            prepared = annotator.prepare(batch, with_tags=True)
            if LINES_COLUMN in batch.rows.schema.names:
                guesses = RawTextScorer(model, options, about.tags).guess(batch, prepared.sentences)
            else:
                decoded = annotator.decode(prepared)
                predicted = Coded(Strings.of(about.tags), decoded.tags)
                guesses = Guesses(predicted, decoded.confidence, Counter())
            return prepared.sentences, guesses, token_places(batch, prepared)

    with progress("scoring") as bar:
        for sentences, guesses, place in ordered_map(
            decode, corpus.batches(model.columns), threads
        ):
            known = model.knows(model.as_seen(sentences.tokens.values))
            tally.add(sentences, guesses.tags, known, guesses.confidence, (place, place))
            counts.update(guesses.counts)
            bar.advance(sentences.token_count, corpus.fraction)
    tally.raw_text = f1_scores(counts) if counts else None
    if not tally.confusion.any():
        raise corpus.no_labels()
    warn_of_other_tags(corpus.name, tally.spans.gold.tag_counts, about.tags, "the model")
    tally.spans.check(corpus.name)
    return tally


def _with_tag_names(about: About, names: Sequence[str]) -> About:
    """A model that was trained on integer tags is scored under their names."""
    numbers = {str(number): name for number, name in enumerate(names)}
    if about.induced or not all(tag in numbers for tag in about.tags):
        return about
    return replace(about, tags=tuple(numbers[tag] for tag in about.tags))


def dev_score(model: Model, dev: Sequence[Sentences]) -> tuple[str, float]:
    """The name and value of what early stopping watches: span F1 if there are spans."""
    annotator = Annotator(model, TagOptions())
    tally = Tally(spans=SpanTally(model.about, model.about.scheme or NO_SCHEME))
    for sentences in dev:
        decoded = annotator.decode(Prepared(sentences, sentences.offsets, None))
        tally.add(sentences, Coded(Strings.of(model.about.tags), decoded.tags))
    scores = tally.scores()
    return ("accuracy", scores.accuracy) if model.about.scheme is None else ("f1", scores.f1 or 0.0)

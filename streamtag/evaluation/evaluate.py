"""Scores models or ready-made predictions against gold tags: `evaluate` and `streamtag eval`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamtag.core.api_types import CorpusSource, Decoder, InputFormat, Markup, Scheme
from streamtag.core.arguments import build_options
from streamtag.core.boundary import api_boundary
from streamtag.core.errors import UsageError, without_secrets
from streamtag.core.files import PathLike, check_output, list_paths
from streamtag.core.messages import Option, Phrase
from streamtag.core.progress import report_progress
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.threads import ordered_map
from streamtag.evaluation.lexical_tally import LexicalTally
from streamtag.evaluation.prediction_files import tally_predictions
from streamtag.evaluation.raw_text_scoring import (
    RawTextScorer,
    WordPredictions,
    compute_level_f1_scores,
)
from streamtag.evaluation.scores import Scores
from streamtag.evaluation.span_tally import SpanTally
from streamtag.evaluation.tag_tally import TagTally
from streamtag.formats.batches.batch import LINES_COLUMN, Batch, ReadOptions
from streamtag.models.base import Model, ModelMetadata
from streamtag.models.lexical_parts import predict_lexical_column
from streamtag.models.scheme_detection import NO_SCHEME, parse_scheme_name
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.corpus_statistics import make_token_locator
from streamtag.tagging.encoding import EncodedBatch
from streamtag.tagging.lexical_labels import LexicalReader
from streamtag.tagging.model_decoder import ModelDecoder
from streamtag.tagging.options import TagOptions
from streamtag.tagging.tag_bigrams import TokenLocator, warn_of_unknown_tags
from streamtag.tagging.tagger import Tagger, as_model


@dataclass(frozen=True, kw_only=True)
class EvaluationOptions:
    """The options of `evaluate` and of `streamtag eval`, apart from the models and gold data."""

    reading: ReadOptions
    predicted: CorpusSource | None = None
    report: PathLike | None = None
    overwrite: bool = False
    scheme: str | None = None
    strict: bool = False
    decoder: str | None = None
    beam: int | None = None
    threads: int | None = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "EvaluationOptions":
        """Build the options from the arguments of the command or function, by their names."""
        return build_options(cls, arguments, reading=ReadOptions.from_arguments(arguments))


@api_boundary
def evaluate(
    model: Tagger | PathLike | None = None,
    gold: CorpusSource | None = None,
    *,
    predicted: CorpusSource | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    scheme: Scheme | None = None,
    strict: bool = False,
    decoder: Decoder | None = None,
    beam: int | None = None,
    threads: int | None = None,
    format: InputFormat | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    text_column: str | None = None,
    tag_names: str | Sequence[str] = (),
    sentence_column: str | None = None,
    encoding: str | None = None,
    no_header: bool = False,
    markup: Markup | None = None,
) -> Scores:
    """Score a model, or ready-made predictions, against gold tags, as `streamtag eval` does.

    Args:
        model: A tagger, a model file or the name of a bundled model. Give this or `predicted`.
        gold: The labelled data, which is required: one or more paths, a table or Arrow stream, or
            an iterable of (tokens, tags) pairs.
        predicted: Tagged data to score in place of a model, in any form that `gold` takes. It must
            have the same sentences and tokens as `gold`, in the same order.
        report: Also write a self-contained HTML report to this path.
        overwrite: Replace `report` if it exists.
        scheme: How the tags mark spans. By default this is inferred; "none" turns span scores off.
        strict: Count only the spans that are well formed in their scheme. By default, ill-formed
            ones count as conlleval reads them.
        decoder: How the model chooses tags. The default is "viterbi", or "beam" if `beam` is given.
        beam: The width of the beam decoder.
        threads: The number of threads that tag. By default it follows the available cores.
        format: The format of the gold files. By default it is detected from name and content.
        token_column: The gold data's column of tokens. By default it is inferred.
        tag_column: The gold data's column of tags. By default it is the one that the model was
            trained on, or else is inferred.
        text_column: A column of raw text to tokenise. With "text", CoNLL-U is tokenised again from
            its `# text` lines, and the result has `raw_text` scores.
        tag_names: The names of integer tags, from 0, as a list or separated by commas.
        sentence_column: The column that groups a table with a row per token into sentences.
        encoding: The encoding of text files, such as "cp1252". The default is UTF-8 or UTF-16.
        no_header: A CSV or TSV input has no header. Its columns are named "1", "2" and so on.
        markup: With "html", the tags, comments, scripts and styles of raw text are not tokens, and
            block tags end sentences. Offsets still count the original text. That is the default for
            `.html` and `.htm` files.

    Returns:
        The `Scores`: token accuracy, and where they apply the scores of spans, induced states,
        lemmas and morphology.

    Raises:
        StreamtagError: If `gold` is missing, both or neither of `model` and `predicted` are given,
            an option is invalid, the model or the data cannot be read, no gold token has a tag,
            the predictions have other tokens, or `report` cannot be written.

    Example:
        >>> import streamtag
        >>> gold = [(["The", "dog", "barks", "."], ["DET", "NOUN", "VERB", "PUNCT"])]
        >>> streamtag.evaluate(streamtag.train(gold, "baseline"), gold).accuracy
        1.0
        >>> predicted = [(["The", "dog", "barks", "."], ["DET", "NOUN", "NOUN", "PUNCT"])]
        >>> scores = streamtag.evaluate(gold=gold, predicted=predicted)
        >>> scores.accuracy, scores.confusions
        (0.75, [{'gold': 'VERB', 'predicted': 'NOUN', 'count': 1}])
    """
    arguments = dict(locals())
    if gold is None:
        raise UsageError("there is no labelled data to score on", Phrase("give ", Option("gold")))
    models = [] if model is None else [model]
    [scores] = evaluate_models(models, gold, EvaluationOptions.from_arguments(arguments)).values()
    return scores


def evaluate_models(
    models: Sequence[Tagger | PathLike], gold: CorpusSource, options: EvaluationOptions
) -> dict[str, Scores]:
    """Score each of `models`, or else `options.predicted`, and write the report if one is wanted.

    The result is keyed by each model's or prediction file's name, without the keys of a URI.
    """
    predicted, gold_paths = options.predicted, list_paths(gold)
    if bool(models) == (predicted is not None):
        choices = Option("model", metavar="MODEL"), " or ", Option("predicted", metavar="FILE")
        raise UsageError(Phrase("give either ", *choices))
    if "-" in gold_paths and len(models) > 1:
        raise UsageError("standard input can be read only once", "name a file to compare models")
    if options.report:
        inputs = [path for source in (gold, predicted, *models) for path in list_paths(source)]
        check_output(options.report, options.overwrite, inputs)

    reading, scheme, strict = options.reading, options.scheme, options.strict
    tallies = {}
    if predicted is not None:
        reading = replace(reading, other_inputs=tuple(list_paths(predicted)))
        tally = tally_predictions(predicted, gold, reading, scheme, strict)
        tallies[_name_source(predicted, "the predictions")] = tally
    for source in models:
        model = as_model(source)
        # Only the report's calibration chart needs confidences.
        confidence = bool(options.report) and model.has_probabilities
        tag_options = TagOptions(decoder=options.decoder, beam=options.beam, confidence=confidence)
        tally = tally_model(model, gold, reading, tag_options, options.threads, scheme, strict)
        tallies[_name_source(source, "the model")] = tally
    if options.report:
        from streamtag.evaluation.html_reports import write_evaluation_report

        write_evaluation_report(options.report, _name_source(gold, "the data"), tallies)
    return {name: tally.compute_scores() for name, tally in tallies.items()}


def _name_source(source: object, default: str) -> str:
    """Return the paths of a model or corpus for a heading, or `default` if it is in memory."""
    return ", ".join(map(without_secrets, list_paths(source))) or default


def tally_model(
    model: Model,
    gold: CorpusSource,
    reading: ReadOptions,
    options: TagOptions,
    threads: int | None,
    scheme: str | None = None,
    strict: bool = False,
) -> TagTally:
    """Tag the `gold` corpus with `model`, and return the tally of its tags against the gold ones.

    CoNLL-U that is read with a `text_column` is tokenised again from its raw text.
    """
    metadata = _with_tag_names(model.metadata, reading.tag_names)
    reading = replace(
        options.adapt_read_options(reading, model),
        model_token_column=metadata.token_column,
        model_tags=metadata.tags,
        tag_names=reading.tag_names or metadata.tag_names,
        labelled=True,
        keep_source=reading.text_column is not None,
        lexical_columns=tuple(model.lexical_parts),
    )
    corpus = Corpus(gold, reading, may_segment=metadata.segments, tokeniser=model.tokeniser)
    decoder = ModelDecoder(model, options)
    tally = TagTally(metadata.induced, SpanTally(metadata, parse_scheme_name(scheme), strict))

    lexical = LexicalTally(LexicalReader(model.lexical_parts))
    counts = Counter[tuple[str, str]]()  # stays empty unless raw text is scored

    def decode(batch: Batch) -> tuple[Sentences, WordPredictions, TokenLocator]:
        with batch.locate_errors():
            encoded = decoder.prepare(batch, with_tags=True)
            sentences = replace(encoded.sentences, columns=lexical.reader.read(batch, encoded))
            names = [name for name in model.lexical_parts if name in sentences.columns]
            if LINES_COLUMN in batch.rows.schema.names:
                scorer = RawTextScorer(model, options, metadata.tags, names)
                predictions = scorer.predict(batch, sentences)
            else:
                decoded = decoder.decode(encoded)
                predicted = DictColumn(Strings.from_texts(metadata.tags), decoded.tags)
                columns = {
                    name: predict_lexical_column(model, name, encoded.sentences, decoded.tags)
                    for name in names
                }
                predictions = WordPredictions(predicted, decoded.confidence, columns, Counter())
            return sentences, predictions, make_token_locator(batch, encoded)

    with report_progress("scoring") as bar:
        batches = corpus.read_batches(model.required_columns)
        for sentences, predictions, locate_token in ordered_map(decode, batches, threads):
            known = model.knows(model.normalise_words(sentences.tokens.values))
            locators = locate_token, locate_token
            tally.add(sentences, predictions.tags, known, predictions.confidence, locators)
            lexical.add(sentences.columns, predictions.lexical)
            counts.update(predictions.counts)
            bar.advance(sentences.token_count, corpus.fraction)
    tally.raw_text = compute_level_f1_scores(counts) if counts else None
    tally.lexical = {name: lexical.compute_accuracy(name) for name in model.lexical_parts}
    lexical.reader.warn_of_faults("scored")
    if not tally.confusion.any():
        raise corpus.make_no_labels_error()
    warn_of_unknown_tags(corpus.name, tally.spans.gold.tag_counts, metadata.tags, "the model")
    tally.spans.check(corpus.name)
    return tally


def _with_tag_names(metadata: ModelMetadata, names: Sequence[str]) -> ModelMetadata:
    """Return `metadata` with its tags replaced by `names`, if the model was trained on integers."""
    numbers = {str(number): name for number, name in enumerate(names)}
    if metadata.induced or not all(tag in numbers for tag in metadata.tags):
        return metadata
    return replace(metadata, tags=tuple(numbers[tag] for tag in metadata.tags))


def compute_dev_score(model: Model, dev: Sequence[Sentences]) -> tuple[str, float]:
    """Return the early-stopping metric's name and value: F1 for spans, and otherwise accuracy."""
    decoder = ModelDecoder(model, TagOptions())
    tally = TagTally(spans=SpanTally(model.metadata, model.metadata.scheme or NO_SCHEME))
    for sentences in dev:
        decoded = decoder.decode(EncodedBatch(sentences, sentences.offsets, None))
        tally.add(sentences, DictColumn(Strings.from_texts(model.metadata.tags), decoded.tags))
    scores = tally.compute_scores()
    if model.metadata.scheme is None:
        return "accuracy", scores.accuracy
    return "f1", scores.f1 or 0.0

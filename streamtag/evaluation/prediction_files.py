"""Scores ready-made predictions, such as another tagger's output file, against gold tags."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamtag.core.api_types import CorpusSource
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import list_paths
from streamtag.core.messages import Message, Option, Phrase
from streamtag.core.sentences import Sentences
from streamtag.evaluation.lexical_tally import LexicalTally, mark_equal_tokens
from streamtag.evaluation.span_tally import SpanTally
from streamtag.evaluation.tag_tally import TagTally
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.batches.column_names import PREDICTION_NAME
from streamtag.formats.batches.schemas import is_string_list
from streamtag.models.file_format import LEXICAL_PARTS
from streamtag.models.scheme_detection import parse_scheme_name
from streamtag.models.spans import parse_lettered_tags
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.corpus_statistics import make_token_locator
from streamtag.tagging.encoding import encode_batch
from streamtag.tagging.lexical_labels import LexicalReader
from streamtag.tagging.tag_bigrams import TokenLocator


def tally_predictions(
    predicted: CorpusSource,
    gold: CorpusSource,
    reading: ReadOptions,
    scheme: str | None = None,
    strict: bool = False,
) -> TagTally:
    """Return the tally of the tags in `predicted` against `gold`, which has the same tokens.

    `reading` describes the gold data. The predictions are in `tags`, or for CoNLL-U in the same
    column as the gold tags.
    """
    if "-" in list_paths(predicted) and "-" in list_paths(gold):
        raise UsageError("only one of the two inputs can be standard input", "name a file")
    if reading.text_column and (reading.format == "conllu" or _has_conllu_name(gold)):
        raise UsageError(
            "scoring from raw text needs a model",
            Phrase("give ", Option("model", metavar="MODEL")),
            Phrase("leave out ", Option("text_column")),
        )
    gold_corpus = Corpus(gold, replace(reading, labelled=True, lexical_columns=LEXICAL_PARTS))
    tally = TagTally(spans=SpanTally(None, parse_scheme_name(scheme), strict))
    # The gold data is opened first, so that its inferred columns hold for the predictions too.
    gold_cursor = _SentenceCursor(gold_corpus)
    predicted_cursor = _open_predictions(predicted, reading)
    lexical = LexicalTally(gold_cursor.lexical)
    are_equal = _add_all_sentences(tally, lexical, gold_cursor, predicted_cursor)
    if not tally.confusion.any():
        raise gold_corpus.make_no_labels_error()
    tally.lexical = _score_lexical_columns(lexical, predicted_cursor, are_equal)
    if are_equal and (others := predicted_cursor.list_other_tag_columns()):
        logging.getLogger("streamtag").warning(
            Message(
                f"{predicted_cursor.name}: column {predicted_cursor.tag_origin} is the same as the "
                "gold tags",
                f"if the predictions are in another ({', '.join(others[:8])}), remove it",
                "call theirs `predicted`",
            )
        )
    # Predictions that share no name with the gold tags are induced states, not tags.
    names = _collect_tag_and_type_names(tally.spans.gold.tags) | {"O"}
    is_foreign = names.isdisjoint(_collect_tag_and_type_names(tally.spans.predicted.tags))
    tally.is_induced = is_foreign and not tally.spans.is_requested
    if not tally.is_induced:
        tally.spans.check(gold_corpus.name)
    return tally


def _score_lexical_columns(
    tally: LexicalTally, predicted: "_SentenceCursor", are_tags_equal: bool
) -> dict[str, float | None]:
    """Return the accuracy of each of the lemmas and morphology that the predictions have."""
    for reader in (tally.reader, predicted.lexical):
        reader.warn_of_faults("scored")
    names = filter(predicted.lexical.get_filled_inputs, LEXICAL_PARTS)
    scores = {name: tally.compute_accuracy(name) for name in names}
    # A tagger passes on the columns that it does not predict.
    if not are_tags_equal and (perfect := [name for name in scores if scores[name] == 1]):
        logging.getLogger("streamtag").info(
            "%s: the %s may have been copied from the gold data, since there is no mistake",
            predicted.name,
            " and ".join(perfect),
        )
    return scores


def _has_conllu_name(source: CorpusSource) -> bool:
    return any(".conllu" in path.lower() for path in list_paths(source))


def _add_all_sentences(
    tally: TagTally, lexical: LexicalTally, gold: "_SentenceCursor", predicted: "_SentenceCursor"
) -> bool:
    """Add both corpora to the tallies in step, and return whether all their tags were equal."""
    are_equal = True
    while count := min(gold.count_available(), predicted.count_available()):
        locate_gold, locate_predicted = gold.make_row_locator(), predicted.make_row_locator()
        token_locators = gold.make_token_locator(), predicted.make_token_locator()
        gold_part, predicted_part = gold.take(count), predicted.take(count)
        assert gold_part.tags is not None and predicted_part.tags is not None
        if (row := _find_first_mismatch(gold_part, predicted_part)) is not None:
            raise StreamtagError(
                f"{locate_predicted(row)}: the tokens differ from those of {locate_gold(row)}, "
                "or a tag is missing",
                "give predictions for the gold tokens, in their order",
            )
        tally.add(gold_part, predicted_part.tags, locators=token_locators)
        lexical.add(gold_part.columns, predicted_part.columns)
        are_equal = are_equal and bool(mark_equal_tokens(gold_part.tags, predicted_part.tags).all())
    for cursor in (gold, predicted):
        if cursor.count_available():
            raise StreamtagError(
                f"{cursor.make_row_locator()(0)}: the other file ends before this",
                "give both the same sentences",
            )
    return are_equal


def _open_predictions(predicted: CorpusSource, gold_options: ReadOptions) -> "_SentenceCursor":
    """Open the predictions, with the gold data's token and sentence columns if they have them."""
    # If the gold data has no use for the tag column, that was named for the predictions.
    is_named = _has_conllu_name(predicted) or "tag_column" in gold_options.choices.unused_options
    options = ReadOptions(
        tag_column=gold_options.tag_column if is_named else None,
        tag_names=gold_options.tag_names,
        encoding=gold_options.encoding,
        labelled=True,
        is_prediction=True,
        lexical_columns=LEXICAL_PARTS,
        choices=gold_options.choices,
    )
    tokens, sentences = (
        None if name is None or name.isdigit() else name
        for name in (gold_options.token_column, gold_options.sentence_column)
    )
    paths = list_paths(predicted)
    # A pipe or a stream cannot be opened again if this attempt fails.
    if (tokens or sentences) and paths and all(map(os.path.isfile, paths)):
        with contextlib.suppress(StreamtagError):
            with_columns = replace(options, token_column=tokens, sentence_column=sentences)
            return _SentenceCursor(Corpus(predicted, with_columns))
    return _SentenceCursor(Corpus(predicted, options))


def _collect_tag_and_type_names(tags: list[str]) -> set[str]:
    """Return the tags together with the span types that they mark, such as PER for B-PER."""
    return {*tags, *(parts.type for parts in parse_lettered_tags(tags).values() if parts.type)}


def _find_first_mismatch(gold: Sentences, predicted: Sentences) -> int | None:
    """Return the first sentence whose tokens differ or that lacks a predicted tag, if any."""
    assert gold.tags is not None and predicted.tags is not None
    if len(rows := np.flatnonzero(gold.offsets != predicted.offsets)):
        return int(rows[0]) - 1
    is_untagged = (predicted.tags.ids < 0) & (gold.tags.ids >= 0)
    differs = np.flatnonzero(~mark_equal_tokens(gold.tokens, predicted.tokens) | is_untagged)
    if not len(differs):
        return None
    return int(np.searchsorted(gold.offsets, differs[0], side="right")) - 1


class _SentenceCursor:
    """Reads a corpus's non-empty sentences any number at a time.

    Two files are batched differently, so this is what lets them be read in step.
    """

    def __init__(self, corpus: Corpus) -> None:
        self.name, self.lexical = corpus.name, LexicalReader(LEXICAL_PARTS)
        self._batches: Iterator[Batch] = corpus.read_batches()
        self._load(next(self._batches))

    def _load(self, batch: Batch) -> None:
        with batch.locate_errors():
            encoded = encode_batch(batch, with_tags=True)
        self._batch, self._rows = batch, np.flatnonzero(np.diff(encoded.row_offsets))
        self._locate_token, self._tokens_taken = make_token_locator(batch, encoded), 0
        self._sentences = replace(
            encoded.sentences,
            offsets=np.unique(encoded.row_offsets),
            columns=self.lexical.read(batch, encoded),
        )

    def count_available(self) -> int:
        """Return how many sentences `take` can give, loading a batch if need be. 0 is the end."""
        while not len(self._rows) and (batch := next(self._batches, None)):
            self._load(batch)
        return len(self._rows)

    @property
    def tag_origin(self) -> str | None:
        return self._batch.tag_origin

    def list_other_tag_columns(self) -> list[str]:
        """Return the other columns that could hold the predictions.

        There are none where the columns' names settle it, as in streamtag's own output.
        """
        batch = self._batch
        names = [field.name for field in batch.rows.schema if is_string_list(field.type)]
        if "gold_tags" in names or PREDICTION_NAME.fullmatch(batch.tag_origin or ""):
            return []
        return [name for name in names if name not in (batch.token_column, batch.tag_column)]

    def make_row_locator(self) -> Callable[[int], str]:
        """Return a function that gives the file and line or row of the nth sentence from here."""
        batch, rows = self._batch, self._rows
        return lambda row: batch.locate_row(rows[row])

    def make_token_locator(self) -> TokenLocator:
        """Return a function that gives the place in the file of the nth token from here."""
        locate_token, taken = self._locate_token, self._tokens_taken
        return lambda token: locate_token(taken + token)

    def take(self, count: int) -> Sentences:
        taken = self._sentences.slice(0, count)
        self._sentences = self._sentences.slice(count, len(self._sentences))
        self._rows = self._rows[count:]
        self._tokens_taken += taken.token_count
        return taken

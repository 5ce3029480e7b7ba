"""Scores a model from a treebank's raw text, as the CoNLL 2018 shared task does."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence, Sized
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array
from streamtag.core.errors import RowError, UsageError
from streamtag.core.messages import Option, Phrase
from streamtag.core.sentences import UNLABELLED, DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.evaluation.scores import RawTextScores
from streamtag.evaluation.word_alignment import LocatedWord, align_words
from streamtag.formats.batches.batch import LINES_COLUMN, Batch
from streamtag.formats.batches.columns import read_per_token_column
from streamtag.formats.conllu.surface_text import (
    SurfaceSentence,
    parse_surface_sentence,
    remove_spaces,
)
from streamtag.models.base import Model
from streamtag.tagging.batch_tagger import UNNAMED, BatchTagger
from streamtag.tagging.options import TagOptions

MISSED = "(missed)"  # the tag of a gold word that the tokeniser did not find
_NEW_PARAGRAPH = re.compile(r"^#\s*new(par|doc)\b", re.MULTILINE)
_USE_GOLD_TOKENS = Phrase("leave out ", Option("text_column"))


class WordPredictions(NamedTuple):
    """A model's tag, confidence, lemma and morphology for each gold word of a batch."""

    tags: DictColumn
    confidence: Array | None  # float32 [gold words]
    lexical: dict[str, DictColumn]  # null for a word that the tokeniser missed
    # For raw text only. A key pairs "tokens", "words", "sentences" or "tags" with "gold",
    # "predicted" or "correct".
    counts: Counter[tuple[str, str]]


class RawTextScorer:
    """Tokenises and tags a treebank's raw text, and aligns the result with its gold words.

    Each paragraph is one text, of its sentences joined by spaces.
    """

    def __init__(
        self, model: Model, options: TagOptions, tags: Sequence[str], lexical: Sequence[str]
    ) -> None:
        """Prepare to tag with `model`, whose tags the gold data calls by the names in `tags`.

        `lexical` lists which of "lemmas" and "morphology" to predict too.
        """
        if model.metadata.segments:
            raise UsageError("a segmentation model gives words no tags", _USE_GOLD_TOKENS)
        options = replace(options, lemmas="lemmas" in lexical, morphology="morphology" in lexical)
        self._tagger, self._lexical = BatchTagger({UNNAMED: model}, options), lexical
        self._ids = {tag: number for number, tag in enumerate(model.metadata.tags)}
        # The last name is for words that the tokeniser missed. Those lie outside any span.
        self._names = [*tags, "O" if model.metadata.scheme else MISSED]

    def predict(self, batch: Batch, gold: Sentences) -> WordPredictions:
        """Return the predictions for the `gold` words of a CoNLL-U batch read with
        `keep_source`.
        """
        lines = [lines or "" for lines in batch.rows.column(LINES_COLUMN).to_pylist()]
        sentences = _parse_sentences(lines, gold)
        starts = [row for row, text in enumerate(lines) if not row or _NEW_PARAGRAPH.search(text)]
        paragraphs = [sentences[a:b] for a, b in itertools.pairwise([*starts, len(lines)])]
        texts = [
            " ".join(sentence.text or "" for sentence in paragraph) for paragraph in paragraphs
        ]
        column = pa.record_batch([Strings.from_texts(texts).to_arrow()], ["text"])
        raw = replace(batch.with_rows(column, np.array(starts, int)), text_column="text")
        tagged = self._tagger.tag_batch(replace(raw, tag_column=None))
        rows = tagged.batch.rows.drop_columns(self._lexical).to_pylist()

        tags = np.full(gold.token_count, len(self._names) - 1, np.int32)
        confidence = np.zeros(len(tags), np.float32) if self._tagger.options.confidence else None
        matches = np.full(len(tags), -1)  # each gold word's position among the predicted words
        counts = Counter[tuple[str, str]]()
        for start, paragraph, row, first in zip(
            starts, paragraphs, rows, tagged.row_offsets[:-1], strict=True
        ):
            for gold_index, predicted_index in _compare_paragraph(paragraph, row, counts):
                word = gold.offsets[start] + gold_index
                tags[word] = self._ids[row["tags"][predicted_index]]
                matches[word] = first + predicted_index
                if confidence is not None:
                    confidence[word] = row["confidence"][predicted_index]

        is_aligned, lexical = matches >= 0, {}
        for name in self._lexical:
            values, ids = read_per_token_column(tagged.batch, name, tagged.row_offsets)
            lexical[name] = DictColumn(values, np.append(ids, np.int32(UNLABELLED))[matches])

        assert gold.tags is not None
        gold_names = np.array([*gold.tags.values.to_list(), None], object)[gold.tags.ids]
        is_correct = is_aligned & (gold_names == np.array(self._names, object)[tags])
        # A word without a gold tag is left out on both sides.
        is_unlabelled = gold.tags.ids < 0
        counts["tags", "gold"] = len(tags) - int(is_unlabelled.sum())
        unscored = int((is_unlabelled & is_aligned).sum())
        counts["tags", "predicted"] = counts["words", "predicted"] - unscored
        counts["tags", "correct"] = int(is_correct.sum())
        predicted = DictColumn(Strings.from_texts(self._names), tags)
        return WordPredictions(predicted, confidence, lexical, counts)


def compute_level_f1_scores(counts: Counter[tuple[str, str]]) -> RawTextScores:
    """Return the F1 of tokens, words, sentences and tags, from summed `WordPredictions.counts`."""

    def compute_f1(level: str) -> float:
        total = counts[level, "gold"] + counts[level, "predicted"]
        return 2 * counts[level, "correct"] / max(total, 1)

    return RawTextScores(
        tokens_f1=compute_f1("tokens"),
        words_f1=compute_f1("words"),
        sentences_f1=compute_f1("sentences"),
        tags_f1=compute_f1("tags"),
    )


def _parse_sentences(lines: list[str], gold: Sentences) -> list[SurfaceSentence]:
    """Parse each sentence's CoNLL-U lines, and check that its tokens spell its `# text` line."""
    sentences = [parse_surface_sentence(text) for text in lines]
    for row, (sentence, size) in enumerate(zip(sentences, np.diff(gold.offsets), strict=True)):
        if sentence.text is None:
            cause, hint = "the sentence has no `# text =` line", "add one"
        elif not sentence.is_consistent or len(sentence.words) != size:
            cause = "the sentence's tokens do not spell its `# text` line"
            hint = "correct one of them"
        else:
            continue
        raise RowError([row], cause, hint, _USE_GOLD_TOKENS)
    return sentences


def _compare_paragraph(
    paragraph: Sequence[SurfaceSentence], row: dict[str, Any], counts: Counter[tuple[str, str]]
) -> list[tuple[int, int]]:
    """Align a gold paragraph with the tagger's output `row`, and return the pairs of word indices.

    Also adds the paragraph's tokens, sentences and words to `counts`.
    """

    def add_counts(level: str, gold: Sized, predicted: Sized, correct: Sized) -> None:
        counts[level, "gold"] += len(gold)
        counts[level, "predicted"] += len(predicted)
        counts[level, "correct"] += len(correct)

    gold_words, predicted_words = list(_locate_gold_words(paragraph)), _locate_predicted_words(row)
    gold = {(word.start, word.end) for word in gold_words}
    predicted = {(word.start, word.end) for word in predicted_words}
    add_counts("tokens", gold, predicted, gold & predicted)

    lengths = [len(sentence.words) for sentence in paragraph[:-1]]
    gold = _find_sentence_spans(gold_words, list(itertools.accumulate(lengths, initial=0)))
    predicted = _find_sentence_spans(predicted_words, row["sentence_starts"])
    add_counts("sentences", gold, predicted, gold & predicted)

    pairs = align_words(gold_words, predicted_words)
    add_counts("words", gold_words, predicted_words, pairs)
    return pairs


def _locate_gold_words(paragraph: Sequence[SurfaceSentence]) -> Iterator[LocatedWord]:
    """Yield a paragraph's words, with their offsets in its text without spaces."""
    end = 0
    for sentence in paragraph:
        words = iter(sentence.words)
        for form, size in zip(sentence.forms, sentence.word_counts, strict=True):
            start, end = end, end + len(remove_spaces(form))
            yield from (LocatedWord(start, end, next(words), size > 1) for _ in range(size))


def _locate_predicted_words(row: dict[str, Any]) -> list[LocatedWord]:
    """Return the words of a tagged row, with their offsets in its text without spaces."""
    is_counted = {character: bool(remove_spaces(character)) for character in set(row["text"])}
    positions = list(itertools.accumulate(map(is_counted.__getitem__, row["text"]), initial=0))
    words_per_start = Counter(row["starts"])
    return [
        LocatedWord(positions[start], positions[end], form, words_per_start[start] > 1)
        for start, end, form in zip(row["starts"], row["ends"], row["tokens"], strict=True)
    ]


def _find_sentence_spans(
    words: Sequence[LocatedWord], firsts: Sequence[int]
) -> set[tuple[int, int]]:
    """Return the character range of each sentence, given the index of each one's first word."""
    bounds = itertools.pairwise([*firsts, len(words)])
    return {(words[first].start, words[last - 1].end) for first, last in bounds}

"""Scores a model from a treebank's raw text, as the CoNLL 2018 shared task does."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array
from streamtag.core.errors import RowError, UsageError
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.evaluation.alignment import Word, align
from streamtag.formats.batches.batch import LINES_COLUMN, Batch
from streamtag.formats.conllu.written import Written, parse_written, without_spaces
from streamtag.models.base import Model
from streamtag.tagging.options import TagOptions
from streamtag.tagging.tagging_pass import UNNAMED, TaggingPass

MISSED = "(missed)"  # the tag of a gold word that the tokeniser did not find
LEVELS = ("tokens", "words", "sentences", "tags")
_NEW_PARAGRAPH = re.compile(r"^#\s*new(par|doc)\b", re.MULTILINE)


class Guesses(NamedTuple):
    """For the gold words."""

    tags: Coded
    confidence: Array | None
    counts: Counter[tuple[str, str]]  # by level, and by "gold", "found" or "right"


class RawTextScorer:
    """The sentences of a paragraph are joined by spaces, then tokenised and tagged afresh."""

    def __init__(self, model: Model, options: TagOptions, tags: Sequence[str]) -> None:
        """`tags` are the model's, under the names that the gold data has for them."""
        if model.about.segments:
            raise UsageError("a segmentation model gives words no tags; leave out --text-column")
        self._pass = TaggingPass({UNNAMED: model}, options)
        self._ids = {tag: number for number, tag in enumerate(model.about.tags)}
        # Where tags mark spans, a word that was missed lies in none.
        self._names = [*tags, "O" if model.about.scheme else MISSED]

    def guess(self, batch: Batch, gold: Sentences) -> Guesses:
        """For a batch of CoNLL-U that was read with `keep_source`, and its sentences."""
        lines = [lines or "" for lines in batch.rows.column(LINES_COLUMN).to_pylist()]
        sentences = _checked(lines, gold)
        firsts = [row for row, one in enumerate(lines) if not row or _NEW_PARAGRAPH.search(one)]
        paragraphs = [sentences[a:b] for a, b in itertools.pairwise([*firsts, len(lines)])]
        texts = [" ".join(one.text or "" for one in paragraph) for paragraph in paragraphs]
        column = pa.record_batch([Strings.of(texts).to_arrow()], ["text"])
        raw = replace(batch.holding(column, np.array(firsts, int)), text_column="text")
        rows = self._pass.annotate(replace(raw, tag_column=None)).batch.rows.to_pylist()

        tags = np.full(gold.token_count, len(self._names) - 1, np.int32)
        confidence = np.zeros(len(tags), np.float32) if self._pass.options.confidence else None
        is_aligned, counts = np.zeros(len(tags), bool), Counter[tuple[str, str]]()
        for first, paragraph, row in zip(firsts, paragraphs, rows, strict=True):
            for wanted, found in _compare(paragraph, row, counts):
                word = gold.offsets[first] + wanted
                tags[word], is_aligned[word] = self._ids[row["tags"][found]], True
                if confidence is not None:
                    confidence[word] = row["confidence"][found]

        assert gold.tags is not None
        gold_names = np.array([*gold.tags.values.to_list(), None], object)[gold.tags.ids]
        is_right = is_aligned & (gold_names == np.array(self._names, object)[tags])
        # A word without a gold tag is left out on both sides.
        is_unlabelled = gold.tags.ids < 0
        counts["tags", "gold"] = len(tags) - int(is_unlabelled.sum())
        counts["tags", "found"] = counts["words", "found"] - int((is_unlabelled & is_aligned).sum())
        counts["tags", "right"] = int(is_right.sum())
        return Guesses(Coded(Strings.of(self._names), tags), confidence, counts)


def f1_scores(counts: Counter[tuple[str, str]]) -> dict[str, float]:
    return {
        f"{level}_f1": 2
        * counts[level, "right"]
        / max(counts[level, "gold"] + counts[level, "found"], 1)
        for level in LEVELS
    }


def _checked(lines: list[str], gold: Sentences) -> list[Written]:
    sentences = [parse_written(one) for one in lines]
    for row, (sentence, size) in enumerate(zip(sentences, np.diff(gold.offsets), strict=True)):
        if sentence.text is None:
            reason = "the sentence has no `# text =` line; add one"
        elif not sentence.is_sound or len(sentence.words) != size:
            reason = "the sentence's tokens do not spell its `# text` line; correct one of them"
        else:
            continue
        raise RowError([row], f"{reason}, or leave out --text-column")
    return sentences


def _compare(
    paragraph: Sequence[Written], row: dict[str, Any], counts: Counter[tuple[str, str]]
) -> list[tuple[int, int]]:
    """The aligned words. Adds to `counts` for every level but the tags."""
    gold, found = list(_gold_words(paragraph)), _found_words(row)
    gold_firsts = list(itertools.accumulate((len(one.words) for one in paragraph[:-1]), initial=0))
    spans = {
        "tokens": ({word[:2] for word in gold}, {word[:2] for word in found}),
        "sentences": (_sentences(gold, gold_firsts), _sentences(found, row["sentence_starts"])),
    }
    pairs = align(gold, found)
    sizes = {name: (len(one), len(other), len(one & other)) for name, (one, other) in spans.items()}
    for level, three in (sizes | {"words": (len(gold), len(found), len(pairs))}).items():
        for side, size in zip(("gold", "found", "right"), three, strict=True):
            counts[level, side] += size
    return pairs


def _gold_words(paragraph: Sequence[Written]) -> Iterator[Word]:
    end = 0
    for sentence in paragraph:
        words = iter(sentence.words)
        for form, size in zip(sentence.forms, sentence.sizes, strict=True):
            start, end = end, end + len(without_spaces(form))
            yield from (Word(start, end, next(words), size > 1) for _ in range(size))


def _found_words(row: dict[str, Any]) -> list[Word]:
    is_counted = {character: bool(without_spaces(character)) for character in set(row["text"])}
    positions = list(itertools.accumulate(map(is_counted.__getitem__, row["text"]), initial=0))
    sharing = Counter(row["starts"])
    return [
        Word(positions[start], positions[end], form, sharing[start] > 1)
        for start, end, form in zip(row["starts"], row["ends"], row["tokens"], strict=True)
    ]


def _sentences(words: Sequence[Word], firsts: Sequence[int]) -> set[tuple[int, int]]:
    bounds = itertools.pairwise([*firsts, len(words)])
    return {(words[first].start, words[last - 1].end) for first, last in bounds}

"""Keeps a sample of the CoNLL-U sentences that training reads, and learns a tokeniser from it."""

import logging
from collections import Counter
from collections.abc import Sequence

from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import LINES_COLUMN, Batch
from streamtag.formats.conllu.written import Written, parse_written
from streamtag.tokeniser.learned.fitting import fit_tokeniser
from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser
from streamtag.tokeniser.texts import english_tokens

log = logging.getLogger("streamtag")
MOST_LINES = 600_000  # of a larger treebank, evenly spaced sentences are kept
_HELD_OUT = 5  # one sentence in so many compares two tokenisers


class Learner:
    def __init__(self) -> None:
        self._kept: list[str] = []  # every `_step`th sentence's lines
        self._step, self._seen, self._lines = 1, 0, 0

    def add(self, batch: Batch) -> None:
        """It must have been read with `keep_source`. Other formats than CoNLL-U teach nothing."""
        if LINES_COLUMN not in batch.rows.schema.names:
            return
        column = batch.rows.column(LINES_COLUMN)
        sentences = column[-self._seen % self._step :: self._step].to_pylist()
        self._keep([lines or "" for lines in sentences], len(column))

    def merge(self, later: "Learner") -> None:
        """Add what another has read."""
        while self._step < later._step:
            self._thin_out()
        self._keep(later._kept[:: self._step // later._step], later._seen)

    def _keep(self, sentences: list[str], seen: int) -> None:
        self._kept += sentences
        self._seen += seen
        self._lines += sum(lines.count("\n") for lines in sentences)
        while self._lines > MOST_LINES and len(self._kept) > 1:
            self._thin_out()

    def _thin_out(self) -> None:
        self._kept, self._step = self._kept[::2], 2 * self._step
        self._lines = sum(lines.count("\n") for lines in self._kept)

    def finish(
        self, inherited: LearnedTokeniser | None = None, has_init: bool = False
    ) -> LearnedTokeniser | None:
        """The model's tokeniser; None for the English rules. The log says which, and why.

        With `has_init`, training went on from a model whose tokeniser was `inherited`.
        """
        old = "the English rules" if inherited is None else "the first model's tokeniser"
        sentences = [parse_written(lines) for lines in self._kept if lines]
        sound = [sentence for sentence in sentences if sentence.is_sound and sentence.text]
        if not sound:
            if any(sentence.text for sentence in sentences):
                log.warning("no `# text` line matches its words, so %s will cut raw text", old)
            elif sentences or inherited:
                log.info("with no `# text` lines to learn from, %s will cut raw text", old)
            return inherited
        if has_init and not _improves(sound, inherited):
            log.info("%s will cut raw text: a new tokeniser did no better on this treebank", old)
            return inherited
        tokeniser, unused = fit_tokeniser(sound), len(sentences) - len(sound)
        notes = {
            f"one in {self._step} was read": self._step > 1,
            f"{unused:,} more had no `# text` line that matches their words": unused,
        }
        remarks = "".join(f"; {note}" for note, applies in notes.items() if applies)
        log.info("the model has its own tokeniser, %s%s", tokeniser.describe(), remarks)
        return tokeniser


def _improves(sentences: Sequence[Written], inherited: LearnedTokeniser | None) -> bool:
    """Whether a new tokeniser gets clearly fewer words wrong, in sentences that it has not seen."""
    held_out = sentences[::_HELD_OUT]
    rest = [sentence for index, sentence in enumerate(sentences) if index % _HELD_OUT]
    words = sum(len(sentence.words) for sentence in held_out)
    gain = _errors(held_out, inherited) - _errors(held_out, fit_tokeniser(rest or held_out))
    return gain > words // 100


def _errors(sentences: Sequence[Written], tokeniser: LearnedTokeniser | None) -> int:
    """The words that are missing or too many."""
    cut = english_tokens if tokeniser is None else tokeniser.tokens
    tokens, words = cut(Strings.of(sentence.text or "" for sentence in sentences), ())
    found = Counter(words.take(tokens.ids).to_list())
    found.subtract(word for sentence in sentences for word in sentence.words)
    return sum(map(abs, found.values()))

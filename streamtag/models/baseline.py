"""Each word gets its most frequent tag; an unknown word the commonest tag of rare words."""

from collections.abc import Iterator

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.lattice.chain import Chain, grid_log, padded_rows
from streamtag.lattice.lattice import Lattice
from streamtag.models.base import About, Model, Section
from streamtag.models.hmm.guessers import SuffixGuesser
from streamtag.models.stored import Stored, require
from streamtag.models.type_cache import TypeCache, lattice_runs
from streamtag.models.word_table import WordTable

_UNSEEN = 1e-9  # not 0, so that constraints can always be met


class Baseline(Model):
    def __init__(self, about: About, counts: WordTable, guess_below: int = 0) -> None:
        """A word seen fewer than `guess_below` times gets the tag that its spelling suggests."""
        super().__init__(about, Chain(np.zeros((len(about.tags) + 1,) * 2)))
        self.counts, self._guess_below = counts, guess_below
        self._guesser = SuffixGuesser(counts) if guess_below else None
        totals = counts.word_totals[counts.word_ids]
        self._rare = np.bincount(
            counts.tag_ids, counts.values * (totals == totals.min()), counts.tag_count
        )
        self._cache = TypeCache(self._score_words)

    def _score_words(self, words: Strings) -> list[Array]:
        counts = self.counts.rows(words)
        if self._guesser is not None:
            is_rare = counts.sum(axis=1) < self._guess_below
            counts[is_rare] = self._guesser.guess(words, counts)[is_rare, 0]
        counts[~counts.any(axis=1)] = self._rare
        return [
            padded_rows(grid_log(np.maximum(counts / counts.sum(axis=1, keepdims=True), _UNSEEN)))
        ]

    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        for piece in self._cache.pieces(sentences):
            rows, (scores,) = self._cache.look_up(piece.tokens.values)
            for run in lattice_runs(piece, self.chain.tags):
                yield Lattice(self.chain, scores, rows.take(run.tokens.ids), run.offsets)

    def knows(self, words: Strings) -> Array:
        return self.counts.vocabulary.find(words) >= 0

    def describe(self, top: int) -> list[Section]:
        tags = self.about.tags
        rows = [
            (tag, " ".join(self.counts.typical_words(index, top))) for index, tag in enumerate(tags)
        ]
        return [
            Section("Typical words", ("tag", "words"), rows),
            Section("Unknown words", ("tag",), [(tags[self._rare.argmax()],)]),
        ]

    def to_stored(self) -> Stored:
        stored = self.counts.to_stored()
        stored.header["guess_below"] = self._guess_below
        return stored

    @classmethod
    def from_stored(cls, about: About, stored: Stored) -> "Baseline":
        counts = WordTable.from_stored(stored, len(about.tags))
        require(len(counts.values), "counts")
        return cls(about, counts, stored.value("guess_below", int, 0))

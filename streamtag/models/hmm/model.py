"""An HMM of order 1 or 2."""

from collections.abc import Iterator

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.lattice.chain import Chain, grid_log, padded_rows
from streamtag.lattice.lattice import Lattice
from streamtag.models.base import START, STOP, About, Model, Section
from streamtag.models.hmm.counted import PseudoWordLexicon, SuffixLexicon
from streamtag.models.hmm.induced import InducedLexicon
from streamtag.models.hmm.lexicon import GivenLexicon, Lexicon
from streamtag.models.stored import Stored
from streamtag.models.type_cache import TypeCache, lattice_runs

LEXICONS: dict[str, type[Lexicon]] = {
    lexicon.name: lexicon
    for lexicon in (GivenLexicon, SuffixLexicon, PseudoWordLexicon, InducedLexicon)
}


class Hmm(Model):
    is_generative = True

    def __init__(
        self,
        about: About,
        transitions: Array,
        lexicon: Lexicon,
        pairs: Array | None = None,
        has_stop: bool = True,
        pair_counts: Array | None = None,
    ) -> None:
        """`transitions` (probabilities) and `pairs` are laid out as in `Chain`.

        Without STOP the last column is all 1. `pair_counts`, [K + 1, K + 1], are the labelled
        counts of tag pairs, which semi-supervised training goes on from.
        """
        super().__init__(about, Chain(grid_log(transitions), pairs))
        self.transitions, self.lexicon = transitions, lexicon
        self.has_stop, self.pair_counts = has_stop, pair_counts
        self._cache = TypeCache(self._score_words)

    def _score_words(self, words: Strings) -> list[Array]:
        emissions = self.lexicon.emissions(words)
        rows = padded_rows(grid_log(emissions.reshape(-1, self.chain.tags)))
        return [rows.reshape(*emissions.shape[:2], rows.shape[1])]

    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        for piece in self._cache.pieces(sentences):
            word_rows, (scores,) = self._cache.look_up(piece.tokens.values)
            _, variants, width = scores.shape
            word_rows *= variants
            for run in lattice_runs(piece, self.chain.tags):
                rows = word_rows.take(run.tokens.ids)
                rows[run.first_tokens] += variants - 1
                yield Lattice(self.chain, scores.reshape(-1, width), rows, run.offsets)

    def knows(self, words: Strings) -> Array:
        return self.lexicon.knows(words)

    def describe(self, top: int) -> list[Section]:
        tags, following = self.about.tags, (*self.about.tags, STOP)
        words = [
            (tag, " ".join(self.lexicon.table.typical_words(index, top)))
            for index, tag in enumerate(tags)
        ]
        transitions = []
        for tag, row in zip((*tags, START), self.tag_transitions(), strict=True):
            likeliest = [
                index for index in np.argsort(-row, kind="stable")[:top] if row[index] >= 0.005
            ]
            transitions.append((tag, "  ".join(f"{following[i]} {row[i]:.2f}" for i in likeliest)))
        return [
            Section("Typical words", ("tag", "words"), words),
            Section("Likeliest transitions", ("from", "to"), transitions),
        ]

    def tag_transitions(self) -> Array:
        """[K + 1, K + 1 with STOP or K without]: P(next | last), whatever the order."""
        if self.chain.order == 2 and self.pair_counts is not None:
            return self.pair_counts / np.maximum(self.pair_counts.sum(axis=1, keepdims=True), 1)
        return self.transitions[: self.chain.tags + 1, : self.chain.tags + self.has_stop]

    def to_stored(self) -> Stored:
        optional = {"pairs": self.chain.pairs, "pair_counts": self.pair_counts}
        stored = Stored(
            {"has_stop": self.has_stop, "lexicon_kind": self.lexicon.name},
            {"transitions": self.transitions}
            | {name: array for name, array in optional.items() if array is not None},
        )
        stored.put_part("lexicon", self.lexicon.to_stored())
        return stored

    @classmethod
    def from_stored(cls, about: About, stored: Stored) -> "Hmm":
        size = len(about.tags) + 1
        pairs = stored.tag_pairs(len(about.tags))
        rows = size + (0 if pairs is None else len(pairs))
        transitions = stored.array("transitions", np.float64, (rows, size), 0)
        pair_counts = None
        if "pair_counts" in stored.arrays:
            pair_counts = stored.array("pair_counts", np.float64, (size, size), 0)
        lexicon_class = LEXICONS[stored.value("lexicon_kind", str)]
        lexicon = lexicon_class.from_stored(stored.part("lexicon"), len(about.tags))
        return cls(about, transitions, lexicon, pairs, stored.value("has_stop", bool), pair_counts)

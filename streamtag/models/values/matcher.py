"""Finds the spans that a grammar matches in a batch of sentences.

The grammar's automaton is made deterministic lazily: a transition is worked out when some text
first needs it, so a small job pays for few. All the pieces at which a span may start then advance
through the table of transitions together, a step at a time.
"""

import threading
from functools import cache

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.kernel import kernel
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.spans import Spans
from streamtag.models.values.patterns import LOOKBEHIND, PatternAutomaton
from streamtag.models.values.pieces import (
    EDGE_FORM,
    FORM_COUNT,
    JOINS_PREVIOUS,
    MAX_PIECES,
    Pieces,
    split_into_pieces,
)

_UNKNOWN, _DEAD, _START = range(3)  # The states' numbers. Symbol 0 is unknown too.
_MAX_STEPS = MAX_PIECES + 1  # This limit on a span's length keeps the time linear.


class PatternMatcher:
    """A lazily built deterministic automaton, which many threads may share.

    Pieces that pass the same tests have the same *symbol*. The tables are only added to, under the
    lock, and a thread that reads an unknown entry takes the lock and looks again.
    """

    def __init__(self, automaton: PatternAutomaton) -> None:
        self._automaton, self._lock = automaton, threading.Lock()
        self._words = Vocabulary(Strings.from_texts(automaton.words))
        self._word_positions = list(automaton.words.values())
        self._match_form, self._follow = cache(automaton.match_form), cache(automaton.follow)
        # The index is FORM_COUNT × the word's id + the form, and id 0 is any unlisted word.
        # A symbol is odd if a span may start with it.
        self._piece_symbols = np.zeros(self._words.size * FORM_COUNT, np.int16)
        self._symbols: dict[tuple[int, bool], int] = {}
        self._symbol_positions = [0]
        self._states = [0, 0, automaton.start]
        self._state_numbers = {0: _DEAD, automaton.start: _START}
        self._transitions = np.zeros((64, 64), np.int32)  # [states, symbols / 2]
        self._rules = np.full(64, -1, np.int32)  # [states]: the rule that has matched, or -1
        self._rule_types = np.array(automaton.rule_types, np.int32)

    def find_spans(self, sentences: Sentences) -> Spans:
        """Return the spans that the rules mark, in order."""
        tokens = sentences.tokens
        if tokens.values.size > len(tokens.ids):
            tokens = tokens.drop_unused()
        pieces = split_into_pieces(tokens.values)
        piece_symbols = self._find_symbols(pieces)
        size = int(np.diff(pieces.offsets).take(tokens.ids).sum()) + len(sentences) + LOOKBEHIND
        symbols, places = np.full(size, piece_symbols[-1]), np.empty(size, np.int32)
        starts = np.empty(len(tokens.ids) + 1, np.int64)
        count = _lay_out_pieces(
            tokens.ids, sentences.offsets, pieces.offsets, piece_symbols, symbols, places, starts
        )
        starts = starts[:count]
        ends, rules = self._find_longest_matches(symbols, starts)
        _drop_overlapping(starts, ends, rules)
        kept = np.flatnonzero((rules >= 0) & (self._rule_types[rules] >= 0))
        return Spans(
            places[starts[kept]].astype(np.int64),
            places[ends[kept] - 1].astype(np.int64) + 1,
            self._rule_types[rules[kept]],
        )

    def _find_symbols(self, pieces: Pieces) -> Array:
        """Return each piece's symbol, and last that of a sentence's edge."""
        keys = np.maximum(self._words.find(pieces.texts), 0) * FORM_COUNT + pieces.forms
        keys = np.append(keys, EDGE_FORM)
        if not (symbols := self._piece_symbols.take(keys)).all():
            with self._lock:
                for key in set(keys[symbols == _UNKNOWN].tolist()):
                    self._piece_symbols[key] = self._number_symbol(*divmod(key, FORM_COUNT))
            symbols = self._piece_symbols.take(keys)
        return symbols

    def _number_symbol(self, word: int, form: int) -> int:
        positions = self._word_positions[word] & self._match_form(form)
        can_start = bool(positions & self._automaton.span_starts) and not form & JOINS_PREVIOUS
        if (positions, can_start) not in self._symbols:
            self._symbols[positions, can_start] = 2 * len(self._symbol_positions) + can_start
            self._symbol_positions.append(positions)
            self._make_room()
        return self._symbols[positions, can_start]

    def _find_longest_matches(self, symbols: Array, starts: Array) -> tuple[Array, Array]:
        """Return the end and the rule of the longest match at each start. No match has rule -1."""
        ends, rules = np.zeros_like(starts), np.full(len(starts), -1, np.int32)
        alive, at = np.arange(len(starts)), starts - LOOKBEHIND
        states = np.full(len(starts), _START, np.int32)
        for step in range(LOOKBEHIND + _MAX_STEPS):
            states = self._advance(states, symbols.take(at, mode="clip") >> 1)
            if step >= LOOKBEHIND:
                found = self._rules.take(states)
                matched = np.flatnonzero(found >= 0)
                ends[alive[matched]], rules[alive[matched]] = at[matched], found[matched]
                kept = np.flatnonzero(states != _DEAD)
                if not len(kept):
                    break
                alive, at, states = alive.take(kept), at.take(kept), states.take(kept)
            at += 1
        return ends, rules

    def _advance(self, states: Array, columns: Array) -> Array:
        """Return the state that follows each state, on the symbol of each column."""
        table = self._transitions
        following = table.take(states * table.shape[1] + columns)
        if not following.all():
            new = np.flatnonzero(following == _UNKNOWN)
            with self._lock:
                for state, column in set(
                    zip(states[new].tolist(), columns[new].tolist(), strict=True)
                ):
                    self._add_transition(state, column)
                following[new] = self._transitions[states[new], columns[new]]
        return following

    def _add_transition(self, state: int, column: int) -> None:
        positions = self._follow(self._states[state] & self._symbol_positions[column])
        number = self._state_numbers.setdefault(positions, len(self._states))
        if number == len(self._states):
            self._states.append(positions)
            self._make_room()
            self._rules[number] = self._automaton.find_rule(positions)
        self._transitions[state, column] = number

    def _make_room(self) -> None:
        """Double a side of the tables if the latest state or symbol does not fit."""
        height, width = self._transitions.shape
        rows = height * (len(self._states) > height)
        columns = width * (len(self._symbol_positions) > width)
        if rows or columns:
            table = np.zeros((height + rows, width + columns), np.int32)
            table[:height, :width] = self._transitions
            self._rules = np.append(self._rules, np.full(rows, -1, np.int32))
            self._transitions = table


@kernel
def _lay_out_pieces(
    ids: Array,
    offsets: Array,
    piece_offsets: Array,
    piece_symbols: Array,
    symbols: Array,
    places: Array,
    starts: Array,
) -> int:
    """Write the pieces of all tokens in a row, and return the number of places a span may start.

    Args:
        ids: int32 [tokens], each token's word.
        offsets: int64 [sentences + 1].
        piece_offsets: int64 [words + 1], each word's first item in `piece_symbols`.
        piece_symbols: int16 [the words' pieces].
        symbols: int16 [the tokens' pieces + sentences + LOOKBEHIND], edges on entry, written.
        places: int32, as long as `symbols`: the token that each piece is in, written.
        starts: int64 [tokens + 1], the indices in `symbols` where a span may start, written.
    """
    at, count = LOOKBEHIND, 0
    for sentence in range(len(offsets) - 1):
        for token in range(offsets[sentence], offsets[sentence + 1]):
            word = np.uint32(ids[np.uint64(token)])
            piece, end = piece_offsets[word], piece_offsets[word + 1]
            starts[np.uint64(count)] = at
            count += piece_symbols[np.uint64(piece)] & 1
            while piece < end:
                symbols[np.uint64(at)], places[np.uint64(at)] = (
                    piece_symbols[np.uint64(piece)],
                    token,
                )
                at, piece = at + 1, piece + 1
        at += 1
    return count


@kernel
def _drop_overlapping(starts: Array, ends: Array, rules: Array) -> None:
    """Set to -1 the rule of each match that starts inside an earlier match that is kept."""
    end = 0
    for match in range(len(starts)):
        if starts[match] < end:
            rules[match] = -1
        elif rules[match] >= 0:
            end = ends[match]

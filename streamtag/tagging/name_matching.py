"""Finds the user's listed names among tokens, the longest first.

Tokenisers differ on punctuation, and one tokeniser cuts `Inc.` differently at the end of a
sentence. So names and tokens are both cut into *pieces*, which are runs of letters and digits, and
single other characters. A name matches whole tokens that have its pieces.
"""

import threading
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamtag.core import characters as chars
from streamtag.core.arrays import Array, concat_ranges, find_rows, lengths_to_offsets
from streamtag.core.int_hash_table import find_key
from streamtag.core.kernel import inline, kernel
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import ABSENT, Vocabulary
from streamtag.features.gazetteer import WordTrie
from streamtag.features.word_normalisation import normalise_words
from streamtag.formats.text.visible_text import decode_references
from streamtag.models.spans import Spans
from streamtag.tagging.name_lists import NameLists
from streamtag.tagging.span_columns import join_span_tokens
from streamtag.tokeniser.english import tokenise_english
from streamtag.tokeniser.token_arrays import TokenArrays
from streamtag.tokeniser.token_flags import STARTS_PARAGRAPH, STARTS_SENTENCE

if TYPE_CHECKING:
    from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser

_WORD_CHARACTER = chars.LETTER | chars.DIGIT | chars.MARK
_THAI, _GEORGIAN, _KHMER = 0xE00, 0x10A0, 0x1780  # where these scripts' code points begin
_BUILDING = threading.Lock()


class _MatchTables(NamedTuple):
    """The trie of the names, and the pieces of a batch's distinct words, as kernels take them."""

    edges: Array  # int64 [power of two, 2]: the slots of the trie's `KeyTable`
    node_types: Array  # int32 [nodes]: the type of the name that ends at each node, or ABSENT
    stop: int  # the id of the piece `.`
    pieces: Array  # int32 [pieces]: ids in the trie's vocabulary, or ABSENT
    bounds: Array  # int64 [words + 1]: where each word's pieces start


class NameMatcher:
    """Listed names, compiled for one tokeniser. Many threads may use it at once."""

    def __init__(
        self, names: NameLists, tokeniser: "LearnedTokeniser | None", abbreviations: tuple[str, ...]
    ) -> None:
        self.types = names.types
        self._tokenise = tokenise_english if tokeniser is None else tokeniser.tokenise
        tokens, words = self._tokenise(names.entries, abbreviations)
        inner_starts = np.setdiff1d(tokens.find_flagged(STARTS_SENTENCE), tokens.row_offsets)
        # The words before which the tokeniser ends a sentence within a name: Yahoo! Finance.
        self._after_false_ends = Vocabulary(words.take(tokens.ids[inner_starts]))

        # A name is entered again if the tokeniser cuts inside a piece, as in `Do n't Stop`.
        pieces, bounds = _split_pieces(names.entries)
        token_bounds = lengths_to_offsets(np.diff(_split_pieces(words)[1])[tokens.ids])
        recut = np.flatnonzero(np.diff(token_bounds[tokens.row_offsets]) != np.diff(bounds))
        firsts, ends = tokens.row_offsets[recut], tokens.row_offsets[recut + 1]
        recut, firsts, ends = (part[firsts < ends] for part in (recut, firsts, ends))
        spaced = np.ones(len(tokens.ids), bool)
        more_pieces, more_bounds = _split_pieces(
            join_span_tokens(DictColumn(words, tokens.ids), firsts, ends, spaced)
        )
        self._trie = WordTrie()
        nodes = self._trie.add(pieces, np.diff(bounds))
        more_nodes = self._trie.add(more_pieces, np.diff(more_bounds))
        self._node_types = np.full(self._trie.edges.size + 1, ABSENT, np.int32)
        for number in reversed(range(len(names.types))):  # so that the first type wins
            is_of_type = names.entry_types == number
            self._node_types[nodes[is_of_type]] = number
            self._node_types[more_nodes[is_of_type[recut]]] = number
        self._stop = int(self._trie.words.add(Strings.from_texts("."))[0])

    def find_names(self, tokens: DictColumn, offsets: Array) -> Spans:
        """Return the listed names within each sentence, typed by their indices into `types`."""
        pieces, bounds = _split_pieces(tokens.values)
        piece_ids = self._trie.words.find(pieces)
        tables = _MatchTables(
            self._trie.edges.slots, self._node_types, self._stop, piece_ids, bounds
        )
        lengths = np.zeros(len(tokens.ids), np.int32)
        types = np.full(len(tokens.ids), ABSENT, np.int32)
        _match_longest_first(tables, np.ascontiguousarray(tokens.ids), offsets, lengths, types)
        starts = np.flatnonzero(lengths != 0)
        return Spans(starts, starts + lengths[starts], types[starts])

    def tokenise(
        self, texts: Strings, abbreviations: tuple[str, ...]
    ) -> tuple[TokenArrays, Strings]:
        """Cut texts as the model's tokeniser does, but end no sentence within a listed name."""
        tokens, words = self._tokenise(texts, abbreviations)
        if not self._after_false_ends.size:
            return tokens, words
        firsts = tokens.find_flagged(STARTS_SENTENCE)
        doubtful = firsts[self._after_false_ends.find(words)[tokens.ids[firsts]] >= 0]
        doubtful = doubtful[tokens.boundary_flags[doubtful] & STARTS_PARAGRAPH == 0]
        paragraphs = np.union1d(tokens.find_flagged(STARTS_PARAGRAPH), tokens.row_offsets)
        chosen = find_rows(paragraphs, doubtful)
        lengths = paragraphs[chosen + 1] - paragraphs[chosen]
        positions = concat_ranges(paragraphs[chosen], lengths)
        searched = DictColumn(words, tokens.ids[positions]).drop_unused()
        found = self.find_names(searched, lengths_to_offsets(lengths))
        inner = positions[concat_ranges(found.starts + 1, found.ends - found.starts - 1)]
        tokens.boundary_flags[np.intersect1d(inner, doubtful)] &= ~np.uint8(STARTS_SENTENCE)
        return tokens, words


_build_matcher = lru_cache(maxsize=2)(NameMatcher)


def get_name_matcher(
    names: NameLists, tokeniser: "LearnedTokeniser | None", abbreviations: tuple[str, ...]
) -> NameMatcher:
    """Return a matcher for `names`, which all the chunks and tasks of one process share."""
    with _BUILDING:
        return _build_matcher(names, tokeniser, abbreviations)


def _split_pieces(texts: Strings) -> tuple[Strings, Array]:
    """Return the pieces of all the texts in their plain forms, and where each text's start."""
    texts = normalise_words(chars.to_nfc(decode_references(texts)))
    starts, ends = np.empty((2, texts.offsets[-1] - texts.offsets[0]), np.int64)
    bounds = np.zeros(texts.size + 1, np.int64)
    _find_pieces(texts, chars.get_character_table(texts), starts, ends, bounds)
    return Strings.gather(texts.data, starts[: bounds[-1]], ends[: bounds[-1]]), bounds


@kernel
def _find_pieces(texts: Strings, table: Array, starts: Array, ends: Array, bounds: Array) -> None:
    """Write the byte range of each piece. Scripts that need no spaces have one for each letter.

    Args:
        table: int32 [code points], the character table.
        starts, ends: int64 [bytes]; written.
        bounds: int64 [texts + 1], written with the number of pieces before each text.
    """
    count = 0
    for text in range(len(bounds) - 1):
        position, is_open = texts.offsets[text], False
        while position < texts.offsets[text + 1]:
            code, end = chars.read_character(texts.data, position)
            is_unspaced = table[code] & chars.CASELESS and (
                _THAI <= code < _GEORGIAN or code >= _KHMER
            )
            is_in_run = table[code] & _WORD_CHARACTER != 0 and not is_unspaced
            if is_open and is_in_run:
                ends[count - 1] = end
            elif not table[code] & chars.SPACE:
                starts[count], ends[count] = position, end
                count += 1
            position, is_open = end, is_in_run
        bounds[text + 1] = count


@kernel
def _match_longest_first(
    tables: _MatchTables, words: Array, offsets: Array, lengths: Array, types: Array
) -> None:
    """Choose each sentence's names from the longest to the shortest, and then from the left.

    Args:
        words: int32 [tokens], indices into `tables.bounds`.
        offsets: int64 [sentences + 1].
        lengths: int32 [tokens]; written with the length of the name that starts at each, or 0.
        types: int32 [tokens], initially ABSENT; written for every token of a chosen name.
    """
    for sentence in range(len(offsets) - 1):
        start, end = offsets[sentence], offsets[sentence + 1]
        # Until a token is chosen, its length is an upper bound, which is checked in its turn.
        wanted = lengths[start:end] = end - start
        while wanted:
            next_wanted = 0
            for token in range(start, end):
                if lengths[token] == wanted:
                    lengths[token], found = _find_longest(tables, words, types, token, end)
                if lengths[token] == wanted:
                    types[token : token + wanted] = found
                    lengths[token + 1 : token + wanted] = 0
                elif lengths[token] < wanted:
                    next_wanted = max(next_wanted, lengths[token])
            wanted = next_wanted


@inline
def _find_longest(
    tables: _MatchTables, words: Array, types: Array, start: int, end: int
) -> tuple[int, int]:
    """Return the length and type of the longest name at `start` that takes only free tokens."""
    node, length, found = 0, 0, ABSENT
    for token in range(start, end):
        first, last = tables.bounds[words[token]], tables.bounds[words[token] + 1] - 1
        if last < first or types[token] != ABSENT:
            break
        for index in range(first, last + 1):
            piece = tables.pieces[index]
            # A name may lack the full stop of its last token: `Acme Inc` matches `Acme Inc.`
            if first < index == last and piece == tables.stop and tables.node_types[node] >= 0:
                length, found = token + 1 - start, tables.node_types[node]
            node = find_key(tables.edges, node << 32 | piece) + 1 if piece >= 0 else 0
            if node == 0:
                return length, found
        if tables.node_types[node] >= 0:
            length, found = token + 1 - start, tables.node_types[node]
    return length, found

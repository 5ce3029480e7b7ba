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
from streamtag.core import simd
from streamtag.core.arrays import Array, concat_ranges, find_rows, lengths_to_offsets
from streamtag.core.int_hash_table import find_key, hash_to_slot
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
_PREFETCH_DISTANCE = 8  # possible starts ahead
_BUILDING = threading.Lock()


class _MatchTables(NamedTuple):
    """The trie of the names, and the pieces of a batch's distinct words, as kernels take them."""

    edges: Array  # int64 [power of two, 2]: the slots of the trie's `KeyTable`
    node_types: Array  # int32 [nodes]: the type of the name that ends at each node, or ABSENT
    stop: int  # the id of the piece `.`
    pieces: Array  # int32 [pieces + 1]: ids in the trie's vocabulary, or ABSENT, as the last is
    roots: Array  # int32 [pieces + 1]: the node that each leads to from the root, or 0
    bounds: Array  # int64 [words + 1]: where each word's pieces start


class NameMatcher:
    """Listed names, compiled for one tokeniser. Many threads may use it at once."""

    def __init__(
        self, names: NameLists, tokeniser: "LearnedTokeniser | None", abbreviations: tuple[str, ...]
    ) -> None:
        self.types = names.types
        self._tokenise = tokenise_english if tokeniser is None else tokeniser.tokenise
        tokens, words = self._tokenise(names.entries, abbreviations)
        # The places where the tokeniser ends a sentence within a name, as in `Yahoo! Finance`.
        self._false_ends = Vocabulary(_spell_sentence_ends(tokens, words)[1])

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
        # The root's edges are followed for every token, so they get a plain array too.
        from_root = np.flatnonzero(self._trie.edges.keys < 1 << 32)
        self._roots = np.zeros(self._trie.words.size + 1, np.int32)  # the last is for ABSENT
        self._roots[self._trie.edges.keys[from_root]] = from_root + 1

    def find_names(self, tokens: DictColumn, offsets: Array) -> Spans:
        """Return the listed names within each sentence, typed by their indices into `types`."""
        pieces, bounds = _split_pieces(tokens.values)
        ids = np.append(self._trie.words.find(pieces), np.int32(ABSENT))
        tables = _MatchTables(
            self._trie.edges.slots, self._node_types, self._stop, ids, self._roots[ids], bounds
        )
        starts = np.flatnonzero((tables.roots[bounds[:-1]] > 0).take(tokens.ids))
        found = Spans(starts, np.empty_like(starts), np.empty(len(starts), np.int32))
        is_taken = np.zeros(len(tokens.ids), bool)
        _match_longest_first(tables, np.ascontiguousarray(tokens.ids), offsets, found, is_taken)
        chosen = np.flatnonzero(found.ends > starts)
        return Spans(*(part[chosen] for part in found))

    def tokenise(
        self, texts: Strings, abbreviations: tuple[str, ...]
    ) -> tuple[TokenArrays, Strings]:
        """Cut texts as the model's tokeniser does, but end no sentence within a listed name."""
        tokens, words = self._tokenise(texts, abbreviations)
        if not self._false_ends.size:
            return tokens, words
        firsts, spelled = _spell_sentence_ends(tokens, words)
        if not len(doubtful := firsts[self._false_ends.find(spelled) >= 0]):
            return tokens, words
        paragraphs = np.append(tokens.find_flagged(STARTS_PARAGRAPH), len(tokens.ids))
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


def _spell_sentence_ends(tokens: TokenArrays, words: Strings) -> tuple[Array, Strings]:
    """Return the tokens that start a sentence in mid-paragraph, each joined to the two before."""
    firsts = tokens.find_flagged(STARTS_SENTENCE)
    firsts = firsts[tokens.boundary_flags[firsts] & STARTS_PARAGRAPH == 0]
    triples = words.take(tokens.ids[np.maximum(firsts[:, None] + (-2, -1, 0), 0).ravel()])
    return firsts, chars.to_nfc(Strings(triples.data, triples.offsets[::3].copy()))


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
    tables: _MatchTables, words: Array, offsets: Array, found: Spans, is_taken: Array
) -> None:
    """Choose each sentence's names from the longest to the shortest, and then from the left.

    Args:
        words: int32 [tokens], indices into `tables.bounds`.
        offsets: int64 [sentences + 1].
        found: Its sorted starts are the tokens at which a name may start. Its ends and types are
            written, and a span is left empty unless it is chosen.
        is_taken: bool [tokens], initially false; scratch.
    """
    starts, ends, last = found.starts, found.ends, 0
    for limit in offsets[1:]:
        first, wanted = last, 0
        while last < len(starts) and starts[last] < limit:
            if last + _PREFETCH_DISTANCE + 1 < len(starts):
                _prefetch_edge(tables, words, starts[last + _PREFETCH_DISTANCE])
            ends[last] = _find_longest(tables, words, is_taken, starts[last], limit)[0]
            wanted = max(wanted, ends[last] - starts[last])
            last += 1
        # A chosen name may cut others short, so each is looked up again in its turn.
        while wanted:
            next_wanted = 0
            for span in range(first, last):
                start = starts[span]
                if ends[span] - start == wanted:
                    ends[span], found.types[span] = _find_longest(
                        tables, words, is_taken, start, limit
                    )
                if ends[span] - start == wanted:
                    is_taken[start : ends[span]] = True
                elif ends[span] - start < wanted:
                    next_wanted = max(next_wanted, ends[span] - start)
            wanted = next_wanted


@inline
def _prefetch_edge(tables: _MatchTables, words: Array, token: int) -> None:
    """Prefetch the edge from a token to the next, since a large trie is in no cache."""
    node = tables.roots[tables.bounds[words[token]]]
    piece = tables.pieces[tables.bounds[words[token + 1]]]
    key = (np.int64(node) << 32 | piece) * ((node > 0) & (piece >= 0))
    simd.prefetch(tables.edges, (hash_to_slot(tables.edges, key), 0))


@inline
def _find_longest(
    tables: _MatchTables, words: Array, is_taken: Array, start: int, limit: int
) -> tuple[int, int]:
    """Return the end and type of the longest name at `start` that takes only free tokens."""
    node, end, found = 0, start, ABSENT
    for token in range(start, limit):
        first, last = tables.bounds[words[token]], tables.bounds[words[token] + 1] - 1
        if last < first or is_taken[token]:
            break
        for index in range(first, last + 1):
            piece = tables.pieces[index]
            # A name may lack the full stop of its last token: `Acme Inc` matches `Acme Inc.`
            if first < index == last and piece == tables.stop and tables.node_types[node] >= 0:
                end, found = token + 1, tables.node_types[node]
            if node == 0 or piece == ABSENT:
                node = tables.roots[index]
            else:
                node = find_key(tables.edges, node << 32 | piece) + 1
            if node == 0:
                return end, found
        if tables.node_types[node] >= 0:
            end, found = token + 1, tables.node_types[node]
    return end, found

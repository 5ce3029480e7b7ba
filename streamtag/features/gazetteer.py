"""Gazetteers: lists of names of one or more words, and their longest matches in sentences."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from streamtag.core.arrays import Array, lengths_to_offsets
from streamtag.core.characters import to_lower_case
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import PathLike, read_lines
from streamtag.core.int_hash_table import KeyTable, find_key
from streamtag.core.kernel import kernel
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary

# The BIOES tags: outside any entry, a whole entry, and an entry's first, inner and last word.
MATCH_TAGS = ("O", "S", "B", "I", "E")
_SINGLE, _BEGIN, _INSIDE, _END = range(1, 5)
# Tokenisers differ on punctuation, and Chinese and Japanese are often tagged by the character.
_FINE_TOKEN = r"[^\W\u3040-\u9fff]+|\S"  # slow to compile, and only training needs it
_JSON = re.compile(r'\s*(\[\s*)?[{\[]\s*"')


def name_gazetteers(
    gazetteers: Mapping[str, PathLike] | Sequence[PathLike] | PathLike,
) -> dict[str, PathLike]:
    """Return gazetteer paths by name, from a mapping or from `NAME=FILE` and `FILE` entries.

    A bare `FILE` is named after its stem.
    """
    if isinstance(gazetteers, Mapping):
        return dict(gazetteers)
    named: dict[str, PathLike] = {}
    for entry in [gazetteers] if isinstance(gazetteers, str | os.PathLike) else gazetteers:
        item = os.fspath(entry)
        name, equals, path = item.partition("=")
        if not equals or os.path.exists(item):
            name, path = Path(item).stem, item
        if name in named or not name:
            raise UsageError(f"{item}: each gazetteer needs a name of its own", "give NAME=FILE")
        named[name] = path
    return named


class Gazetteer:
    """A list of names, each of one or more words, that can be matched against sentences."""

    def __init__(self, words: Strings, lengths: Array) -> None:
        """Store the `words` of all entries end to end, and each entry's length in words."""
        self.words, self.lengths = words, lengths

    @staticmethod
    def read(path: PathLike) -> "Gazetteer":
        """Read a gazetteer file with one name on each line.

        Each name is entered both as split at spaces and as split at punctuation too.
        """
        lines = [line for line in read_lines(path) if line.strip()]
        if not lines:
            raise StreamtagError(f"{path}: the gazetteer is empty", "write one entry a line")
        reject_json(path, lines, "a gazetteer")
        entries = dict.fromkeys(
            tuple(split)
            for line in lines
            for split in (line.split(), re.findall(_FINE_TOKEN, line))
        )
        words = Strings.from_texts(word for entry in entries for word in entry)
        return Gazetteer(words, np.array([len(entry) for entry in entries], np.int32))

    @cached_property
    def _exact_trie(self) -> "_Trie":
        return _Trie(self.words, self.lengths)

    @cached_property
    def _folded_trie(self) -> "_Trie":
        return _Trie(to_lower_case(self.words), self.lengths)

    def tag_matches(self, sentences: Sentences, fold_case: bool) -> DictColumn:
        """Tag each token with its BIOES position in the leftmost-longest matches of the entries."""
        trie = self._folded_trie if fold_case else self._exact_trie
        words = sentences.tokens.values
        word_ids = trie.words.find(to_lower_case(words) if fold_case else words)
        tags = np.zeros(sentences.token_count, np.int32)
        _tag_longest_matches(
            word_ids.take(sentences.tokens.ids),
            sentences.offsets,
            trie.edges.slots,
            trie.is_entry,
            tags,
        )
        return DictColumn(Strings.from_texts(MATCH_TAGS), tags)


def reject_json(path: PathLike, lines: Sequence[str], what: str) -> None:
    """Raise an error if the first lines of a file of names look like JSON. `what` is its role."""
    sample = lines[:100]
    is_json_lines = 2 * sum(bool(_JSON.match(line)) for line in sample) > len(sample)
    if is_json_lines or lines[0].strip() in ("[", "{"):
        has_patterns = '"pattern"' in "".join(lines[:9])
        content = "match patterns of spaCy or Prodigy" if has_patterns else "JSON"
        raise StreamtagError(
            f"{path}: holds {content}, but {what} is plain text", "write one name a line"
        )


class WordTrie:
    """A trie of entries over word ids, with its edges in a hash table.

    Node 0 is the root. The edge from `node` by `word` has the key `node << 32 | word`, and leads to
    the node whose number is that key's id + 1.
    """

    def __init__(self) -> None:
        self.words, self.edges = Vocabulary(), KeyTable()

    def add(self, words: Strings, lengths: Array) -> Array:
        """Add entries, given their words end to end, and return the node at which each ends."""
        word_ids, starts = self.words.add(words), lengths_to_offsets(lengths)[:-1]
        nodes, longer = np.zeros(len(lengths), np.int64), np.arange(len(lengths))
        for depth in range(lengths.max(initial=0)):
            longer = longer[lengths[longer] > depth]
            keys = nodes[longer] << 32 | word_ids[starts[longer] + depth]
            nodes[longer] = self.edges.add(keys) + 1
        return nodes


class _Trie(WordTrie):
    """The trie of a gazetteer, which marks the nodes at which an entry ends."""

    def __init__(self, words: Strings, lengths: Array) -> None:
        super().__init__()
        nodes = self.add(words, lengths)
        self.is_entry = np.zeros(self.edges.size + 1, bool)
        self.is_entry[nodes] = True


@kernel
def _tag_longest_matches(
    words: Array, offsets: Array, edges: Array, is_entry: Array, tags: Array
) -> None:
    """Write the BIOES tags of the leftmost-longest gazetteer matches in each sentence.

    Args:
        words: int32 [tokens], ids in the trie's vocabulary, or -1.
        offsets: int64 [sentences + 1].
        edges: int64 [power of two, 2], the slots of the trie's `KeyTable`.
        is_entry: bool [nodes], whether an entry ends at each node.
        tags: int32 [tokens], indices into MATCH_TAGS, initially 0; written.
    """
    for sentence in range(len(offsets) - 1):
        start = offsets[sentence]
        while start < offsets[sentence + 1]:
            node, last = 0, -1
            for token in range(start, offsets[sentence + 1]):
                node = find_key(edges, node << 32 | words[token]) + 1 if words[token] >= 0 else 0
                if node == 0:
                    break
                if is_entry[node]:
                    last = token
            if last == start:
                tags[start] = _SINGLE
            elif last > start:
                tags[start + 1 : last] = _INSIDE
                tags[start], tags[last] = _BEGIN, _END
            start = max(start, last) + 1

"""Learns the steps of a tokeniser in turn, each from what the ones before make of the treebank."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, offsets_from, view
from streamtag.core.key_table import KeyTable
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.conllu.written import Written, without_spaces
from streamtag.tokeniser.chunks import find_chunks
from streamtag.tokeniser.learned.analyses import Analysis, analyse, spellings
from streamtag.tokeniser.learned.context import Context, pair_keys
from streamtag.tokeniser.learned.cutting import Cutter, learn_cutter
from streamtag.tokeniser.learned.gaps import learn_gaps
from streamtag.tokeniser.learned.known import MOST_COUNTED, Known
from streamtag.tokeniser.learned.splitting import learn_splitter, stem_bounds
from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser, cut
from streamtag.tokeniser.rules import english_cuts
from streamtag.tokeniser.tokens import Tokens
from streamtag.tokeniser.units import keys_of, run_keys, units_of

_MOST_PARTS = 8  # a token of more words than this is no pattern to learn


class _Gold(NamedTuple):
    """The treebank as one text. A *position* counts its characters without the spaces."""

    text: Strings
    positions: Array  # of each character, and of the end
    token_bounds: Array  # positions [tokens + 1]
    sentence_bounds: Array
    word_offsets: Array  # [tokens + 1]
    words: list[str]

    @staticmethod
    def of(sentences: Sequence[Written]) -> "_Gold":
        text = " ".join(sentence.text or "" for sentence in sentences)
        codes = view(text.encode("utf-32-le"), np.int32)
        spaces = [ord(character) for character in set(text) if not without_spaces(character)]
        length_of = cache(lambda form: len(without_spaces(form)))
        lengths = [length_of(form) for sentence in sentences for form in sentence.forms]
        bounds = offsets_from(np.array(lengths))
        return _Gold(
            Strings.of([text]),
            offsets_from(~np.isin(codes, spaces)),
            bounds,
            bounds[offsets_from(np.array([len(sentence.forms) for sentence in sentences]))],
            offsets_from(np.array([size for sentence in sentences for size in sentence.sizes])),
            [word for sentence in sentences for word in sentence.words],
        )

    def has_bound(self, bounds: Array, firsts: Array, lasts: Array) -> Array:
        """Whether one of `bounds` is in each range of positions, ends included."""
        before = offsets_from(np.bincount(bounds, minlength=self.positions[-1] + 1))
        return before[lasts + 1] > before[np.minimum(firsts, lasts)]

    def starts_at(self, bounds: Array, tokens: Tokens) -> Array:
        """Whether one of `bounds` is at each token's start, or among invisibles before it."""
        firsts = self.positions[np.append(0, tokens.ends[:-1])]
        return self.has_bound(bounds, firsts, self.positions[tokens.starts])


def fit_tokeniser(sentences: Sequence[Written]) -> LearnedTokeniser:
    """From sentences whose tokens spell their text."""
    gold = _Gold.of(sentences)
    known = _known_words(gold.words, [name for sentence in sentences for name in sentence.classes])
    cutter = _learn_cutter(gold, known.held_out())
    tokens, words = cut(gold.text, cutter, known, ())

    analysed, is_sound = _analyses(gold, tokens, words.vocabulary.strings.to_list())
    if cutter.unspaced.any():  # a word that the segmenter failed to cut teaches no affix
        is_unspaced = cutter.unspaced[words.units.text[words.starts[tokens.ids]]]
        analysed = {
            at: one for at, one in analysed.items() if one.is_multiword or not is_unspaced[at]
        }
    starts_token = gold.starts_at(gold.token_bounds, tokens)
    inside = np.flatnonzero((tokens.starts[1:] > tokens.ends[:-1]) & ~starts_token[1:])
    keys = words.keys[tokens.ids]
    known = _counting(known, pair_keys(keys[inside], keys[inside + 1]), 1)
    known = _counting(known, words.keys, 0)
    stems = stem_bounds(words, tokens.ids[list(analysed)], list(analysed.values()))
    known = _with_stems(known, run_keys(words.units, *stems))

    context = Context.of(tokens, words, known)
    starts_sentence = gold.starts_at(gold.sentence_bounds, tokens)
    gaps = learn_gaps(context._replace(known=known.held_out()), starts_sentence, starts_token)
    splitter = learn_splitter(context, analysed, is_sound)
    known = known._replace(counts=np.minimum(known.counts, MOST_COUNTED))
    return LearnedTokeniser(known, cutter, gaps, splitter, len(sentences))


def _known_words(words: list[str], classes: list[str]) -> Known:
    table, distinct, names = KeyTable(), Vocabulary(), Vocabulary()
    word_ids, class_ids = distinct.add(Strings.of(words)), names.add(Strings.of(classes))
    ids = table.add(keys_of(distinct.strings))[word_ids].astype(np.int64)
    pairs, counts = np.unique(ids * names.size + class_ids, return_counts=True)
    rows, found = np.divmod(pairs, names.size)
    order = np.lexsort((counts, rows))
    commonest = found[order][np.diff(rows[order], append=-1) != 0] + 1
    counts = np.bincount(ids, minlength=table.size + 1)
    return Known(table, counts.astype(np.int32), np.append(commonest, 0).astype(np.int32))


def _counting(known: Known, keys: Array, count: int) -> Known:
    """With these keys, each counted `count` times more."""
    ids = known.table.add(keys)
    added = (0, known.table.size + 1 - len(known.counts))
    counts = np.pad(known.counts, added)
    np.add.at(counts, ids, count)
    return Known(known.table, counts, np.pad(known.classes, added))


def _with_stems(known: Known, stems: Array) -> Known:
    """A stem that is no word, such as `dici` of `diciéndole`, is counted as if it were."""
    known = _counting(known, stems, 0)
    counts = np.bincount(known.table.add(stems), minlength=len(known.counts))
    return known._replace(counts=np.maximum(known.counts, counts).astype(np.int32))


def _learn_cutter(gold: _Gold, known: Known) -> Cutter:
    chunks = find_chunks(gold.text)
    every = chunks.distinct.take(chunks.ids)  # end to end, they are the text without its spaces
    units, positions = units_of(every), offsets_from(every.data & 0xC0 != 0x80)
    real = np.flatnonzero(units.kinds)
    firsts, lasts = positions[np.append(0, units.ends[real][:-1])], positions[units.starts[real]]
    wanted = np.zeros(len(units.kinds), bool)
    wanted[real] = gold.has_bound(gold.token_bounds, firsts[: len(real)], lasts)
    return learn_cutter(units, english_cuts(units), wanted, known)


def _analyses(gold: _Gold, tokens: Tokens, forms: list[str]) -> tuple[dict[int, Analysis], Array]:
    """Of the tokens that are several gold words; and which tokens are exactly one."""
    starts, ends = gold.positions[tokens.starts], gold.positions[tokens.ends]
    firsts, lasts = (np.searchsorted(gold.token_bounds, at) for at in (starts, ends))
    is_aligned = (gold.token_bounds[firsts] == starts) & (gold.token_bounds[lasts] == ends)
    sizes = (gold.word_offsets[lasts] - gold.word_offsets[firsts]) * is_aligned
    places = np.flatnonzero((sizes > 1) & (sizes <= _MOST_PARTS))
    columns = tokens.ids, gold.word_offsets[firsts], sizes, sizes > lasts - firsts
    cases = [
        (forms[form], tuple(gold.words[first : first + size]), is_multiword)
        for form, first, size, is_multiword in zip(
            *(one[places].tolist() for one in columns), strict=True
        )
    ]
    distinct = dict.fromkeys(cases)
    texts = itertools.chain.from_iterable((form, *words) for form, words, _ in distinct)
    spelled = spellings(list(dict.fromkeys(texts)))
    found = {
        case: analyse(spelled[case[0]], [spelled[word] for word in case[1]], case[2])
        for case in distinct
        if all(spelled[word].letters for word in case[1])
    }
    analysed = zip(places.tolist(), cases, strict=True)
    return {place: found[case] for place, case in analysed if case in found}, sizes == 1

"""Learning a lemmatiser from words, their tags and their lemmas.

The weights are for words that the lexicon lacks. So the entries are split into folds, and the
candidates of each fold are listed with a lexicon of the other folds.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.characters import to_nfc
from streamtag.core.int_hash_table import KeyCounts, KeyTable
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.lemmas.alphabet import (
    CAPITALISED,
    FOREIGN,
    UPPER_CASE,
    VERBATIM,
    Alphabet,
    get_script,
)
from streamtag.models.lemmas.edits import EditTable
from streamtag.models.lemmas.guessing import CandidateLister, FoldedWords
from streamtag.models.lemmas.lemmatiser import Lemmatiser
from streamtag.models.lemmas.lexicon import Lexicon
from streamtag.models.lemmas.marks import MarkRestorer, remove_marks, split_at_marks
from streamtag.models.lemmas.ranking import Candidates
from streamtag.training.lemma_edits import learn_edits
from streamtag.training.lemma_weights import Examples, fit_weights

_FOLDS = 8
_COMMON_SHARE = 0.01  # of the letters, for a script; of the words, for a mark
_MAX_MARKS = 12
# About this many words are also tried with the tag of a like word. In a small treebank, whose
# tagger is often wrong, that is all of them.
_RETAGGED_WORDS = 6000
_RETAGGED_CASE_SHARE = (
    0.3  # Only this share of them teach case, which follows the tag more closely.
)
_LIKE_WORDS = (-8, -5, -3, -2, -1, 1, 2, 3, 5, 8)  # distances in the order of shape and ending
# A class of at least this many words is uninflected if this share of them are their own lemmas.
_MIN_CLASS_SIZE, _UNINFLECTED_SHARE = 100, 0.98
_HEADLINE_SHARE, _LONGEST_ACRONYM = 0.04, 4
_LOW_HALF = (1 << 32) - 1


class LemmaLearner:
    """Counts the distinct (word, tag, lemma) triples of a corpus, and learns from them."""

    def __init__(self) -> None:
        self._strings = Vocabulary()
        self._pairs = KeyTable()  # The keys hold a word's id and a tag's.
        self._triples = KeyCounts()  # The keys hold a pair's id and a lemma's.

    @property
    def token_count(self) -> int:
        """The number of tokens so far that had both a tag and a lemma."""
        return int(self._triples.counts.sum())

    def add(self, words: DictColumn, tags: DictColumn, lemmas: DictColumn) -> None:
        """Count a batch of tokens, as written. Those without a tag or a lemma are skipped."""
        labelled = (tags.ids >= 0) & (lemmas.map_ids(np.diff(lemmas.values.offsets)) > 0)
        word_ids, tag_ids, lemma_ids = (
            self._strings.add(to_nfc(values)).astype(np.int64)[ids[labelled]]
            for values, ids in (words, tags, lemmas)
        )
        pair_ids = self._pairs.add(word_ids << 32 | tag_ids).astype(np.int64)
        self._triples.add(pair_ids << 32 | lemma_ids)

    def finish(self, tags: Sequence[str]) -> Lemmatiser:
        """Return the lemmatiser for a model whose tag set is `tags`."""
        keys = self._triples.table.keys
        pairs, strings = self._pairs.keys[keys >> 32], self._strings.strings
        columns = (pairs >> 32, pairs & _LOW_HALF, keys & _LOW_HALF)
        triples = zip(*(strings.take(ids).to_list() for ids in columns), strict=True)
        return learn_lemmatiser(
            dict(zip(triples, self._triples.counts.tolist(), strict=True)), tags
        )


def learn_lemmatiser(counts: Mapping[tuple[str, str, str], int], tags: Sequence[str]) -> Lemmatiser:
    """Learn from the count of each (word, tag, lemma), for a model whose tag set is `tags`."""
    alphabet = _learn_alphabet(Counter("".join(word for word, _, _ in counts)))
    lexicon = build_lexicon(counts, tags, alphabet)
    in_words, in_lemmas = _count_characters(lexicon.words), _count_characters(lexicon.lemmas)
    marks = _find_marks(lexicon, in_words, in_lemmas)
    apostrophe = max("'\u2019", key=in_lemmas.__getitem__)
    folds = np.random.default_rng(0).integers(_FOLDS, size=len(lexicon.tags))
    guessing = _learn_guessing(remove_marks(lexicon, marks), alphabet, folds)
    examples = [_judge_marks(lexicon, marks, folds == fold) for fold in range(_FOLDS) if marks]
    return Lemmatiser(tags, lexicon, alphabet, marks, apostrophe, *guessing, fit_weights(examples))


def build_lexicon(
    counts: Mapping[tuple[str, str, str], int], tags: Sequence[str], alphabet: Alphabet
) -> Lexicon:
    """Return each tagged word with its commonest lemma, the common words first.

    Words of like frequency are in alphabetical order, which compresses well. Numbers and addresses
    are left out, since they are their own lemmas.
    """
    tag_ids = {tag: index for index, tag in enumerate(tags)}
    best: dict[tuple[str, int], tuple[int, str]] = {}
    for (word, tag, lemma), count in counts.items():
        if tag in tag_ids:
            pair = word, tag_ids[tag]
            best[pair] = max(best.get(pair, (0, "")), (count, lemma))
    pairs = sorted(best, key=lambda pair: (-best[pair][0].bit_length(), pair))
    lexicon = Lexicon(
        Strings.from_texts(word for word, _ in pairs),
        np.array([tag for _, tag in pairs], np.int64),
        Strings.from_texts(best[pair][1] for pair in pairs),
    )
    return lexicon.take(np.flatnonzero(alphabet.fold(lexicon.words)[1] != VERBATIM))


def _count_characters(strings: Strings) -> Counter[str]:
    return Counter(strings.data.tobytes().decode())


def _learn_alphabet(characters: Counter[str]) -> Alphabet:
    scripts: Counter[str] = Counter()
    for letter in filter(str.isalpha, characters):
        scripts[get_script(letter)] += characters[letter]
    least = _COMMON_SHARE * scripts.total()
    common = sorted(script for script, count in scripts.items() if count >= least)
    return Alphabet(tuple(common), characters["\u0131"] > least)


def _find_marks(lexicon: Lexicon, in_words: Counter[str], in_lemmas: Counter[str]) -> list[str]:
    """Return the commonest runs of signs that many lemmas have and few words do."""
    least = _COMMON_SHARE * lexicon.words.size
    signs = [
        sign
        for sign, count in in_lemmas.items()
        if not sign.isalnum() and count > max(least, 4 * in_words[sign])
    ]
    lemmas = lexicon.lemmas.to_list() if signs else []
    runs = Counter(run for lemma in lemmas for run in split_at_marks(lemma, signs)[1::2])
    return [run for run, _ in runs.most_common(_MAX_MARKS)]


def _learn_guessing(
    lexicon: Lexicon, alphabet: Alphabet, folds: Array
) -> tuple[Array, EditTable, EditTable, Array, Array]:
    """Return the uninflected classes, each end's edits, and the weights of letters and case."""
    words = FoldedWords.from_words(lexicon.words, lexicon.tags, alphabet)
    lemmas = FoldedWords.from_words(lexicon.lemmas, lexicon.tags, alphabet)
    usable = np.flatnonzero(words.shapes < FOREIGN)
    words, lemmas = words.take(usable), lemmas.take(usable)
    edits = learn_edits(set(zip(words.lower.to_list(), lemmas.lower.to_list(), strict=True)))
    uninflected, words = _find_uninflected(words, lemmas), _add_headlines(words, alphabet)
    entries, tags, teaches_case = _add_tagging_errors(words)
    letter_examples: list[Examples] = []
    case_examples: list[Examples] = []
    for fold in range(_FOLDS):
        lister = CandidateLister(lexicon.take(np.flatnonzero(folds != fold)), alphabet, *edits)
        is_held = folds[usable[entries]] == fold
        for examples, judge, chosen in (
            (letter_examples, _judge_letters, is_held),
            (case_examples, _judge_cases, is_held & teaches_case),
        ):
            tagged = words.take(entries[chosen])._replace(tags=tags[chosen])
            examples.append(judge(lister, tagged, lemmas.take(entries[chosen])))
    return uninflected, *edits, fit_weights(letter_examples), fit_weights(case_examples)


def _find_uninflected(words: FoldedWords, lemmas: FoldedWords) -> Array:
    """Return the classes of words, such as names that end in "n", that hardly ever change."""
    everything = np.arange(len(words.tags))
    classes, ids, sizes = np.unique(
        words.classify(everything), return_inverse=True, return_counts=True
    )
    unchanged = np.bincount(ids, _are_right(words.plain, lemmas.plain, everything))
    return classes[(sizes >= _MIN_CLASS_SIZE) & (unchanged >= _UNINFLECTED_SHARE * sizes)]


def _add_headlines(words: FoldedWords, alphabet: Alphabet) -> FoldedWords:
    """Give a few words capitals, which a treebank may lack. Short ones would look like acronyms."""
    random = np.random.default_rng(1)
    is_long = np.diff(words.lower.offsets) > _LONGEST_ACRONYM
    chosen = np.flatnonzero(is_long & (random.random(len(is_long)) < _HEADLINE_SHARE))
    lower, shapes = words.lower.take(chosen), words.shapes.copy()
    shapes[chosen] = random.choice([CAPITALISED, UPPER_CASE, UPPER_CASE], len(chosen))
    plain = words.plain.with_replaced(chosen, alphabet.set_case(lower, lower, shapes[chosen]))
    return words._replace(plain=plain, shapes=shapes)


def _add_tagging_errors(words: FoldedWords) -> tuple[Array, Array, Array]:
    """Return each example's word and tag, and whether it teaches case.

    Each word is an example with its own tag. Some are examples again with the tag of a word that
    ends alike, which is the mistake that a tagger makes with an unknown word.
    """
    count, random = len(words.tags), np.random.default_rng(0)
    keys = list(zip(words.shapes.tolist(), (w[::-1] for w in words.lower.to_list()), strict=True))
    order = np.array(sorted(range(count), key=keys.__getitem__), np.int64)
    neighbours = (np.arange(count) + random.choice(_LIKE_WORDS, count)).clip(0, count - 1)
    wrong_tags, draws = words.tags[order[neighbours]], random.random(count)
    chosen = (wrong_tags != words.tags[order]) & (draws * count < _RETAGGED_WORDS)
    return (
        np.concatenate([np.arange(count), order[chosen]]),
        np.concatenate([words.tags, wrong_tags[chosen]]),
        np.concatenate([np.ones(count, bool), random.random(chosen.sum()) < _RETAGGED_CASE_SHARE]),
    )


def _list_owners(candidates: Candidates) -> Array:
    return np.repeat(np.arange(len(candidates.offsets) - 1), np.diff(candidates.offsets))


def _are_right(guesses: Strings, lemmas: Strings, owners: Array) -> Array:
    right = Vocabulary(expected=lemmas.size)
    return right.add(lemmas)[owners] == right.find(guesses)


def _judge_letters(lister: CandidateLister, words: FoldedWords, lemmas: FoldedWords) -> Examples:
    guesses, candidates = lister.list_letters(words)
    return candidates, _are_right(guesses, lemmas.lower, _list_owners(candidates))


def _judge_cases(lister: CandidateLister, words: FoldedWords, lemmas: FoldedWords) -> Examples:
    entries, candidates = lister.list_cases(words, lemmas.lower)
    owners, cases = _list_owners(candidates), candidates.labels[0]
    guesses = lister.set_case(
        words.plain.take(owners), lemmas.lower.take(owners), entries[owners], cases
    )
    return candidates, _are_right(guesses, lemmas.plain, owners)


def _judge_marks(lexicon: Lexicon, marks: Sequence[str], is_held: Array) -> Examples:
    """Return the examples of those held-out lemmas that the rest of the lexicon lacks."""
    rest = lexicon.take(np.flatnonzero(~is_held))
    held = lexicon.take(np.flatnonzero(Vocabulary(rest.lemmas).find(lexicon.lemmas) < 0))
    numbers = {mark: number for number, mark in enumerate(["", *marks])}
    right = []  # the number of the mark after each letter
    for lemma in held.lemmas.to_list():
        parts = [*split_at_marks(lemma, marks), ""]
        for part, mark in zip(parts[::2], parts[1::2], strict=True):
            right += [*[0] * (len(part) - 1), numbers.get(mark, 0)] if part else []
    restorer = MarkRestorer(rest, marks)
    _, candidates = restorer.list_marks(remove_marks(held, marks).lemmas, held.tags)
    return candidates, candidates.labels[0] == np.repeat(right, len(numbers))

"""The lemmatiser on small made-up treebanks, and its kernels against plain Python."""

import pickle
import re
import unicodedata
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.models import word_cache
from streamtag.models.file_format import pack_model, unpack_model
from streamtag.models.lemmas import alphabet, lemmatiser
from streamtag.models.lemmas.edits import NO_EDIT, Edit, EditTable
from streamtag.models.lemmas.lemmatiser import Lemmatiser
from streamtag.models.lemmas.ranking import Candidates, hash_affixes
from streamtag.training.lemma_weights import fit_weights
from streamtag.training.lemmas import LemmaLearner

TAGS = ("n", "v", "name", "other")
STEMS = ["".join(letters) for letters in product("bdklm", "aou", "lmnr", "pt")]
quick = settings(max_examples=40)


def encode(texts):
    values = sorted({text for text in texts if text is not None})
    ids = {text: index for index, text in enumerate(values)} | {None: -1}
    return DictColumn(Strings.from_texts(values), np.array([ids[t] for t in texts], np.int32))


def learn(triples, batch=10_000):
    learner = LemmaLearner()
    for start in range(0, len(triples), batch):
        learner.add(*map(encode, zip(*triples[start : start + batch], strict=True)))
    return Lemmatiser.from_stored(unpack_model(pack_model(learner.finish(TAGS).to_stored())), TAGS)


def lemmatise(model, words, tag):
    tags = np.full(len(words), TAGS.index(tag), np.int32)
    values, ids = model.lemmatise(encode(words), tags)

    return values.take(ids).to_list()


def inflect(*patterns, stems=STEMS):
    """Return triples from patterns such as "{}s n {}", for each stem. `{1}` is capitalised."""
    return [tuple(p.format(stem, stem.title()).split()) for p in patterns for stem in stems]


ENGLISH = [
    *inflect("{0} n {0}", "{0}s n {0}", "{0}ies n {0}y", "{0}ed v {0}", "{1}s name {1}s"),
    *inflect("{1}ings n {0}ing", "{1}ated v {0}at"),
    *[("n't", "other", "not"), ("cafés", "n", "café"), ("mice", "n", "mouse")],
    *[("saw", "v", "see"), ("saw", "v", "see"), ("saw", "v", "saw"), ("saw", "n", "saw")],
    *[("1,000", "other", "1000"), ("A@B.com", "n", "a@b.com"), ("Москвы", "n", "Москва")],
    *[("«", "other", "«"), ('"', "other", "quote"), ("geese", "n", None), ("oxen", "n", "")],
]


@pytest.fixture(scope="module")
def english():
    return learn(ENGLISH)


@pytest.mark.parametrize(
    ("tag", "words", "lemmas"),
    [
        ("v", "saw zirped Zirped", "see zirp zirp"),
        ("n", "saw zirps zirpies Zirpings geese oxen", "saw zirp zirpy zirping geese oxen"),
        ("n", "MICE Mice cafe\u0301s CAFÉS Москвы", "mouse mouse café café Москва"),
        ("name", "Zirps", "Zirps"),
        ("other", "n\u2019t N\u2019T « \u201c", "not not « quote"),
    ],
)
def test_known_and_unknown_words(english, tag, words, lemmas):
    assert lemmatise(english, words.split(), tag) == lemmas.split()


@pytest.mark.parametrize("tag", TAGS)
def test_numbers_addresses_and_other_scripts_are_unchanged(english, tag):
    words = [
        "1,000",
        "1990–91",
        "A@B.com",
        "https://x.org/Cats",
        "www.Cats",
        "@Cats",
        "#Cats",
        "Собаки",
        "猫",
        "🙂",
    ]
    words += ["Cats" * 80, f"https://x.org/e\u0301{'s' * 60}"]
    assert lemmatise(english, words, tag) == words


def test_prefixes_and_circumfixes():
    model = learn(inflect("{0}en v {0}en", "ge{0}t v {0}en", "ber{0} n {0}", "{1}e name {1}"))
    assert lemmatise(model, ["gezirpt", "Gezirpt"], "v") == ["zirpen", "zirpen"]
    assert lemmatise(model, ["berzirp"], "n") == ["zirp"]


def test_marks_are_put_into_new_compounds():
    compounds = [(f"{a}{b}ssa", "n", f"{a}#{b}") for a, b in product(STEMS[::9], STEMS[1::9])]
    model = learn([*compounds, *inflect("{0}ssa n {0}")])
    words = [f"{STEMS[1]}{STEMS[0]}ssa", f"{STEMS[0]}{STEMS[1]}", "zirpssa"]
    assert lemmatise(model, words, "n") == [
        f"{STEMS[1]}#{STEMS[0]}",
        f"{STEMS[0]}#{STEMS[1]}",
        "zirp",
    ]


def test_turkish_greek_and_ukrainian_spelling():
    turkish = learn(inflect("{0}ılar n {0}ı", "{1}ılar n {0}ı"))
    assert lemmatise(turkish, ["Irmaklar", "İplar"], "n") == ["ırmak", "ip"]
    stems = [stem.translate(str.maketrans("bdklmaounrpt", "βδκλμαουνρπτ")) for stem in STEMS]
    greek = learn([*inflect("{0}ους n {0}ος", stems=stems), ("ΛΟΓΟΥΣ", "n", "λογος")])
    assert lemmatise(greek, ["ΔΡΟΜΟΥΣ"], "n") == ["δρομος"]
    stems = [stem.translate(str.maketrans("bdklmaounrpt", "бдклмаоунрпт")) for stem in STEMS]
    ukrainian = learn(inflect("{0}\u2019ями n {0}\u2019я", stems=stems))
    assert lemmatise(ukrainian, ["сім'ями", "сім\u2019ями"], "n") == ["сім\u2019я"] * 2


@pytest.mark.parametrize("triples", [[("a", "n", None)], [("1", "n", "1")], [("猫", "n", "猫")]])
def test_a_tiny_treebank_changes_nothing(triples):
    assert lemmatise(learn(triples), ["cats", "猫", "狗"], "n") == ["cats", "猫", "狗"]
    assert lemmatise(learn(triples), [], "n") == []


def test_the_model_depends_on_neither_batches_nor_order(english):
    assert pack_model(learn(ENGLISH[::-1], batch=97).to_stored()) == pack_model(english.to_stored())


def test_threads_share_a_cache_that_overflows(english, monkeypatch):
    monkeypatch.setattr(word_cache, "_MAX_WORDS", 64)
    monkeypatch.setattr(lemmatiser, "_PAIRS_AT_ONCE", 64)
    model = Lemmatiser.from_stored(english.to_stored(), TAGS)
    batches = [[f"{start}{stem}" for stem in STEMS] for start in ["z", "v", "x", "z" * 50] * 2]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda words: lemmatise(model, [f"{w}s" for w in words], "n"), batches)
    assert list(found) == batches
    assert lemmatise(pickle.loads(pickle.dumps(model)), ["zirps"], "n") == ["zirp"]


@quick
@given(st.lists(st.text("sied'ΣİȺ\u0301\xad猫", min_size=1, max_size=6)))
def test_a_lemma_is_valid_and_independent_of_the_other_words(english, words):
    lemmas = lemmatise(english, words, "n")
    assert all(lemmas)
    for word, lemma in zip(words[:2], lemmas, strict=False):
        assert english.find_lemmas(Strings.from_texts([word]), np.array([0])).to_list() == [lemma]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("lexicon/tags", lambda array: array + 4),
        ("lexicon/cuts", lambda array: array + 50),
        ("lexicon/cuts", lambda array: array + 1),
        ("suffixes/removed.bytes", lambda array: array + 1),
        ("letter_weights", lambda array: array[:0]),
        ("case_weights", lambda array: array[1:]),
    ],
)
def test_damaged_arrays_are_refused(english, name, damage):
    stored = english.to_stored()
    stored.arrays[name] = damage(stored.arrays[name])
    with pytest.raises(ValueError, match="invalid"):
        Lemmatiser.from_stored(stored, TAGS)


def test_the_commonest_changes_are_described(english):
    assert ("n", "-ies > -y", len(STEMS), "balpies > balpy") in english.describe(4)[0].rows


def find_shape(word):
    letter = r"[^\W\d]"
    has_letter = any(map(str.isalpha, word))
    if re.search(rf":/|@{letter}|\.{letter}{{2}}|^#{letter}", word) or (
        "1" in word and not has_letter
    ):
        return alphabet.VERBATIM
    if not any(unicodedata.name(character).startswith("LATIN") for character in word):
        return alphabet.FOREIGN
    if word[1:] == word[1:].lower():
        return alphabet.CAPITALISED if word[0].isupper() else alphabet.LOWER_CASE
    return alphabet.UPPER_CASE if word.isupper() else alphabet.MIXED_CASE


@quick
@given(st.lists(st.text("aAéȺЖж猫1.@:/#", max_size=5)))
def test_folding_and_setting_case(words):
    latin, written = alphabet.Alphabet(("LATIN",), False), Strings.from_texts(words)
    lower, shapes = latin.fold(written)
    assert lower.to_list() == [word.lower() for word in words]
    assert shapes.tolist() == [find_shape(word) for word in words]
    for shape, change in enumerate([str.lower, str.capitalize, str, str.upper]):
        cased = latin.set_case(lower, written, np.full(len(words), shape))
        assert cased.to_list() == [change(word) for word in words]


@quick
@given(*[st.lists(st.text("aé猫", max_size=size)) for size in (5, 3)], st.booleans())
def test_the_edits_that_fit_are_found(words, affixes, at_end):
    table = EditTable([Edit(affix, "", added) for affix in affixes for added in "xy"], at_end)
    owners, edits = table.find(hash_affixes(Strings.from_texts(words), 4, at_end))
    fits = str.endswith if at_end else str.startswith
    pairs = product(enumerate(words), table.edits)
    found = zip(owners.tolist(), (table.edits[edit] for edit in edits), strict=True)
    assert Counter(found) == Counter(
        (i, edit) for (i, word), edit in pairs if fits(word, edit.affix)
    )
    assert table.edits[0] == NO_EDIT


def mix(digest, value):
    digest = (digest + value + 1) * 0x9E3779B97F4A7C15 % 2**64
    return digest ^ digest >> 32


@quick
@given(st.lists(st.integers(1, 4), max_size=6), st.integers(0, 1000))
def test_the_candidate_with_the_highest_score_is_chosen(counts, seed):
    """This also fixes the hashes, on which stored models depend."""
    random, offsets = np.random.default_rng(seed), np.cumsum([0, *counts])
    contexts, labels = (random.integers(99, size=(2, size)) for size in (len(counts), sum(counts)))
    templates, weights = random.integers(2, size=(3, 3)), random.integers(-9, 9, 64, np.int8)

    def score(item, candidate):
        total = 0
        for feature, (first, second, label) in enumerate(templates):
            digest = mix(
                mix(feature << 32, int(contexts[first, item])), int(contexts[second, item])
            )
            total += weights[
                ((digest ^ int(labels[label, candidate])) * 0x9E3779B97F4A7C15 >> 32) % 64
            ]
        return total

    best = [
        start + np.argmax([score(item, start + index) for index in range(count)])
        for item, (start, count) in enumerate(zip(offsets, counts, strict=False))
    ]
    assert Candidates(offsets, contexts, labels, templates).choose(weights).tolist() == best


def test_fitted_weights_choose_what_the_context_determines():
    contexts = np.random.default_rng(0).integers(3, size=(1, 200))
    labels = np.tile(np.arange(3), (1, 200))
    candidates = Candidates(np.arange(0, 601, 3), contexts, labels, np.zeros((2, 3), np.int64))
    is_right = labels[0] == np.repeat(contexts, 3)
    assert is_right[candidates.choose(fit_weights([(candidates, is_right)]))].all()

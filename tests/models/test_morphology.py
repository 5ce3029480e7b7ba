"""The morphology model: its kernels against brute force, and what it learns from toy languages."""

import itertools
import logging
import random
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamtag.core.arrays import lengths_to_offsets
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.features.template_sources import FeatureResources
from streamtag.models import word_cache
from streamtag.models.morphology.bundles import MAX_COLUMNS, build_analyses
from streamtag.models.morphology.model import MorphologyModel
from streamtag.models.morphology.scoring import MorphologyParameters, ScoringScratch
from streamtag.models.morphology.templates import MorphologyFeatures
from streamtag.training.morphology import gradient
from streamtag.training.morphology.learner import MorphologyLearner


def encode(values):
    names = sorted(set(values) - {None})
    ids = [-1 if value is None else names.index(value) for value in values]
    return DictColumn(Strings.from_texts(map(str, names)), np.array(ids, np.int32))


def to_columns(sentences):
    """Return the arguments of `add` for sentences of (word, tag, bundle)."""
    words, tags, bundles = (encode([t[n] for s in sentences for t in s]) for n in range(3))
    return Sentences(words, lengths_to_offsets(np.array(list(map(len, sentences))))), tags, bundles


def predict(model, sentences, tag_set):
    tags = [-1 if tag is None else tag_set.index(tag) for s in sentences for _, tag, _ in s]
    values, ids = model.predict(to_columns(sentences)[0], np.array(tags, np.int32))
    return [None if number < 0 else values.get_text(number) for number in ids]


# The oracle spells out the hashes, since stored models depend on them.

SIZE = 1 << 16
FACTORS = (0x9E3779B1, 0x85EBCA77C2B2AE63, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9)
WORD = ["tag[0] lower[0]", "suffix1[0]"]
CONTEXT = ["lower[-2] guess[1]", "tag[0] tag[left] lower[left]", "tag[right2]"]
FEATURES = MorphologyFeatures(WORD + CONTEXT, FeatureResources())
TAG_BUNDLES = [["A=1|B=1", "A=2|B=1", "_"], ["A=1", "|".join(f"C{n}=1" for n in range(20))], ["_"]]
ANALYSES, BUNDLES = build_analyses(
    {(tag, bundle): 1 for tag, bundles in enumerate(TAG_BUNDLES) for bundle in bundles}, 3
)
TOKENS = st.lists(st.tuples(st.sampled_from(["a", "Bé", "ca"]), st.integers(0, 2)), max_size=5)


def find_start(key):
    key %= 1 << 64
    return ((key ^ key >> 32) * 0x9E3779B97F4A7C15 >> 32) % SIZE


def hash_text(text):
    digest = 0x811C9DC5
    for byte in text.encode():
        digest = (digest ^ byte) * 0x01000193 % (1 << 32)
    return digest


def find_feature(template, *values):
    return find_start(zlib.crc32(template.encode()) + sum(map(int.__mul__, values, FACTORS)))


def list_columns(analysis):
    return ANALYSES.columns[ANALYSES.offsets[analysis] : ANALYSES.offsets[analysis + 1]].tolist()


class Oracle:
    """Lists the weights that each choice of analyses sums, for a sentence of (word, tag)."""

    def __init__(self, tokens, weights):
        self.tags = [tag + 1 for _, tag in tokens]
        self.words = [hash_text(word.lower()) for word, _ in tokens]
        self.word_starts = [
            [find_feature(WORD[0], tag, word), find_feature(WORD[1], hash_text(text[-1]))]
            for tag, word, (text, _) in zip(self.tags, self.words, tokens, strict=True)
        ]
        self.choices = [range(*ANALYSES.firsts[tag : tag + 2]) for _, tag in tokens]
        self.guesses = [
            max(choices, key=lambda a: sum(weights[self.list_candidate_weights(token, a)].tolist()))
            for token, choices in enumerate(self.choices)
        ]

    def list_candidate_weights(self, token, analysis):
        return [s + column for s in self.word_starts[token] for column in list_columns(analysis)]

    def list_context_starts(self, token):
        def get(values, place):
            return values[place] if 0 <= place < len(values) else 0

        def find_anchors(places):
            firsts = {}
            for place in places:
                firsts.setdefault(self.tags[place], place)
            return [*firsts.values(), -1, -1, -1, -1][:4]

        tags, words = self.tags, self.words
        yield find_feature(CONTEXT[0], get(words, token - 2), get(self.guesses, token + 1))
        for left in find_anchors(range(token - 1, -1, -1)):
            yield find_feature(CONTEXT[1], tags[token], get(tags, left), get(words, left))
        yield find_feature(CONTEXT[2], get(tags, find_anchors(range(token + 1, len(tags)))[1]))

    def list_weights(self, path):
        """Yield the kind and the index of each weight in the score of `path`."""
        for token, analysis in enumerate(path):
            columns = list_columns(analysis)
            for index in self.list_candidate_weights(token, analysis):
                yield "word", index + MAX_COLUMNS
            for start in self.list_context_starts(token):
                yield from (("context", start + column) for column in columns)
            if parents := [n for n in range(token) if list_columns(self.guesses[n])]:
                parent = parents[-1]
                link = 2 * (self.tags[parent] << 16 | self.tags[token]) + (parent == token - 1)
                for part in list_columns(path[parent]):
                    for key in (FACTORS[2], link * FACTORS[3]):
                        start = find_start(part * FACTORS[1] + key)
                        yield from (("link", start + column) for column in columns)
                    if part in columns:
                        yield "agreement", find_start(link * FACTORS[2])


@settings(max_examples=30)
@given(TOKENS, st.integers(0, 99))
def test_decoding_finds_the_best_bundles(tokens, seed):
    # Weights are small, so that no candidate is pruned.
    weights = np.random.default_rng(seed).integers(-3, 4, SIZE + 2 * MAX_COLUMNS, np.int8)
    oracle, names = Oracle(tokens, weights), BUNDLES.to_list()

    def score(path):
        chosen = [i for t, a in enumerate(path) for i in oracle.list_candidate_weights(t, a)]
        return weights[[i for _, i in oracle.list_weights(path)]].sum() + weights[chosen].sum() / 4

    scores = {tuple(names[a] for a in p): score(p) for p in itertools.product(*oracle.choices)}
    model = MorphologyModel("012", FEATURES, ANALYSES, BUNDLES, weights, clear_lead=3.5)
    sentence = [(word, tag, None) for word, tag in tokens]
    found = predict(model, [[("a", 0, None)], sentence, [("a", 1, None)]], range(3))[1:-1]
    assert scores[tuple(found)] == max(scores.values())


@settings(max_examples=15)
@given(TOKENS.filter(len), st.integers(0, 99))
def test_training_steps_along_the_gradient_of_the_likelihood(tokens, seed):
    weights = np.random.default_rng(seed).normal(0, 0.02, SIZE + 2 * MAX_COLUMNS).astype(np.float32)
    oracle, expected = Oracle(tokens, weights), np.zeros(len(weights))
    gold = tuple(random.Random(seed).choice(choices) for choices in oracle.choices)
    rates = {"candidate": 0.05, "word": 0.1, "context": 0.06, "link": 0.025, "agreement": 0.1}

    def add_gradient(outcomes, right):
        odds = {key: np.exp(weights[[i for _, i in used]].sum()) for key, used in outcomes.items()}
        for key, used in outcomes.items():
            amount = (key == right) - odds[key] / sum(odds.values())
            for (kind, index), count in Counter(used).items():
                expected[index] += rates[kind] * count * amount

    add_gradient(
        {p: list(oracle.list_weights(p)) for p in itertools.product(*oracle.choices)}, gold
    )
    for token, choices in enumerate(oracle.choices):
        used = {
            a: [("candidate", i) for i in oracle.list_candidate_weights(token, a)] for a in choices
        }
        add_gradient(used, gold[token])

    words, tags = zip(*tokens, strict=True)
    block = gradient.MorphologyBlock(
        FEATURES.compute_attributes(Strings.from_texts(words), np.array(tags)),
        np.arange(1, len(tokens) + 1, dtype=np.uint32),
        np.array(gold, np.int32),
        np.array([0, len(tokens)]),
    )
    parameters = MorphologyParameters(weights.copy(), ANALYSES, FEATURES.word, FEATURES.context)
    # Large sums of squares make every step 1e-4 of the gradient, and nothing is dropped.
    state = gradient.AdaGradState(
        np.full_like(weights, 1e8), np.zeros(MAX_COLUMNS, np.float32), np.ones(1, np.uint64), 1.0
    )
    scratch, tree = (
        ScoringScratch.allocate(parameters),
        gradient.TrainingTree.allocate(parameters, 5),
    )
    gradient.train_on_sentences(parameters, state, block, np.array([0]), scratch, tree)
    np.testing.assert_allclose(1e4 * (parameters.weights - weights), expected, atol=0.005)


# In the toy language, a preposition sets a case and a noun's ending sets a gender.

TAGS = ("p", "adv", "adj", "n", "unseen")
TAGGER = SimpleNamespace(metadata=SimpleNamespace(tags=TAGS))


def make_sentences(count, seed):
    rng, sentences = random.Random(seed), []
    for _ in range(count):
        preposition, case = rng.choice([("из", "Gen"), ("к", "Dat"), ("над", "Ins")])
        ending, gender = rng.choice([("ща", "Fem"), ("ол", "Masc")])
        bundle, stem = f"Case={case}|Gender={gender}", "".join(rng.choices("бгджзлмн", k=4))
        adverbs = [("вот", "adv", "_")] * rng.randint(2, 6)
        phrase = [("беж", "adj", bundle), (stem + ending, "n", bundle)]
        sentences.append([(preposition, "p", "_"), *adverbs, *phrase])
    return sentences


def train(sentences, seed=0):
    learner = MorphologyLearner()
    for start in range(0, len(sentences), 50):
        learner.add(*to_columns(sentences[start : start + 50]))
    return learner.finish(TAGGER, seed)


@pytest.fixture(scope="module")
def model():
    return train(make_sentences(300, 0))


def test_case_comes_from_a_distant_preposition_and_gender_from_a_new_noun(model):
    sentences = make_sentences(50, 1)
    restored = MorphologyModel.from_stored(model.to_stored(), TAGGER)
    gold = [bundle for sentence in sentences for _, _, bundle in sentence]
    # Guessing the case would get about 67 of the 100 adjectives and nouns wrong.
    assert np.count_nonzero(np.array(predict(restored, sentences, TAGS)) != gold) <= 4


def test_a_tag_without_bundles_gets_none_and_a_missing_tag_a_null(model):
    sentences = [[], [("", "unseen", None), ("беж", None, None), ("вот", "adv", None)], []]
    assert predict(model, sentences, TAGS) == ["_", None, "_"]
    assert predict(model, [[]], TAGS) == []


def test_unlabelled_tokens_are_context_and_teach_nothing():
    sentences = make_sentences(300, 0)
    partial = [[(w, t, b if t == "n" else None) for w, t, b in s] for s in sentences]
    partial.append([("вот", None, "Odd=Yes"), ("вот", "other", "Odd=Yes")])
    expected = [b if t == "n" else "_" for s in sentences for _, t, b in s]
    assert predict(train(partial), sentences, TAGS) == expected


def test_results_do_not_depend_on_batches_threads_or_the_cache(model, monkeypatch):
    rng = random.Random(0)
    sentences = [[(w, rng.choice(TAGS), b) for w, _, b in s] for s in make_sentences(60, 2)]
    expected = predict(model, sentences, TAGS)
    monkeypatch.setattr(word_cache, "_MAX_WORDS", 20)
    small = MorphologyModel.from_stored(model.to_stored(), TAGGER)
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(lambda sentence: predict(small, [sentence], TAGS), sentences)
    assert list(itertools.chain(*parts)) == expected


def test_the_seed_decides_the_weights(model):
    weights = [train(make_sentences(300, 0), seed=n).to_stored().arrays["weights"] for n in (0, 1)]
    assert [(w == model.to_stored().arrays["weights"]).all() for w in weights] == [True, False]


def test_the_dev_set_chooses_the_pass(caplog):
    sentences = make_sentences(100, 0)
    # A dev set that is labelled as the first pass would label it favours that pass.
    noisy = [[(w, t, random.Random(w).choice("XYZ")) for w, t, _ in s] for s in sentences]
    first = MorphologyLearner(passes=1)
    first.add(*to_columns(noisy))
    expected = predict(first.finish(TAGGER), noisy, TAGS)
    labels = iter(expected)
    learner = MorphologyLearner()
    learner.add(*to_columns(noisy))
    learner.add_dev(*to_columns([[(w, t, next(labels)) for w, t, _ in s] for s in noisy]))
    with caplog.at_level(logging.INFO, "streamtag"):
        assert predict(learner.finish(TAGGER), noisy, TAGS) == expected
    assert "keeping iteration 1 of 6" in caplog.text


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("weights", lambda array: array[:-1]),
        ("columns", lambda array: array + MAX_COLUMNS),
        ("columns", lambda array: array[1:]),
        ("sizes", lambda array: array * 40),
        ("tag_sizes", lambda array: array + 1),
        ("templates", lambda _: ["lower[3]"]),
        ("templates", lambda _: ["cluster4[0]"]),
        ("templates", lambda _: ["tag[0] " * 5]),
    ],
)
def test_a_damaged_model_is_refused(model, name, damage):
    stored = model.to_stored()
    part = stored.header if name == "templates" else stored.arrays
    part[name] = damage(part[name])
    with pytest.raises(ValueError):
        MorphologyModel.from_stored(stored, TAGGER)

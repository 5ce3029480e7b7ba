"""Trains a peer, scores it and times its tagging: `taggers.py NAME TRAIN TEST CORPUS TOKENS`.

The files are Parquet. Peers are timed from Python lists to Python lists on the first TOKENS tokens
of CORPUS, so they pay for no start-up, reading or writing. Prints one JSON object.
"""

import importlib.util
import json
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq


def crfsuite(train, method):
    path = Path(os.environ["STREAMTAG_CORPORA"]).resolve().parent / "tools" / "crfsuite_peer.py"
    spec = importlib.util.spec_from_file_location("crfsuite_peer", path)
    peer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(peer)
    with tempfile.TemporaryDirectory() as folder:
        tagger = peer.train(train, f"{folder}/model", getattr(peer, method))

    def prebuilt(sentences):
        features = [peer.features(words) for words in sentences]
        return lambda: [tagger.tag(rows) for rows in features]

    return (lambda sentences: [tagger.tag(peer.features(words)) for words in sentences]), prebuilt


def nltk_tagging(tagger):
    return (lambda sentences: [[tag for _, tag in tagger.tag(words)] for words in sentences]), None


def as_pairs(train):
    return [list(zip(words, tags, strict=True)) for words, tags in train]


def tnt(train):
    from nltk.tag.tnt import TnT

    tagger = TnT()
    tagger.train(as_pairs(train))
    return nltk_tagging(tagger)


def brill(train):
    """With streamtag's templates, limits and sort of base."""
    import re

    from nltk.tag import AffixTagger, BrillTaggerTrainer, DefaultTagger, UnigramTagger
    from nltk.tbl import Feature, Template

    def feature(name, extract):
        return type(
            name,
            (Feature,),
            {"extract_property": staticmethod(lambda tokens, at: extract(tokens[at]))},
        )

    tag = feature("Tag", lambda token: token[1])
    word = feature("Word", lambda token: token[0].lower())
    spellings = [feature(f"Suffix{n}", lambda token, n=n: token[0][-n:].lower()) for n in (2, 3)]
    spellings.append(
        feature("Shape", lambda token: re.sub("[a-z]+", "x", re.sub("[A-Z]+", "X", token[0])))
    )
    near, around = (-1, 1), (-1, 1, -2, 2)
    conditions = [[source([at])] for source in (tag, word) for at in around]
    conditions += [[tag([left]), tag([right])] for left, right in ((-1, 1), (-2, -1), (1, 2))]
    conditions += [[word([0]), tag([at])] for at in around] + [
        [word([0]), word([at])] for at in near
    ]
    conditions += [[source([0]), tag([at])] for source in spellings for at in near] + [
        [word([-1]), tag([1])]
    ]
    pairs = as_pairs(train)
    base = UnigramTagger(pairs, backoff=AffixTagger(pairs, backoff=DefaultTagger("NOUN")))
    trainer = BrillTaggerTrainer(base, [Template(*features) for features in conditions])
    return nltk_tagging(trainer.train(pairs, max_rules=600, min_score=3))


def rustling(train):
    from rustling.hmm import HiddenMarkovModel

    model = HiddenMarkovModel(n_states=len({tag for _, tags in train for tag in tags}))
    model.fit([words for words, _ in train], [tags for _, tags in train])
    return model.predict, None


def hmmlearn(train):
    """A counted bigram HMM in which the words seen once stand for unknown words."""
    from hmmlearn.hmm import CategoricalHMM

    counts = Counter(word for words, _ in train for word in words)
    ids = {word: number for number, word in enumerate((w for w in counts if counts[w] > 1), 1)}
    names = sorted({tag for _, tags in train for tag in tags})
    moves, emissions = (
        np.full((len(names) + 1, len(names)), 0.1),
        np.full((len(names), len(ids) + 1), 1e-3),
    )
    for words, tags in train:
        states = [names.index(tag) for tag in tags]
        np.add.at(moves, ([-1, *states[:-1]], states), 1)
        np.add.at(emissions, (states, [ids.get(word, 0) for word in words]), 1)
    moves /= moves.sum(axis=1, keepdims=True)
    model = CategoricalHMM(len(names), n_features=len(ids) + 1)
    model.startprob_, model.transmat_ = moves[-1], moves[:-1]
    model.emissionprob_ = emissions / emissions.sum(axis=1, keepdims=True)

    def tag(sentences):
        lengths = list(map(len, sentences))
        states = model.predict(
            np.array([[ids.get(w, 0)] for words in sentences for w in words]), lengths
        )
        return np.split(np.array(names)[states], np.cumsum(lengths)[:-1])

    return tag, None


PEERS = {
    "crfsuite-lbfgs": lambda train: crfsuite(train, "LBFGS"),
    "crfsuite-perceptron": lambda train: crfsuite(train, "PERCEPTRON"),
    **{peer.__name__: peer for peer in (tnt, brill, rustling, hmmlearn)},
}


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def main(name, train_file, test_file, corpus, tokens):
    train, test = (pq.read_table(path).to_pydict() for path in (train_file, test_file))
    (tag, prebuilt), seconds = timed(
        lambda: PEERS[name](list(zip(train["tokens"], train["tags"], strict=True)))
    )
    result = {
        "training": seconds,
        "predicted": [list(map(str, tags)) for tags in tag(test["tokens"])],
    }
    sentences = pq.ParquetFile(corpus).read_row_group(0)["tokens"].to_pylist()
    sentences = sentences[: np.searchsorted(np.cumsum(list(map(len, sentences))), int(tokens))]
    for key, work in {
        "rate": lambda: tag(sentences),
        "prebuilt_rate": prebuilt and prebuilt(sentences),
    }.items():
        if work and sentences:
            result[key] = sum(map(len, sentences)) / np.median([timed(work)[1] for _ in range(3)])
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])

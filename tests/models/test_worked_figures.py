"""Textbook figures, through the public API."""

import math

import pyarrow as pa
import pytest

import streamtag


def test_unsmoothed_bigram_hmm():
    data = [
        (["Ala", "ma", "kota"], ["N", "V", "N"]),
        (["Jacek", "lubi", "pluszowe", "misie"], ["N", "V", "JJ", "N"]),
    ]
    model = streamtag.train(data, kind="hmm", order=1, smoothing="none")
    [score] = model.score([["Ala", "lubi", "misie"]], [["N", "V", "N"]])
    assert math.exp(score) == pytest.approx(1 / 256, rel=1e-7)


def test_hmm_from_tables_without_stop():
    tags, words = ["DT", "NN", "IN", "VBD"], ["the", "cat", "sat", "on", "mat"]
    moves = [
        [0.5, 0.8, 0.05, 0.1],
        [0.05, 0.2, 0.15, 0.6],
        [0.5, 0.2, 0.05, 0.25],
        [0.3, 0.3, 0.3, 0.1],
    ]
    emits = [
        [0.5, 0, 0, 0, 0],
        [0.01, 0.2, 0.01, 0.01, 0.2],
        [0, 0, 0, 0.4, 0],
        [0, 0.01, 0.1, 0.01, 0.01],
    ]
    transitions, emissions = (
        {tag: dict(zip(keys, row, strict=True)) for tag, row in zip(tags, rows, strict=True)}
        for keys, rows in ((tags, moves), (words, emits))
    )
    with pytest.raises(streamtag.StreamtagError, match="check_sums=False"):
        streamtag.hmm({"DT": 0.8}, transitions, emissions)
    model = streamtag.hmm({"DT": 0.8}, transitions, emissions, check_sums=False)
    sentence, path = (
        ["the", "cat", "sat", "on", "the", "mat"],
        ["DT", "NN", "VBD", "IN", "DT", "NN"],
    )
    assert math.exp(model.score([sentence], [path])[0]) == pytest.approx(1.8432e-5, rel=1e-7)
    assert model.tag([sentence]) == [path]


def test_markov_chain():
    states, rows = ["rain", "cloud", "sun"], [(0.4, 0.3, 0.3), (0.2, 0.6, 0.2), (0.1, 0.1, 0.8)]
    transitions = {
        state: dict(zip(states, row, strict=True)) for state, row in zip(states, rows, strict=True)
    }
    chain = streamtag.markov_chain({"sun": 0.33, "rain": 0.33, "cloud": 0.34}, transitions)
    [score] = chain.score([["sun", "rain", "sun", "rain", "sun", "cloud", "sun"]])
    assert math.exp(score) == pytest.approx(5.94e-6, rel=1e-7)


@pytest.mark.parametrize(("kind", "expected"), [("memm", 0.5), ("crf", 0.9)])
def test_label_bias(kind, expected, tmp_path):
    person, place = ["B-PER", "I-PER"], ["B-LOC", "I-LOC"]
    data = []
    for first in ("Harvey", "Myrtle"):
        data += [([first, "Ford"], tags) for tags in [person] * 9 + [place]]
        data += [([first, "Park"], tags) for tags in [place] * 9 + [person]]
    (tmp_path / "templates").write_text("word[0]\ntag[-1]\n")
    model = streamtag.train(data, kind, features=tmp_path / "templates", l1=0, l2=0, iterations=500)
    assert math.exp(model.score([["Harvey", "Ford"]], [person])[0]) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize(
    "options",
    [{"kind": "hmm", "order": 1}, {"kind": "hmm"}, {"kind": "crf"}, {"kind": "memm", "order": 2}],
)
def test_decoders_agree_where_they_must(pos_pairs, options):
    model = streamtag.train(pos_pairs, **options)
    sentences = [
        ["to", "watch", "walk", "book", "zzz"],
        ["watch"],
        [],
        ["Birds", "walk", "to", "watch"],
    ]
    exact = model.tag(sentences)
    assert model.tag(sentences, decoder="dijkstra") == exact
    assert model.tag(sentences, beam=(len(model.tags) + 1) ** 2) == exact
    assert model.tag(sentences, beam=1) == model.tag(sentences, decoder="greedy")
    best = model.tag_table(pa.table({"tokens": sentences}), nbest=3)["nbest"].to_pylist()
    assert [paths[0]["tags"] if paths else [] for paths in best] == exact

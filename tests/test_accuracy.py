"""Default models keep their accuracy on public test files."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

import streamtag

EWT = "ewt/train.conllu", "ewt/test.conllu"
UNER = "uner_ewt/train.iob2", "uner_ewt/test.iob2"
GAZETTEERS = "cities", "countries", "regions", "first_names_female", "first_names_male"


@pytest.mark.parametrize(
    ("files", "options", "least"),
    [
        (EWT, {"kind": "hmm"}, 93.0),
        (EWT, {"kind": "hmm", "tag_column": "xpos"}, 93.0),
        (EWT, {}, 95.4),
        (EWT, {"kind": "memm"}, 94.8),
        (EWT, {"kind": "svm"}, 94.8),
        (EWT, {"kind": "perceptron"}, 94.8),
        (EWT, {"kind": "brill"}, 92.5),
        (UNER, {}, 69),
        (UNER, {"gazetteers": GAZETTEERS}, 72),
        (("wnut17/train.conll", "wnut17/test.conll"), {"gazetteers": GAZETTEERS}, 20),
        (("zh_gsdsimp/train.seg.txt", "zh_gsdsimp/test.seg.txt"), {"features": "segment"}, 92.5),
    ],
)
def test_trained(corpora, files, options, least):
    lists = [corpora / "gazetteers" / f"{name}.txt" for name in options.get("gazetteers", ())]
    tags_alone = {"gazetteers": lists, "lemmas": False, "morphology": False}
    model = streamtag.train(corpora / files[0], **options | tags_alone)
    scores = streamtag.evaluate(model, corpora / files[1])
    assert 100 * (scores.accuracy if scores.f1 is None else scores.f1) >= least


@pytest.mark.parametrize(
    ("name", "file", "least"),
    [("en-upos", EWT[1], 96.5), ("en-ptb", EWT[1], 96.0), ("en-ner", UNER[1], 78.0)],
)
def test_bundled(corpora, name, file, least):
    scores = streamtag.evaluate(name, corpora / file)
    assert 100 * (scores.accuracy if scores.f1 is None else scores.f1) >= least


def test_trained_lemmas_and_morphology(corpora):
    model = streamtag.train(corpora / "fi_tdt/train.conllu")
    scores = streamtag.evaluate(model, corpora / "fi_tdt/test.conllu")
    assert scores.lemma_accuracy >= 0.85 and scores.morphology_accuracy >= 0.86


def test_bundled_lemmas_and_morphology(corpora):
    scores = streamtag.evaluate("en-upos", corpora / EWT[1])
    assert scores.lemma_accuracy >= 0.973 and scores.morphology_accuracy >= 0.963


@pytest.mark.parametrize(("name", "file"), [("en-ner", "names"), ("en-entities", "values")])
def test_bundled_on_the_kinds_of_entity_error(corpora, name, file):
    path = corpora.parent / "cases" / f"{file}.jsonl"
    if not path.exists():
        pytest.skip("the folder of cases is not beside the corpora")
    cases = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    texts = pa.table({"text": [case["text"] for case in cases]})
    found = streamtag.load(name).tag_table(texts, entities=True)["entities"].to_pylist()
    assert [[[e["text"], e["type"]] for e in row] for row in found] == [c["want"] for c in cases]


@pytest.mark.parametrize("recase", [str.lower, str.title])
def test_bundled_in_other_letter_cases(corpora, recase):
    text = (corpora / EWT[1]).read_text(encoding="utf-8")
    found = [re.findall(r"^\d+\t(.*?)\t.*?\t(.*?)\t", block, re.M) for block in text.split("\n\n")]
    pairs = [([recase(word) for word, _ in rows], [tag for _, tag in rows]) for rows in found]
    assert 100 * streamtag.evaluate("en-upos", pairs).accuracy >= 95.3


@pytest.mark.parametrize(
    ("name", "words", "tags"),
    [
        ("en-upos", "I love it 🥰 !", "PRON VERB PRON SYM PUNCT"),
        ("en-upos", "A ﬁne ﬂow\xader 【 blue 】", "DET ADJ NOUN PUNCT ADJ PUNCT"),
        ("en-ptb", "`` Go '' -LSB- now -RSB-", "`` VB '' -LRB- RB -RRB-"),
        ("en-ner", "Anna Berg joined NASA in Houston .", "B-PER I-PER O B-ORG O B-LOC O"),
        ("en-ner", "Dell Recalls Laptop Adapters", "B-ORG O O O"),
        ("en-ner", "LAGOS ( Reuters ) - Nokia fell .", "B-LOC O B-ORG O O B-ORG O O"),
        ("en-ner", "Это просто текст , और यह भी", "O O O O O O O"),
    ],
)
def test_bundled_on_typography_and_names(name, words, tags):
    assert streamtag.load(name).tag([words.split()]) == [tags.split()]


def test_gene_finding_beats_the_majority_class(corpora):
    pytest.importorskip("Bio")
    root = Path(__file__).parents[1]
    command = [
        sys.executable,
        "-m",
        "scripts.find_genes",
        corpora / "genome" / "NC_000932.gb",
        "50001",
        "80000",
    ]
    printed = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    baseline, coding, _ = map(float, re.findall(r"([\d.]+)%", printed))
    assert baseline < 60 and coding > 90

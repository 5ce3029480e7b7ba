"""Spans that stop at the tabs and the spaced dashes of raw text."""

import pyarrow as pa
import pytest

import streamtag
from streamtag.tagging.separators import STOPS_AT_SEPARATORS


def train(stops):
    """Return a model that joins all capitalised words, across any punctuation."""
    pairs = [
        (["we", "met", "Ida", *middle, "Lund"], ["O", "O", "B-PER", *["I-PER"] * (len(middle) + 1)])
        for middle in ([], ["-"], ["\u2014"], [","])
    ]
    others = [(["Lund", "-", "met", ",", "Ida"], ["B-PER", "O", "O", "O", "B-PER"])]
    tagger = streamtag.train(pairs * 20 + others * 8, "hmm")
    tagger._model.metadata.training[STOPS_AT_SEPARATORS] = stops
    return tagger


def find(tagger, texts, **options):
    table = tagger.tag_table(pa.table({"text": texts}), entities=True, **options)
    return [[entity["text"] for entity in row or ()] for row in table["entities"].to_pylist()]


def test_only_a_marked_model_stops_at_separators():
    parted = [f"we met Ida{gap}Lund" for gap in ("\t", " \t\t ", " - ", " \u2014 ")]
    whole = [f"we met Ida{gap}Lund" for gap in (" ", "-", "\n", "\r\n\t", "-\n")]
    texts = ["é\t", None, "\t", *parted, *whole]
    assert find(train(False), texts)[3:] == [[text[7:]] for text in parted + whole]
    assert find(train(True), texts)[3:] == [["Ida", "Lund"]] * 4 + [[text[7:]] for text in whole]


def test_a_listed_name_crosses_a_dash_but_not_a_tab():
    names = {"PER": ["Ida - Lund", "Ida Lund", "Ida, Lund"]}
    found = find(train(True), ["we met Ida - Lund", "we met Ida\tLund"], names=names)
    assert found == [["Ida - Lund"], ["Ida", "Lund"]]


def test_all_columns_keep_to_the_tokens(tmp_path):
    (tmp_path / "in.txt").write_text("we\tmet Ida\tLund - Ida.\n")
    options = {"nbest": 2, "confidence": True, "marginals": True, "entities": True}
    tagger, output = train(True), tmp_path / "out.arrow"
    streamtag.tag_files(tmp_path / "in.txt", output, tagger, format="text", **options)
    [row] = pa.ipc.open_file(output).read_all().to_pylist()
    assert row["tags"][:6] == ["O", "O", "B-PER", "B-PER", "O", "B-PER"]
    assert row["nbest"][0]["tags"] == row["tags"]
    assert row["marginals"][3][tagger.tags.index("I-PER")] == 0
    shares = zip(row["marginals"], row["tags"], strict=True)
    assert row["confidence"] == pytest.approx([of[tagger.tags.index(tag)] for of, tag in shares])


@pytest.mark.parametrize("model", ["en-ner", "en-entities"])
def test_the_bundled_models_stop_at_separators(model):
    assert find(streamtag.load(model), ["Nora Vale\tTom Reed"]) == [["Nora Vale", "Tom Reed"]]

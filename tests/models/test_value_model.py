"""`en-entities`: the names of `en-ner`, with values as forced spans."""

import pickle

import pyarrow as pa
import pytest

import streamtag
from streamtag.core.errors import UsageError
from streamtag.evaluation.model_inspection import collect_model_facts, describe_model

TOKENS = ["Barack", "Obama", "paid", "15", "euros", "on", "Friday"]
TAGS = ["B-PER", "I-PER", "O", "B-MONEY", "I-MONEY", "O", "B-DATE"]


@pytest.fixture(scope="module")
def tagger():
    return streamtag.load("en-entities")


def find(tagger, text, **options):
    table = tagger.tag_table(pa.table({"text": [text]}), entities=True, **options)
    return [(entity["text"], entity["type"]) for entity in table["entities"][0].as_py()]


@pytest.mark.parametrize("decoder", ["viterbi", "posterior"])
def test_a_value_yields_only_to_a_longer_name(tagger, decoder):
    text = "Prime Minister Theresa May paid US$5 million in May."
    expected = [("Theresa May", "PER"), ("US$5 million", "MONEY"), ("May", "DATE")]
    assert find(tagger, text, decoder=decoder, confidence=True) == expected


def test_the_users_names_beat_values(tagger):
    names = {"SHOW": ["Friday night"], "O": ["March"]}
    found = find(tagger, "we saw Friday night in March and on 3 March 2024.", names=names)
    assert found == [("Friday night", "SHOW"), ("3 March 2024", "DATE")]


def test_fixed_tags_beat_values(tagger):
    fixed = [None, None, "B-TIME", None, None, None, "O"]
    assert tagger.tag([TOKENS], fixed=[fixed]) == [[*TAGS[:2], "B-TIME", *TAGS[3:6], "O"]]
    with pytest.raises(streamtag.StreamtagError, match="no possible tag sequence"):
        tagger.tag([["we", "left"]], fixed=[["O", "I-DATE"]])


def test_it_is_stored_and_evaluated_like_any_model(tagger, tmp_path):
    tagger.save(tmp_path / "copy.model")
    for copy in (streamtag.load(tmp_path / "copy.model"), pickle.loads(pickle.dumps(tagger))):
        assert (copy.tags, copy.tag([TOKENS])) == (tagger.tags, [TAGS])
    assert streamtag.evaluate(tagger, [(TOKENS, TAGS)]).f1 == 1
    model = tagger._model
    assert collect_model_facts(model)["checksum"] != collect_model_facts(model.base)["checksum"]
    assert ("MONEY",) in [row for section in describe_model(model, 1) for row in section.rows]


def test_what_needs_scores_for_values_is_refused(tagger):
    with pytest.raises(UsageError, match="use en-ner"):
        tagger.score([TOKENS], [TAGS])
    with pytest.raises(UsageError, match="use en-ner"):
        streamtag.train([(TOKENS, TAGS)], "brill", init=tagger)

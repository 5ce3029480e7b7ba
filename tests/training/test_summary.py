import json
import logging

import pytest

import streamtag

NAMES = "Ida\tB-PER\nLund\tI-PER\nleft\tO\n\nfor\tO\nOslo\tB-LOC\n"
RECORDS = [
    {"tokens": ["a", "b"], "tags": ["X", "Y"]},
    {"tokens": ["c", "d"], "tags": ["X"]},
    {"tokens": ["b", "a"], "tags": ["Y", "X"]},
]


def write_records(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def test_train_says_what_it_read_from_standard_input(cli):
    lines = cli("train", "-", "-o", "a.model", stdin=NAMES).stderr.splitlines()
    said = [line.removeprefix("streamtag: ").strip() for line in lines if "compiling" not in line]
    assert said[:5] == [
        "read standard input: 2 sentences, 5 tokens",
        "format: conll; tokens from column 1; tags from column 2",
        "begins: Ida/B-PER Lund/I-PER left/O for/O Oslo/B-LOC",
        "4 tags: O, B-PER, I-PER, B-LOC",
        "scheme: BIO, with spans of LOC, PER",
    ]
    assert said[5].startswith("features: ner")


@pytest.mark.parametrize("kind", ["memm", "hmm", "baseline", "brill"])
def test_every_kind_says_it_once(kind, ner_pairs, caplog):
    with caplog.at_level(logging.INFO, "streamtag"):
        streamtag.train(ner_pairs, kind)
    assert caplog.text.count("scheme: BIO") == caplog.text.count("features: ") == 1


WORDS = ["the", "old", "dogs", "were", "barking", "at", "two", "cats", "under", "a", "tree"]
LEMMAS = ["the", "old", "dog", "be", "bark", "at", "two", "cat", "under", "a", "tree"]
TAGS = ["DT", "JJ", "NNS", "VBD", "VBG", "IN", "CD", "NNS", "IN", "DT", "NN"]


@pytest.mark.parametrize(
    ("pairs", "warning"),
    [
        ([(WORDS, ["O"] * len(WORDS))] * 2, "only one tag, 'O'"),
        ([(WORDS, LEMMAS)] * 2, "the tags look like words"),
        ([(TAGS, WORDS)] * 2, "the tags look like words"),
        ([([*WORDS, "."] * 2, [*TAGS, "."] * 2)], "row 1: all the data is one endless sentence"),
        ([(WORDS, TAGS), (WORDS * 100, TAGS * 100)], "row 2: here begins an endless sentence"),
        ([([word], [tag]) for word, tag in zip(WORDS, TAGS, strict=True)], "is a single token"),
        ([(WORDS, [f"{tag} O" for tag in TAGS])] * 2, "most tags have a space"),
        (
            [(WORDS, ["B-X", "I-X", *[None] * 9])] * 2,
            "82% of the tokens have no tag and none has O",
        ),
        ([(WORDS, ["PER", "LOC", *[None] * 9])] * 2, "every word will be tagged as one of PER"),
    ],
)
def test_doubtful_data_gets_one_warning(pairs, warning, caplog):
    streamtag.train(pairs, "crf" if None in pairs[0][1] else "baseline")
    [record] = caplog.records
    assert warning in record.message


def test_a_table_without_sentence_ids_gets_one_warning(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("word,tag\n" + "a,X\n.,Y\n" * 3)
    streamtag.train(tmp_path / "a.csv", "baseline")
    [message] = caplog.messages
    assert "one sentence" in message


def test_a_dev_set_with_other_tags_gets_a_warning(pos_pairs, caplog):
    streamtag.train(pos_pairs, dev=[(WORDS, TAGS)], iterations=1)
    assert "100% of the tokens have tags that the data lacks" in caplog.text


def test_skipped_records_are_kept(cli, tmp_path):
    write_records(tmp_path / "a.jsonl", RECORDS)
    result = cli("train", "a.jsonl", "-o", "a.model", "--on-error", "skip")
    assert "2 sentences, 4 tokens" in result.stderr and "skipped 1 bad record" in result.stderr
    [line] = (tmp_path / "a.model.rejected.jsonl").read_text().splitlines()
    assert json.loads(line)["place"] == "a.jsonl, line 2"
    assert json.loads(json.loads(line)["record"]) == RECORDS[1]


def test_skipping_in_python(tmp_path, caplog):
    path = write_records(tmp_path / "a.jsonl", RECORDS)
    with pytest.raises(streamtag.StreamtagError, match="line 2: 2 tokens but 1"):
        streamtag.train(path, "hmm")
    assert streamtag.train(path, "hmm", on_error="skip").tags == ("X", "Y")
    assert "line 2: 2 tokens but 1" in caplog.text and '"tokens": ["c", "d"]' in caplog.text


@pytest.mark.parametrize("kind", ["crf", "hmm"])
def test_a_skip_that_leaves_nothing_fails(kind, tmp_path):
    path = write_records(tmp_path / "a.jsonl", [RECORDS[1]] * 2)
    with pytest.raises(
        streamtag.StreamtagError, match=r"nothing is left after skipping 2 .*line 2"
    ):
        streamtag.train(path, kind, on_error="skip")


def test_a_model_remembers_its_columns_and_its_tag_names(tmp_path):
    rows = [
        {"tokens": ["x", "y"], "tags": ["X", "Y"], "lower": ["ida", "ran"], "ids": [1, 0]},
        {"tokens": ["y", "x"], "tags": ["Y", "X"], "lower": ["so", "oslo"], "ids": [0, 2]},
    ]
    path = write_records(tmp_path / "a.jsonl", rows)
    columns = {"token_column": "lower", "tag_column": "ids"}
    named = streamtag.train(path, "hmm", tag_names="O,B-PER,B-LOC", **columns)
    scores = streamtag.evaluate(named, path)
    assert (scores.f1, scores.unknown_tokens) == (1, 0)
    numbered = streamtag.train(path, "hmm", **columns)
    assert streamtag.evaluate(numbered, path).f1 is None
    assert streamtag.evaluate(numbered, path, tag_names=["O", "B-PER", "B-LOC"]).f1 == 1


def test_text_with_spans_trains_and_evaluates_directly(tmp_path):
    rows = [{"body": "Ida Lund left. We met Ida.", "label": [[0, 8, "PER"], [22, 25, "PER"]]}] * 3
    path = write_records(tmp_path / "a.jsonl", rows)
    model = streamtag.train(path, text_column="body")
    scores = streamtag.evaluate(model, path)
    assert (scores.f1, scores.sentences, scores.per_type["PER"]["support"]) == (1, 6, 6)


def test_a_stray_is_placed_at_its_own_line(tmp_path, caplog):
    (tmp_path / "a.conll").write_text(f"{NAMES}\n" * 2 + "Ask\tO\nUna\tS-PER\n")
    streamtag.train(tmp_path / "a.conll", "baseline")
    assert "a.conll, line 16 ('Una')" in caplog.text

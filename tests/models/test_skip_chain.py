"""The skip-chain CRF as a user meets it. The samples are model-labelled."""

import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.reading import read_inputs

CUES = {"PER": "ask {} politely", "LOC": "fly to {} today"}


def documents(count, seed):
    """One sentence of each tells what its new name is; the other says nothing of it."""
    chance = random.Random(seed)
    for _ in range(count):
        name, kind = "".join(chance.choices("bdgklmaeiou", k=7)).title(), chance.choice(list(CUES))
        lines = [CUES[kind].format(name).split(), f"we like {name} a lot".split()]
        chance.shuffle(lines)
        yield [(words, [f"B-{kind}" if word == name else "O" for word in words]) for words in lines]


def write(path, count, seed):
    with path.open("w") as file:
        for document in documents(count, seed):
            file.write("-DOCSTART- O\n\n")
            for words, tags in document:
                file.writelines([*map("{} {}\n".format, words, tags), "\n"])
    return path


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("skip")
    train, test = write(folder / "train.conll", 300, 1), write(folder / "test.conll", 60, 2)
    streamtag.train(train, "skip-chain").save(folder / "skip.model")
    return train, test, folder / "skip.model"


def test_a_name_is_known_by_its_other_sentence(trained):
    train, test, model = trained
    assert streamtag.evaluate(model, test).f1 > 0.97
    assert streamtag.evaluate(streamtag.train(train, "crf"), test).f1 < 0.85


def test_a_row_of_text_is_a_document_and_no_link_leaves_it(trained):
    alone = "we like Zork a lot"
    texts = [f"{CUES['PER']}\n\n{alone}", None, f"{CUES['LOC']}\n\n{alone}", "", alone]
    table = pa.table({"text": [text and text.format("Zork") for text in texts]})
    tagger = streamtag.load(trained[2])
    rows = tagger.tag_table(table, entities=True, confidence=True)["entities"].to_pylist()
    types = [row and [entity["type"] for entity in row] for row in rows[:4]]
    assert types == [["PER", "PER"], None, ["LOC", "LOC"], []]
    assert (
        rows[4]
        == tagger.tag_table(table[4:], entities=True, confidence=True)["entities"].to_pylist()[0]
    )


def test_a_batch_never_ends_inside_a_document(trained):
    options = ReadOptions(batch_tokens=30, whole_documents=True)
    ids = [batch.rows["document_id"].to_pylist() for batch in read_inputs([trained[1]], options)]
    assert len(ids) > 5 and sum(map(len, ids)) == 120
    assert sum(len(set(batch)) for batch in ids) == 60


def test_json_values_stay_on_their_rows_where_a_document_joins_two_batches(trained, tmp_path):
    rows = [
        {"tokens": ["Zork"], "document_id": row // 7, "note": [row, "x" * 50_000]}
        for row in range(200)  # several blocks of the reader
    ]
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, rows)))
    streamtag.tag_files([tmp_path / "in.jsonl"], tmp_path / "out.jsonl", trained[2])
    written = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert [{name: row[name] for name in rows[0]} for row in written] == rows


def test_small_row_groups_and_shards_keep_documents_whole(trained, cli, tmp_path):
    tokens = [words for document in documents(40, 3) for words, _ in document]
    table = pa.table({"tokens": tokens, "document_id": [f"d{row // 2}" for row in range(80)]})
    tagger = streamtag.load(trained[2])
    tags = tagger.tag_table(table)["tags"].to_pylist()
    assert tags != tagger.tag(tokens)  # so a cut document would show
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=3)
    for output, more in ("out.parquet", ()), ("out/", ("--shard-tokens", 40)):
        cli("tag", "in.parquet", "-m", trained[2], "-o", output, *more)
        assert pq.read_table(tmp_path / output)["tags"].to_pylist() == tags


def test_data_without_documents_is_named(ner_pairs, caplog):
    assert streamtag.train(ner_pairs, "skip-chain").kind == "skip-chain"
    assert "marks no documents" in caplog.text


@pytest.mark.slow
def test_on_real_entities_it_is_no_worse_than_its_chain(corpora):
    model = streamtag.train(corpora / "uner_ewt" / "train.iob2", "skip-chain")
    chain, test = streamtag.Tagger(model._model.linear), corpora / "uner_ewt" / "test.iob2"
    assert streamtag.evaluate(model, test).f1 >= streamtag.evaluate(chain, test).f1 > 0.68

"""Lemmas and morphology, from training to tagged files and scores. The data is model-labelled."""

import json
import logging
import pickle

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag
from streamtag import StreamtagError
from streamtag.models import file_format, loading

NOUNS = ("gato", "perro", "libro", "barco", "vaso", "mono", "lobo", "pato")
ONE, MANY = "Gender=Masc|Number=Sing", "Gender=Masc|Number=Plur"
STOP = (".", ".", "PUNCT", "_")
# Each word is (form, lemma, tag, features).
SENTENCES = [
    sentence
    for noun in NOUNS
    for sentence in (
        [("el", "el", "DET", ONE), (noun, noun, "NOUN", ONE), STOP],
        [("los", "el", "DET", MANY), (f"{noun}s", noun, "NOUN", MANY), STOP],
    )
] * 3
WORDS, LEMMAS, FEATS = ["los", "gatos", "."], ["el", "gato", "."], [MANY, MANY, "_"]
BOTH = {"lemmas": True, "morphology": True}


def write_treebank(path, sentences=SENTENCES):
    lines = []
    for sentence in sentences:
        lines.append(f"# text = {' '.join(word[0] for word in sentence)}")
        for number, (form, lemma, tag, feats) in enumerate(sentence, 1):
            lines.append(f"{number}\t{form}\t{lemma}\t{tag}\t{tag[0]}\t{feats}\t0\tdep\t_\t_")
        lines.append("")
    path.write_text("\n".join(lines) + "\n")
    return path


def make_table(sentences=SENTENCES):
    names = "tokens", "lemmas", "tags", "morphology"
    columns = zip(*(map(list, zip(*words, strict=True)) for words in sentences), strict=True)
    return pa.table(dict(zip(names, map(list, columns), strict=True)))


def blank_out(sentences):
    return [[(form, "_", tag, "_") for form, _, tag, _ in words] for words in sentences]


def analyse(model, **options):
    return model.tag_table(pa.table({"tokens": [WORDS]}), **(options or BOTH)).to_pylist()[0]


def train(data, **options):
    return streamtag.train(data, **{"kind": "baseline", "tokeniser": False} | options)


def list_parts(model):
    return list(model._model.lexical_parts)


@pytest.fixture(scope="module")
def treebank(tmp_path_factory):
    return write_treebank(tmp_path_factory.mktemp("lexical") / "train.conllu")


@pytest.fixture(scope="module")
def model(treebank):
    return train(treebank, kind="crf")


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "streamtag")
    return caplog


@pytest.mark.parametrize("kind", ["hmm", "brill"])
def test_other_kinds_learn_both_and_say_so(kind, treebank, log):
    row = analyse(pickle.loads(pickle.dumps(train(treebank, kind=kind))))
    assert (row["lemmas"], row["morphology"]) == (LEMMAS, FEATS)
    assert "gives lemmas, learned from 144 tokens" in log.text and "gives morphology" in log.text


def test_the_switches_leave_a_file_of_format_2_with_the_same_tags(model, treebank):
    plain = train(treebank, kind="crf", lemmas=False, morphology=False)
    old, new = (loading.serialise_model(each._model) for each in (plain, model))
    assert (old[16], new[16]) == (2, 3)
    assert file_format.compute_tagging_checksum(new) == file_format.read_checksum(old)
    with pytest.raises(StreamtagError, match=r"no lemmas.*train one on CoNLL-U with LEMMA"):
        analyse(plain)
    assert list_parts(train(treebank, lemmas=False)) == ["morphology"]


def test_a_table_teaches_what_its_treebank_does(treebank, tmp_path):
    streamtag.tag_files(treebank, tmp_path / "a.csv", train(treebank), **BOTH)
    for data in (make_table(), tmp_path / "a.csv"):
        row = analyse(train(data))
        assert (row["lemmas"], row["morphology"]) == (LEMMAS, FEATS)


def test_an_input_with_nothing_but_blanks_teaches_nothing(treebank, tmp_path, log):
    blank = write_treebank(tmp_path / "blank.conllu", blank_out(SENTENCES * 5))
    assert list_parts(train(blank)) == [] and "also gives" not in log.text
    row = analyse(train([blank, treebank]))
    assert (row["lemmas"], row["morphology"]) == (LEMMAS, FEATS)
    assert log.text.count("learned from 144 tokens") == 2


def test_the_tag_column_is_not_learned_twice(treebank):
    assert list_parts(train(treebank, tag_column="feats")) == ["lemmas"]
    assert list_parts(train(make_table(), tag_column="lemmas")) == ["morphology"]


@pytest.mark.parametrize(
    ("values", "fault"),
    [([["gato"]] * 48, "row 1: 3 tokens but 1 items"), ([7] * 48, "holds int64")],
)
def test_an_unusable_column_is_given_up_with_a_warning(values, fault, model, log):
    table = make_table().set_column(1, "lemmas", [values])
    assert list_parts(train(table, on_error="skip")) == ["morphology"]
    assert "the lemmas cannot be learned" in log.text and fault in log.text
    scores = streamtag.evaluate(model, table)
    assert (scores.tokens, scores.lemma_accuracy, scores.morphology_accuracy) == (144, None, 1)


def test_a_part_that_cannot_be_learned_does_not_cost_the_tags(monkeypatch, log):
    monkeypatch.setattr("streamtag.training.lexical_parts._MAX_BUNDLES", 2)
    assert list_parts(train(make_table())) == ["lemmas"]
    assert "the morphology cannot be learned: it has over 2 different values" in log.text


def test_a_large_corpus_is_sampled_whatever_its_batches(monkeypatch, log):
    monkeypatch.setattr("streamtag.tagging.lexical_labels.MAX_SAMPLE_TOKENS", 50)
    table = make_table()
    models = [train(pa.Table.from_batches(table.to_batches(size))) for size in (5, 48)]
    assert len({loading.serialise_model(each._model) for each in models}) == 1
    assert "lemmas, learned from 36 tokens; one sentence in 4 was read" in log.text


def test_training_on_keeps_the_old_parts_unless_new_ones_are_better(model, log):
    assert analyse(train(make_table(SENTENCES[:1] * 5), kind="crf", init=model))["lemmas"] == LEMMAS
    assert "keeps the first model's lemmas" in log.text
    shouted = [[(form, lemma.upper(), *rest) for form, lemma, *rest in s] for s in SENTENCES]
    assert analyse(train(make_table(shouted), kind="crf", init=model))["lemmas"][1] == "GATO"
    assert list_parts(train([(["y"], ["CCONJ"])], kind="crf", init=model)) == []
    assert "lemmas cannot be used with new tags" in log.text


def test_columns_are_lists_of_strings_and_replace_nothing(model, hmm_file, tmp_path):
    source = pa.table({"text": ["los gatos .", None], "lemmas": ["mine", "too"]})
    pq.write_table(source, tmp_path / "a.parquet")
    streamtag.tag_files(tmp_path / "a.parquet", tmp_path / "b.parquet", model, **BOTH)
    assert pq.read_schema(tmp_path / "b.parquet").field("lemmas").type == pa.list_(pa.string())
    for table in (pq.read_table(tmp_path / "b.parquet"), model.tag_table(source, **BOTH)):
        assert table["lemmas"].type == table["morphology"].type == table["tags"].type
        assert table["lemmas"].to_pylist() == [LEMMAS, None]
        assert table["gold_lemmas"].to_pylist() == ["mine", "too"]
    column = pl.from_arrow(source).select(model.text_expr("text", **BOTH)).to_series()
    assert column[0]["morphology"] == FEATS

    models = {"other": hmm_file, "pos": model}
    streamtag.tag_files(tmp_path / "a.parquet", tmp_path / "c.jsonl", models, lemmas=True)
    row = json.loads((tmp_path / "c.jsonl").read_text().splitlines()[0])
    assert (row["pos_lemmas"], row["lemmas"]) == (LEMMAS, "mine") and "other_lemmas" not in row


def test_conllu_gets_them_in_its_own_fields(model, treebank, tmp_path):
    blank = write_treebank(tmp_path / "blank.conllu", blank_out(SENTENCES))
    streamtag.tag_files(blank, tmp_path / "a.conllu", {"pos": model}, **BOTH)
    assert (tmp_path / "a.conllu").read_text() == treebank.read_text()

    pq.write_table(make_table(SENTENCES[1:2]), tmp_path / "own.parquet")
    streamtag.tag_files(tmp_path / "own.parquet", tmp_path / "b.conllu", model)
    assert f"2\tgatos\tgato\tNOUN\t_\t{MANY}\t" in (tmp_path / "b.conllu").read_text()
    with pytest.raises(StreamtagError, match="conll format cannot hold lemmas"):
        streamtag.tag_files(blank, tmp_path / "a.conll", model, lemmas=True)


def test_shards_resume_with_a_model_that_has_only_gained_parts(model, treebank, tmp_path):
    plain = train(treebank, kind="crf", lemmas=False, morphology=False)
    streamtag.tag_files(treebank, f"{tmp_path}/a/", plain)
    assert streamtag.tag_files(treebank, f"{tmp_path}/a/", model, resume=True)["reused_shards"] == 1
    streamtag.tag_files(treebank, f"{tmp_path}/b/", model, lemmas=True)
    other = train(treebank, kind="crf", morphology=False)
    with pytest.raises(StreamtagError, match="the model"):
        streamtag.tag_files(treebank, f"{tmp_path}/b/", other, lemmas=True, resume=True)


def test_a_damaged_part_is_reported_when_it_is_used(model, tmp_path):
    stored = file_format.unpack_model(loading.serialise_model(model._model))
    del stored.arrays[next(name for name in stored.arrays if name.startswith("lemmas/"))]
    (tmp_path / "bad.model").write_bytes(file_format.pack_model(stored))
    damaged = streamtag.load(tmp_path / "bad.model")
    assert analyse(damaged, morphology=True)["morphology"] == FEATS
    with pytest.raises(StreamtagError, match=r"bad\.model: the model is damaged"):
        analyse(damaged)


def test_scores_count_given_lemmas_and_universal_features(model, tmp_path):
    # The first word's features are right, in another order and with one that is not universal.
    words = [
        ("los", "_", "DET", "Number=Plur|Gender=Masc|Style=Rare"),
        ("gatos", "gata", "NOUN", "Gender=Fem|Number=Plur"),
        STOP,
    ]
    gold = write_treebank(tmp_path / "gold.conllu", [words])
    blank = write_treebank(tmp_path / "blank.conllu", blank_out(SENTENCES))
    predicted = make_table(SENTENCES[1:2])
    for scores in (
        streamtag.evaluate(model, [gold, blank]),
        streamtag.evaluate(model, gold, text_column="text"),
        streamtag.evaluate(gold=gold, predicted=predicted),
    ):
        assert (scores.lemma_accuracy, scores.morphology_accuracy) == (1 / 2, 2 / 3)
    for scores in (
        streamtag.evaluate(model, blank),
        streamtag.evaluate(gold=gold, predicted=predicted.select(["tokens", "tags"])),
    ):
        assert scores.lemma_accuracy is scores.morphology_accuracy is None


def test_morphology_of_another_standard_is_compared_whole():
    gold, predicted = (
        pa.table({"tokens": [["a", "b"]], "tags": [["X", "X"]], "morphology": [["nom.sg", last]]})
        for last in ("gen.pl", "gen.sg")
    )
    assert streamtag.evaluate(gold=gold, predicted=predicted).morphology_accuracy == 0.5


def test_a_word_that_the_tokeniser_misses_has_the_wrong_lemma(model, tmp_path):
    gold = write_treebank(tmp_path / "gold.conllu", SENTENCES[1:2])
    gold.write_text(gold.read_text().replace("los gatos", "losgatos"))
    assert streamtag.evaluate(model, gold, text_column="text").lemma_accuracy == 1 / 3

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamtag
from streamtag import StreamtagError
from streamtag.models import file_format, loading
from streamtag.models.loading import serialise_model

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models-1"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text(encoding="utf-8"))
FIXTURES_2 = FIXTURES.with_name("models-2")
EXPECTED_2 = json.loads((FIXTURES_2 / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED["tags"])
def test_stored_models_give_the_tags_that_they_gave(name):
    if name == "neural":
        pytest.importorskip("torch", reason="needs the neural extra")
    assert (
        streamtag.load(FIXTURES / f"{name}.model").tag(EXPECTED["sentences"])
        == EXPECTED["tags"][name]
    )


@pytest.mark.parametrize("name", EXPECTED_2)
def test_models_of_format_2_give_what_they_gave(name):
    given, expected = EXPECTED_2[name]["input"], EXPECTED_2[name]["output"]
    model = streamtag.load(FIXTURES_2 / f"{name}.model")
    tagged = model.tag_table(pa.table(given), text_column="text" if "text" in given else None)
    assert tagged.select(list(expected)).to_pydict() == expected


def test_a_model_of_format_3_gives_the_lemmas_and_morphology_that_it_gave():
    folder = FIXTURES.with_name("models-3")
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    model = streamtag.load(folder / "lexical.model")
    tagged = model.tag_table(pa.table(expected["input"]), lemmas=True, morphology=True)
    assert tagged.select(list(expected["output"])).to_pydict() == expected["output"]


def test_a_model_of_format_1_reads_words_as_written_even_when_trained_on(pos_pairs):
    first = streamtag.load(FIXTURES / "crf.model")
    for model in (first, streamtag.train(pos_pairs, init=first, iterations=1)):
        assert not model._model.metadata.plain_forms and model._model.tokeniser is None


@given(st.data())
def test_any_changed_or_missing_byte_is_noticed(hmm_file, tmp_path, data):
    stored = bytearray(hmm_file.read_bytes())
    position = data.draw(st.integers(0, 60) | st.integers(0, len(stored) - 1))
    if data.draw(st.booleans()):
        stored[position] ^= data.draw(st.integers(1, 255))
    else:
        del stored[position:]
    (tmp_path / "bad.model").write_bytes(stored)
    with pytest.raises(
        StreamtagError, match=r"bad\.model: .*(damaged|not a streamtag model|newer)"
    ):
        streamtag.load(tmp_path / "bad.model")


def test_a_newer_format_asks_for_an_upgrade(hmm_file, monkeypatch):
    stored = file_format.unpack_model(hmm_file.read_bytes())
    with monkeypatch.context() as patch:
        patch.setattr(file_format, "FORMAT_VERSION", 99)
        stored.header["lemmas"] = {}
        data = file_format.pack_model(stored)
    with pytest.raises(StreamtagError, match=r"format 99.*upgrade"):
        loading.deserialise_model(data, "model")


def test_unpacked_size_is_limited(hmm_file, monkeypatch):
    monkeypatch.setattr(file_format, "MAX_MODEL_BYTES", 1000)
    with pytest.raises(StreamtagError, match="over the limit"):
        loading.deserialise_model(hmm_file.read_bytes(), "model")


@pytest.mark.parametrize("name", sorted(set(EXPECTED["tags"]) - {"neural"}))
def test_wrong_contents_under_a_right_checksum_are_refused(name):
    data = (FIXTURES / f"{name}.model").read_bytes()
    for key, array in file_format.unpack_model(data).arrays.items():
        wild = {
            "i": -32768,
            "f": np.nan,
            "u": np.iinfo(array.dtype).max if array.dtype.kind == "u" else 0,
        }
        spoiled = [array.astype(np.float16), array[None]]
        if array.size and not (key == "transitions" and array.dtype == np.int16):  # any will do
            spoiled.append(np.full_like(array, wild[array.dtype.kind]))
        for replacement in spoiled:
            stored = file_format.unpack_model(data)
            stored.arrays[key] = replacement
            with pytest.raises(StreamtagError, match="damaged"):
                loading.deserialise_model(file_format.pack_model(stored), name)
    for key in file_format.unpack_model(data).header:
        stored = file_format.unpack_model(data)
        stored.header[key] = [[-1]]
        with pytest.raises(StreamtagError, match="damaged"):
            loading.deserialise_model(file_format.pack_model(stored), name)


@pytest.mark.parametrize(
    ("name", "tags"),
    [("en-upos", ["DET", "NOUN", "VERB"]), ("en-ptb", ["DT", "NN", "VBD"]), ("en-ner", ["O"] * 3)],
)
def test_bundled_models(name, tags):
    model = streamtag.load(name)
    assert model.tag([["The", "dog", "ran"]]) == [tags]
    assert len(serialise_model(model._model)) < 8_600_000


def test_options_may_be_numpy_scalars(pos_pairs, tmp_path):
    for name, whole, real in (("plain", int, float), ("numpy", np.int64, np.float32)):
        tagger = streamtag.train(pos_pairs, iterations=whole(2), seed=whole(1), l2=real(0.5))
        tagger.save(tmp_path / name)
    assert (tmp_path / "numpy").read_bytes() == (tmp_path / "plain").read_bytes()

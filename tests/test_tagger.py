"""The Python API on tables."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import streamtag
from streamtag import StreamtagError

ROWS = [["The", "dog", "barks"], None, [], ["Birds", "sing"]]
TAGS = [["DET", "NOUN", "VERB"], None, [], ["NOUN", "VERB"]]
CODED = pa.dictionary(pa.int8(), pa.string())


@pytest.fixture(scope="module", params=["hmm", "crf"])
def tagger(request, pos_pairs):
    return streamtag.train(pos_pairs, request.param)


def hiding_values_under_a_null():
    values = pa.array(["The", "dog", "barks", None, "hidden", "Birds", "sing"])
    return pa.ListArray.from_arrays(
        [0, 3, 5, 5, 7], values, mask=pa.array([False, True, False, False])
    )


@pytest.mark.parametrize(
    "column",
    [
        pa.array(ROWS),
        pa.array([["x"], *ROWS, ["y"]])[1:-1],
        pa.array(ROWS, pa.large_list(pa.large_string())),
        pa.array(ROWS, pa.list_(pa.string_view())),
        pa.array(ROWS, pa.list_view(pa.string())),
        pa.array([["x"], *ROWS], pa.list_(CODED))[1:],
        pa.chunked_array([ROWS[:1], [], ROWS[1:]], pa.list_(pa.string())),
        hiding_values_under_a_null(),
    ],
)
def test_every_arrow_layout(tagger, column):
    table = pa.table({"id": range(4), "tokens": column})
    tagged = tagger.tag_table(table)
    assert tagged.drop_columns("tags").equals(table)
    assert tagged["tags"].type == pa.list_(pa.string()) and tagged["tags"].to_pylist() == TAGS


def test_the_same_kind_comes_back(tagger):
    frame = pl.DataFrame({"tokens": ROWS, "tags": ROWS})
    tagged = tagger.tag_table(frame)
    assert tagged.to_dict(as_series=False) == {"tokens": ROWS, "gold_tags": ROWS, "tags": TAGS}
    assert tagger.tag_table(tagged).columns == ["tokens", "gold_tags", "gold_tags_2", "tags"]
    assert tagger.tag_table(frame.clear()).schema["tags"] == pl.List(pl.String)
    assert tagger.tag_table(pa.record_batch({"tokens": ROWS}))["tags"].to_pylist() == TAGS
    assert tagger.tag([]) == []


def test_a_stream_is_read_as_needed(tagger):
    batch, read = pa.record_batch({"tokens": ROWS}), []

    def batches():
        for number in range(100):
            read.append(number)
            yield batch

    stream = tagger.tag_batches(
        pa.RecordBatchReader.from_batches(batch.schema, batches()), threads=2
    )
    assert stream.read_next_batch()["tags"].to_pylist() == TAGS and len(read) < 10
    assert stream.read_all()["tags"].to_pylist() == TAGS * 99


def test_expression_in_a_lazy_streaming_query(tagger, tmp_path):
    pl.DataFrame({"words": ROWS * 500}).write_parquet(tmp_path / "in.parquet", row_group_size=300)
    pl.scan_parquet(tmp_path / "in.parquet").with_columns(out=tagger.expr("words")).sink_parquet(
        tmp_path / "out.parquet"
    )
    assert pl.read_parquet(tmp_path / "out.parquet")["out"].to_list() == TAGS * 500
    split = pl.DataFrame({"text": ["Birds sing"]}).select(
        tagger.expr(pl.col("text").str.split(" "))
    )
    assert split["tags"].to_list() == TAGS[3:]


def test_threads_batches_and_pickling_change_nothing(tagger, pos_pairs):
    rng = np.random.default_rng(0)
    words = [word for tokens, _ in pos_pairs for word in tokens] + [f"new{n}ed" for n in range(40)]
    table = pa.table(
        {"tokens": [rng.choice(words, rng.integers(0, 12)).tolist() for _ in range(600)]}
    )
    expected = tagger.tag_table(table, threads=1, confidence=True)
    copy = pickle.loads(pickle.dumps(tagger))

    def tag(size):
        return copy.tag_table(
            pa.Table.from_batches(table.to_batches(size)), threads=3, confidence=True
        )

    with ThreadPoolExecutor(3) as pool:
        assert all(result.equals(expected) for result in pool.map(tag, [7, 100, 599]))


def test_a_sentence_of_a_million_tokens(tagger):
    tagged = tagger.tag_table(
        pa.table({"tokens": [["The", "dog", "barks", "."] * 250_000]}), confidence=True
    )
    assert tagged["tags"][0].as_py() == ["DET", "NOUN", "VERB", "PUNCT"] * 250_000
    confidence = tagged["confidence"][0].values.to_numpy()
    np.testing.assert_allclose(confidence[400:404], confidence[-404:-400], atol=1e-4)


def test_composed_and_decomposed_accents_are_one_word():
    model = streamtag.train([(["café", "cafe", "x"], ["A", "B", "B"])], "baseline")
    tagged = model.tag_table(pa.table({"tokens": [["cafe\u0301"]]}))
    assert tagged.to_pylist() == [{"tokens": ["cafe\u0301"], "tags": ["A"]}]


def test_mistakes_are_named(tagger):
    with pytest.raises(StreamtagError, match="row 2: a token is null"):
        tagger.tag([["a"], ["b", None]])
    with pytest.raises(StreamtagError, match="sentence 1: 'The' is not a list of strings"):
        tagger.tag(["The", "dog"])
    with pytest.raises(StreamtagError, match=r"sentence 2: \[1.5\] is not"):
        tagger.tag([["a"], [1.5]])
    with pytest.raises(StreamtagError, match=r"no column 'tokens'.*id, size"):
        tagger.tag_table(pa.table({"id": [1], "size": [2]}))
    with pytest.raises(StreamtagError, match="unknown decoder 'best'"):
        tagger.expr(decoder="best")
    with pytest.raises(StreamtagError, match="row 1: 2 tokens but 1 items"):
        streamtag.train([(["a", "b"], ["X"])])
    with pytest.raises(StreamtagError, match="no token has a tag"):
        streamtag.train([([], [])], "hmm")


def test_notebooks_show_escaped_words(tagger):
    html = tagger.tag([["<b>", "dog"], None])._repr_html_()
    assert "&lt;b&gt;" in html and "NOUN" in html

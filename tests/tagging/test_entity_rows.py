"""A row for each entity, and `select`, from files and from tables in memory."""

import csv
import json
import logging

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag
from streamtag.tagging import entity_rows

TEXTS = ["Marie Curie left Warsaw.", "It rains.", None, "We met in Zürich, then in Paris."]
COLUMNS = ["row", "entity", "type", "start", "end"]
FOUND = [
    (0, "Marie Curie", "PER", 0, 11),
    (0, "Warsaw", "LOC", 17, 23),
    (3, "Zürich", "LOC", 10, 16),
    (3, "Paris", "LOC", 26, 31),
]
TABLE = pa.table({"id": [10, 11, 12, 13], "text": TEXTS})


@pytest.fixture(scope="module")
def ner():
    return streamtag.load("en-ner")


@pytest.fixture
def run(ner, tmp_path):
    """Give a function that tags files with a row for each entity, and returns the summary."""

    def tag(inputs, output="out.parquet", model=ner, **options):
        paths = [tmp_path / name for name in inputs.split()]
        options = {"row_per_entity": True, "overwrite": True, "threads": 1, **options}
        return streamtag.tag_files(paths, f"{tmp_path}/{output}", model, **options)

    pq.write_table(TABLE, tmp_path / "in.parquet", row_group_size=2)
    return tag


def read_rows(path):
    return pl.from_arrow(pq.read_table(path)).rows()


@pytest.mark.parametrize("extension", ["parquet", "arrow", "jsonl", "csv", "tsv"])
def test_every_table_format_holds_the_rows(run, tmp_path, caplog, extension):
    read = {"parquet": pl.read_parquet, "arrow": pl.read_ipc, "jsonl": pl.read_ndjson}.get(
        extension, lambda path: pl.read_csv(path, separator="," if extension == "csv" else "\t")
    )
    with caplog.at_level(logging.INFO, "streamtag"):
        summary = run("in.parquet", f"out.{extension}")
    written = read(tmp_path / f"out.{extension}")
    assert written.columns == ["id", *COLUMNS]
    assert written.rows() == [(10 + found[0], *found) for found in FOUND]
    assert summary["rows"] == 4 and "2 of 4 rows have no entity" in caplog.text

    pq.write_table(TABLE.slice(1, 2), tmp_path / "none.parquet")
    run("none.parquet", f"out.{extension}")
    if extension != "jsonl":  # which has no header
        written = read(tmp_path / f"out.{extension}")
        assert (written.columns, written.height) == (["id", *COLUMNS], 0)


@pytest.mark.parametrize(
    ("name", "start", "good", "bad", "options"),
    [
        ("in.jsonl", b"", b'{"text": "We left Paris."}\n\n', b'{"text": \n', {}),
        ("in.csv", b"id,text\n", b'1,"We left\nParis."\n', b"1,2,3\n", {}),
        ("in.txt", b"", b"We left Paris.\n", b"\xff\n", {"format": "text-lines"}),
    ],
)
def test_row_counts_bad_records_and_starts_again_in_each_input(
    run, tmp_path, name, start, good, bad, options
):
    is_bad = [number % 7 in (2, 3) for number in range(60)]
    (tmp_path / name).write_bytes(start + b"".join(bad if one else good for one in is_bad))
    expected = [(number,) for number, one in enumerate(is_bad) if not one] * 2
    for output, sizes in (("out.parquet", {}), ("out/", {"shard_tokens": 50})):
        run(f"{name} {name}", output, select="row", on_error="skip", **options, **sizes)
        assert read_rows(tmp_path / output) == expected


def test_row_counts_the_rows_of_a_workbooks_table(run, tmp_path):
    pytest.importorskip("fastexcel")
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "in.xlsx") as book:
        for _ in range(2):
            book.add_worksheet().write_column(2, 0, ["text", "It rains.", "We left Paris."])
    run("in.xlsx", select="row")
    assert read_rows(tmp_path / "out.parquet") == [(1,), (3,)]


def test_the_rows_of_running_text_are_its_sentences(run, tmp_path):
    (tmp_path / "story.txt").write_text("It rains. We left Paris.\n\n" * 30)
    (tmp_path / "empty.jsonl").touch()
    expected = [(26 * number + 10, 2 * number + 1, "Paris", "LOC", 8, 13) for number in range(30)]
    run("story.txt story.txt empty.jsonl")
    assert read_rows(tmp_path / "out.parquet") == expected * 2
    run("story.txt", "out/", shard_tokens=50)
    max((tmp_path / "out").glob("part-*")).unlink()
    run("story.txt", "out/", shard_tokens=50, resume=True)
    assert read_rows(tmp_path / "out") == expected


@pytest.mark.parametrize("name", ["many.parquet", "many.jsonl"])
def test_shards_resume_after_a_bad_record(run, tmp_path, name):
    texts = [b"We left Paris for Warsaw."] * 24
    if name == "many.parquet":
        column = pa.array([*texts, b"\xff"]).view(pa.string())
        pq.write_table(pa.table({"text": column}), tmp_path / name, row_group_size=4)
    else:
        (tmp_path / name).write_bytes(b"".join(b'{"text": "%s"}\n' % t for t in [*texts, b'"']))
    options = {"shard_tokens": 4 if name == "many.parquet" else 40, "select": ["row", "entity"]}
    with pytest.raises(streamtag.StreamtagError, match="25"):
        run(name, "out/", **options)
    summary = run(name, "out/", resume=True, on_error="skip", **options)
    assert summary["reused_shards"] > 0 and summary["skipped"] == 1
    assert read_rows(tmp_path / "out") == [(n, e) for n in range(24) for e in ("Paris", "Warsaw")]


def test_the_inputs_columns_all_survive(run, tmp_path, caplog):
    row = {"type": "memo", "tags": ["=a"], "n": 2**70, "post": {"body": "We left Paris.", "by": 7}}
    (tmp_path / "in.jsonl").write_text(json.dumps(row))
    run("in.jsonl", "out.jsonl", text_column="post.body", confidence=True, source_column="file")
    written = json.loads((tmp_path / "out.jsonl").read_text())
    assert 0.5 < written.pop("confidence") <= 1 and written.pop("file").endswith("in.jsonl")
    assert list(written.items()) == [
        *{"gold_type": "memo", "tags": ["=a"], "n": 2**70, "post": {"by": 7}}.items(),
        *zip(COLUMNS, (0, "Paris", "LOC", 8, 13), strict=True),
    ]
    assert "column 'type' is kept as 'gold_type'" in caplog.text


def test_csv_keeps_names_and_escapes_formulas(run, tmp_path, caplog):
    table = pa.table({"sentence_id": ["=1+1"], "tags": [["a"]], "text": ["We left New\nYork."]})
    pq.write_table(table, tmp_path / "odd.parquet")
    for name, separator, entity in (("out.csv", ",", "New\nYork"), ("out.tsv", "\t", "New York")):
        run("odd.parquet", name, select=["sentence_id", "entity"])
        with open(tmp_path / name, newline="") as stream:
            rows = list(csv.reader(stream, delimiter=separator))
        assert rows == [["sentence_id", "entity"], ["'=1+1", entity]]
    assert "row_per_entity" not in caplog.text
    run("in.parquet", "out.csv", row_per_entity=False, entities=True)
    assert "for a row for each entity, pass `row_per_entity`" in caplog.text


def test_one_of_several_models_gives_the_entities(run, ner, hmm_file, tmp_path, caplog):
    run("in.parquet", model={"pos": hmm_file, "ner": ner}, select=COLUMNS)
    assert read_rows(tmp_path / "out.parquet") == FOUND
    assert "'pos' marks no entities" in caplog.text
    with pytest.raises(streamtag.StreamtagError, match="one model of entities, and not a and b"):
        run("in.parquet", model={"a": ner, "b": ner})
    with pytest.raises(streamtag.StreamtagError, match="leave out `row_per_entity`"):
        run("in.parquet", model=hmm_file)


def test_what_cannot_be_a_row_for_each_entity_is_refused(run, ner, tmp_path):
    with pytest.raises(streamtag.StreamtagError, match="cannot hold a row for each entity"):
        run("in.parquet", "out.conll")
    assert not (tmp_path / "out.conll").exists()
    with pytest.raises(streamtag.StreamtagError, match="no place for `spans`"):
        run("in.parquet", spans=True)
    with pytest.raises(streamtag.StreamtagError, match="for row_per_entity, use tag_table"):
        ner.text_expr(row_per_entity=True)
    frame = pl.from_arrow(TABLE).with_columns(pl.Series("id", [object()] * 4))
    with pytest.raises(streamtag.StreamtagError, match="cannot repeat for each entity"):
        ner.tag_table(frame, row_per_entity=True)


def test_tables_in_memory_give_the_same_rows(ner):
    frame = pl.from_arrow(TABLE).select("text", kind=pl.lit("a", pl.Enum(["a"])), by=pl.lit("me"))
    tagged = ner.tag_table(frame, row_per_entity=True)
    assert tagged.rows() == [("a", "me", *found) for found in FOUND]
    assert tagged.schema["kind"] == frame.schema["kind"]
    reader = ner.tag_batches(TABLE.to_batches(1), row_per_entity=True, select=["row", "text"])
    assert pl.from_arrow(reader.read_all()).rows() == [(f[0], TEXTS[f[0]]) for f in FOUND]


def test_a_pandas_index_labels_each_entity_with_its_own_row(ner, run, tmp_path, caplog):
    frame = pd.DataFrame({"text": TEXTS}, pd.RangeIndex(10, 14, name="key"))
    tagged = ner.tag_table(frame, row_per_entity=True).to_pandas()
    assert (tagged.index.name, list(tagged.index)) == ("key", [10, 10, 13, 13])
    backwards = frame.reset_index(drop=True)[::-1]
    assert list(ner.tag_table(backwards, row_per_entity=True).to_pandas().index) == [3, 3, 0, 0]
    frame.to_parquet(tmp_path / "range.parquet")
    run("range.parquet")
    assert list(pd.read_parquet(tmp_path / "out.parquet").index) == [0, 1, 2, 3]
    assert "the pandas index 'key' is left out" in caplog.text


def test_a_wide_row_is_repeated_a_slice_at_a_time(ner, monkeypatch):
    monkeypatch.setattr(entity_rows, "_SLICE_BYTES", 5000)
    texts, pages = ["We left Paris. " * 9, *["We left Warsaw."] * 50], [[bytes(2000)], *[[]] * 50]
    batches = list(ner.tag_batches(pa.table({"text": texts, "pages": pages}), row_per_entity=True))
    assert max(batch.nbytes for batch in batches) < 6000
    assert pa.Table.from_batches(batches)["row"].to_pylist() == [0] * 9 + [*range(1, 51)]


def test_select_gives_those_columns_in_that_order(ner):
    frame = pl.from_arrow(TABLE).with_columns(tags=1, thing=pl.Series([object()] * 4))
    whole = ner.tag_table(frame, entities=True)
    names = ["entities", "gold_tags", "tags", "id"]
    assert ner.tag_table(frame, entities=True, select=names).equals(whole.select(names))
    assert ner.tag_table(frame, select="thing")["thing"].to_list() == frame["thing"].to_list()
    assert ner.tag_batches(TABLE, select="tags").schema.types == [pa.list_(pa.string())]
    with pytest.raises(streamtag.StreamtagError, match=r"no column 'entities'.*give `select`"):
        ner.tag_batches(TABLE, select="entities")
    columns = TABLE.to_pandas().columns
    assert ner.tag_table(TABLE, select=columns).column_names == TABLE.column_names
    with pytest.raises(streamtag.StreamtagError, match="`select` takes the names of columns"):
        ner.tag_table(frame, select=pl.col("id"))

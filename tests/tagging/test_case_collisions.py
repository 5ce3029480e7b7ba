"""An input's column that differs from an added one only in case is kept, with a warning."""

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag

TAGS = ["DET", "NOUN", "VERB"]


@pytest.fixture
def tag(tmp_path, monkeypatch, caplog):
    """A function that tags two files with these further columns, and returns the warnings."""
    monkeypatch.chdir(tmp_path)

    def run(names, output="out.parquet", **options):
        table = pa.table({"text": ["The dog ran"]} | {name: ["theirs"] for name in names})
        for name in ("a.parquet", "b.parquet"):
            pq.write_table(table, name)
        streamtag.tag_files(["a.parquet", "b.parquet"], output, **options)
        return [message for message in caplog.messages if "ignore case" in message]

    return run


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Tags", {}),
        ("Tags", {"output": "out/"}),
        ("Tags", {"on_error": "skip"}),
        ("CONFIDENCE", {"confidence": True}),
        ("Starts", {}),
        ("Pos", {"model": "pos=en-upos"}),
        ("Source", {"source_column": "source"}),
    ],
)
def test_the_column_keeps_its_name_with_one_warning(tag, name, options):
    [warning] = tag([name], **options)
    assert f"cannot tell {name!r} from the added {name.lower()!r}" in warning
    assert ("NAME=MODEL" in warning) == (name not in ("Starts", "Source"))
    written = pq.read_table(options.get("output", "out.parquet"))
    assert written[name].to_pylist() == ["theirs"] * 2 and name.lower() in written.schema.names


def test_a_renamed_column_can_collide_too(tag):
    [warning] = tag(["tags", "Gold_Tags"])
    assert "'Gold_Tags' from the added 'gold_tags'" in warning


@pytest.mark.parametrize(
    ("options", "column"), [({"select": ["text", "tags"]}, "tags"), ({"model": "p=en-upos"}, "p")]
)
def test_the_ways_out_work(tag, options, column):
    assert not tag(["Tags"], **options)
    assert duckdb.sql(f"select {column} from 'out.parquet'").fetchall() == [(TAGS,)] * 2


def test_names_that_are_not_ours_or_are_not_written_bring_no_warning(tag):
    assert not tag(["Id", "ID", "Confidence"])
    assert not tag(["Tags"], "out.conll")


def test_a_table_in_memory_gets_the_warning(caplog):
    batch = pa.record_batch({"text": ["The dog ran"], "Tags": ["theirs"]})
    tagged = streamtag.load().tag_batches([batch] * 2).read_all()
    assert tagged.select(["Tags", "tags"]).to_pylist() == [{"Tags": "theirs", "tags": TAGS}] * 2
    [warning] = caplog.messages
    assert warning.endswith("rename 'Tags' first, or list the columns to keep with `select`")

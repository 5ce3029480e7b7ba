import json
import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamtag.jobs.folder import ShardFolder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def job(hmm_file):
    return "tag", "-m", hmm_file, "-o", "out/", "--shard-tokens", 300


def shards(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("part-*")}


def test_one_file_becomes_a_dataset_for_every_engine(cli, job, big_input, expected, out):
    cli(*job, big_input, "--summary", "summary.json")
    summary = json.loads((out.parent / "summary.json").read_text())
    assert summary["shards"] == len(shards(out)) > 20
    assert (summary["rows"], summary["unknown_rate"]) == (4000, 0)
    assert summary["tokens"] == sum(len(row["tokens"]) for row in expected)
    assert pq.read_table(out).to_pylist() == pl.read_parquet(out).to_dicts() == expected
    duckdb = pytest.importorskip("duckdb")
    rows = duckdb.sql(f"select tags from '{out}/*.parquet' order by id").fetchall()
    assert [tags for (tags,) in rows] == [row["tags"] for row in expected]


@pytest.mark.parametrize(
    ("stop", "status", "form"),
    [
        (signal.SIGKILL, -9, "parquet"),
        (signal.SIGINT, 130, "parquet"),
        (signal.SIGKILL, -9, "jsonl"),
    ],
)
def test_resume_redoes_only_what_is_missing(
    cli, start, wait_for, job, big_input, sampled, expected, out, stop, status, form
):
    pl.DataFrame(sampled).write_ndjson(out.parent / "in.jsonl")
    process = start(
        "streamtag",
        *job,
        f"in.{form}",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(shards(out)) > 2)
    process.send_signal(signal.SIGSTOP)
    assert "another job is writing" in cli(*job, f"in.{form}", "--resume", status=1).stderr
    process.send_signal(stop)
    process.send_signal(signal.SIGCONT)
    assert process.wait() == status
    before = shards(out)
    assert "--resume" in cli(*job, f"in.{form}", status=1).stderr
    cli(*job, f"in.{form}", "--resume")
    assert before.items() < shards(out).items()
    assert set(os.listdir(out)) == {"_manifest.parquet", *shards(out)}
    assert pq.read_table(out).to_pylist() == expected


def test_resume_after_a_full_disk(cli, start, hmm_file, sampled, expected, out):
    (out.parent / "in").mkdir()
    for name, part in {"a": sampled[:20], "b": sampled[20:]}.items():
        pq.write_table(part, out.parent / "in" / f"{name}.parquet")
    job = "tag", "in", "-m", hmm_file, "-o", "out/", "--shard-tokens", 16000, "--threads", 1

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    process = start("streamtag", *job, preexec_fn=limit_files, stderr=subprocess.PIPE, text=True)
    assert "cannot be written" in process.communicate()[1] and process.returncode == 1
    assert len(shards(out)) == 1
    cli(*job, "--resume")
    assert pq.read_table(out).to_pylist() == expected


def test_changes_are_noticed(cli, job, big_input, sampled, expected, out):
    cli(*job, big_input)
    first, second, *_ = sorted(out.glob("part-*"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:-9])
    cli(*job, big_input, "--resume")
    assert pq.read_table(out).to_pylist() == expected
    assert (
        "the decoding options changed"
        in cli(*job, big_input, "--resume", "--confidence", status=1).stderr
    )
    pq.write_table(sampled[:100], out.parent / big_input)
    assert "in.parquet changed" in cli(*job, big_input, "--resume", status=1).stderr
    cli(*job, big_input, "--overwrite")
    assert pq.read_table(out).to_pylist() == expected[:100]


def test_other_files_are_never_touched(cli, job, big_input, out):
    out.mkdir()
    (out / "mine.parquet").write_text("precious")
    assert "mine.parquet" in cli(*job, big_input, "--overwrite", status=1).stderr
    assert "overlap" in cli(*job, "out", "--overwrite", status=1).stderr
    assert os.listdir(out) == ["mine.parquet"]


def test_mixed_files_share_one_schema(cli, job, examples, out):
    pq.write_table(pa.table({"id": [7], "tokens": [["dog"] * 900]}), out.parent / "a.parquet")
    cli(*job, "a.parquet", examples / "test.wordtag", examples / "story.txt")
    table = pl.read_parquet(out)
    assert table["id"].to_list() == [7] + [None] * 5 and table["gold_tags"].null_count() == 3
    assert table["tags"].list.len().equals(table["tokens"].list.len())


@pytest.mark.parametrize(
    ("output", "side"), [("out.parquet", "out.parquet.rejected.jsonl"), ("out/", "out.rejected/*")]
)
def test_bad_records_stop_the_job_or_are_set_aside(cli, hmm_file, tmp_path, output, side):
    lines = [
        '{"tokens": ["a"]}',
        "{oops",
        '{"tokens": ["b", null]}',
        '{"tokens": ["c"]}',
        "nor this",
    ]
    (tmp_path / "in.jsonl").write_text("\n".join(lines))
    assert (
        "in.jsonl, line 2" in cli("tag", "in.jsonl", "-m", hmm_file, "-o", output, status=1).stderr
    )
    assert (
        "skipped 3"
        in cli("tag", "in.jsonl", "-m", hmm_file, "-o", output, "--on-error", "skip").stderr
    )
    assert pq.read_table(tmp_path / output)["tokens"].to_pylist() == [["a"], ["c"]]
    records = [
        json.loads(line) for path in tmp_path.glob(side) for line in path.read_text().splitlines()
    ]
    found = {record["place"]: record for record in records}
    assert sorted(found) == [f"in.jsonl, line {number}" for number in (2, 3, 5)]
    assert (
        found["in.jsonl, line 2"]["record"] == "{oops"
        and "null" in found["in.jsonl, line 3"]["reason"]
    )


def test_a_stored_folder_still_opens(out):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "shards-1", out)
    manifest = ShardFolder(str(out)).read_manifest()
    assert manifest["complete"] and manifest["shards"] == sorted(shards(out))
    assert pl.read_parquet(out)["tags"].list.len().to_list() == [4, 7, 6]

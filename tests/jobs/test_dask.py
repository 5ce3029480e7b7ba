import json
import os
import signal
import subprocess
import sys
import time

import pyarrow.parquet as pq
import pytest

from streamtag.jobs.dask_cluster import connect_to_cluster
from streamtag.models.loading import serialise_model

pytestmark = pytest.mark.slow
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def test_a_worker_dies_mid_job(
    dask_cluster, start, wait_for, big_input, hmm_file, expected, tmp_path
):
    out = tmp_path / "out"
    options = (
        "-m",
        hmm_file,
        "-o",
        "out/",
        "--shard-tokens",
        300,
        "--scheduler",
        dask_cluster.address,
    )
    job = start("streamtag", "tag", big_input, *options)
    wait_for(lambda: len(list(out.glob("part-*"))) > 2)
    dask_cluster.workers[0].kill()
    done = len(list(out.glob("part-*")))
    assert job.wait(180) == 0 and dask_cluster.workers[0].wait() == -signal.SIGKILL
    assert done < len(list(out.glob("part-*")))
    assert pq.read_table(out).to_pylist() == expected


def test_counting_gives_the_local_model_and_errors_come_home(
    dask_cluster, cli, big_input, tmp_path, monkeypatch
):
    import streamtag

    monkeypatch.setattr("streamtag.training.dask_counting.SHARD_TOKENS", 2000)
    remote = streamtag.train(tmp_path / big_input, "hmm", scheduler=dask_cluster.address)
    cli("train", big_input, "--kind", "hmm", "-o", "local.model")
    assert serialise_model(remote._model) == (tmp_path / "local.model").read_bytes()

    (tmp_path / "bad.jsonl").write_text(
        '{"tokens": ["a"], "tags": ["X"]}\n{"tokens": ["a"], "tags": []}'
    )
    failed = cli(
        "train",
        "bad.jsonl",
        "--kind",
        "hmm",
        "-o",
        "x.model",
        "--scheduler",
        dask_cluster.address,
        status=1,
    )
    assert "bad.jsonl, line 2" in failed.stderr


def test_the_workers_of_a_stopped_job_leave_the_next_one_alone(
    dask_cluster, start, wait_for, tag, write, hmm_file, expected, out
):
    import distributed

    path = write("a.jsonl", 0, 4000)  # one long task, which Dask cannot stop
    options = "-m", hmm_file, "-o", "out/", "--shard-tokens", 50
    job = start(
        *("streamtag", "tag", path, *options, "--scheduler", dask_cluster.address),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(list(out.glob("part-*"))) > 2)
    for worker in dask_cluster.workers:
        worker.send_signal(signal.SIGSTOP)
    job.send_signal(signal.SIGINT)
    assert job.wait(60) == 130
    tag(write("b.jsonl", 0, 10), "--overwrite")
    for worker in dask_cluster.workers:
        worker.send_signal(signal.SIGCONT)
    with distributed.Client(dask_cluster.address, set_as_default=False) as client:
        busy = lambda dask_worker: len(dask_worker.active_threads)  # noqa: E731
        wait_for(lambda: not any(client.run(busy).values()))
    assert pq.read_table(out).to_pylist() == expected[:10] and len(os.listdir(out)) == 2


def test_a_slow_task_a_store_and_a_folder_that_is_not_shared(
    dask_cluster, forked, tag, write, s3, expected, tmp_path
):
    def first_waits_for_last(note, number):
        if number == 30:
            note.touch()
        deadline = time.monotonic() + 60
        while number == 0 and not note.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return number if number or note.exists() else "stalled"

    with connect_to_cluster(dask_cluster.address) as cluster:
        results = cluster.map_ordered(first_waits_for_last, range(31), tmp_path / "note")
        assert list(results) == list(range(31))

    write("a.parquet", 0, 200)
    on_dask = "in", "--scheduler", dask_cluster.address
    tag(*on_dask, output=s3.uri("out/"))
    assert tag(*on_dask, "--resume", output=s3.uri("out/"))["rows"] == 0
    forked("convert", s3.uri("out/"), "-o", "all.parquet")
    assert pq.read_table(tmp_path / "all.parquet").to_pylist() == expected[:200]

    if sys.platform == "linux":  # a path that leads somewhere else in each process
        (tmp_path / "client").mkdir()
        command = [sys.executable, "-m", "streamtag", "tag", tmp_path / "in", *on_dask[1:]]
        command += ["-o", "/proc/self/cwd/own/"]
        result = subprocess.run(command, cwd=tmp_path / "client", capture_output=True, text=True)
        assert result.returncode == 1 and "a worker does not see" in result.stderr


def test_a_scheduler_without_streamtag(start, wait_for, tag, write, tmp_path):
    pytest.importorskip("distributed", reason="needs the dask extra")
    (tmp_path / "hide.py").write_text("import sys; sys.modules['streamtag'] = None")
    note = tmp_path / "scheduler.json"
    options = "--port", 0, "--scheduler-file", note, "--preload", "hide.py"
    start("distributed.cli.dask_scheduler", *LOCAL, *options)
    wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    address = json.loads(note.read_text())["address"]
    printed = tag(write("a.jsonl", 0, 2), "--scheduler", address, status=1)
    assert "the scheduler cannot import streamtag" in printed and printed.count("\n") == 1


def test_foreign_rows_come_home_from_the_workers(dask_cluster, tmp_path, caplog):
    import pyarrow as pa

    import streamtag

    texts = ["The parcel came a day late."] * 70 + ["Посылка пришла вовремя, спасибо."] * 130
    pq.write_table(pa.table({"text": texts}), tmp_path / "in.parquet", row_group_size=20)
    summary = streamtag.tag_files(
        tmp_path / "in.parquet",
        f"{tmp_path}/out/",
        shard_tokens=100,
        scheduler=dask_cluster.address,
    )
    assert summary["shards"] > 1 and summary["foreign_rows"] == 130
    [warning] = [message for message in caplog.messages if "language" in message]
    assert "in.parquet, row 71: " in warning and "(130 of 200 rows)" in warning


def test_workers_number_entity_rows_through_the_whole_file(dask_cluster, tmp_path):
    import pyarrow as pa

    import streamtag

    texts = pa.table({"text": ["It rains.", "We left Paris for Warsaw."] * 20})
    pq.write_table(texts, tmp_path / "texts.parquet", row_group_size=5)
    options = {"row_per_entity": True, "shard_tokens": 5, "scheduler": dask_cluster.address}
    summary = streamtag.tag_files(
        tmp_path / "texts.parquet", f"{tmp_path}/out/", "en-ner", **options
    )
    assert summary["rows"] == 40 and summary["shards"] >= 8
    assert pq.read_table(tmp_path / "out")["row"].to_pylist() == sorted([*range(1, 40, 2)] * 2)

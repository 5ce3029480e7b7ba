import signal

import pyarrow.parquet as pq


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
    assert remote._data == (tmp_path / "local.model").read_bytes()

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

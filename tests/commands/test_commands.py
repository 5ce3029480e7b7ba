"""Each command in a process of its own, as a user runs it."""

import contextlib
import json
import math
import os
import pty
import shutil
import subprocess

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag


@pytest.fixture(autouse=True)
def samples(examples, hmm_file, tmp_path):
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    shutil.copy(hmm_file, tmp_path / "hmm.model")


def test_train_tag_eval(cli, tmp_path):
    cli("convert", "train.wordtag", "-o", "train.conllu")
    cli("train", "train.conllu", "--kind", "hmm", "--order", 2, "-o", "en.model")
    table = pa.table({"id": [1, 2, 3, 4], "tokens": [["The", "dog"], None, [], ["Birds", "sing"]]})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=1)
    cli("tag", "in.parquet", "-m", "en.model", "-o", "out.parquet")

    expected = table.append_column(
        "tags", [[["DET", "NOUN"], None, [], ["NOUN", "VERB"]]]
    ).to_pylist()
    output = pq.ParquetFile(tmp_path / "out.parquet")
    assert (
        output.read().to_pylist()
        == pl.read_parquet(tmp_path / "out.parquet").to_dicts()
        == expected
    )
    assert [row for batch in output.iter_batches() for row in batch.to_pylist()] == expected
    assert output.schema_arrow.field("tags").type == pa.list_(pa.string())
    facts, metadata = (
        json.loads(cli("inspect", "en.model", "--json").stdout),
        output.schema_arrow.metadata,
    )
    assert (
        metadata[b"streamtag.checksum"].decode() == facts["checksum"]
        and metadata[b"streamtag.model"] == b"en.model"
    )
    assert json.loads(metadata[b"streamtag.tags"]) == facts["tags"]

    scores = json.loads(cli("eval", "test.wordtag", "-m", "en.model", "--json").stdout)
    assert (scores["tokens"], scores["unknown_tokens"]) == (17, 1) and scores["accuracy"] > 0.9
    cli("tag", "test.wordtag", "-m", "en.model", "-o", "guess.parquet")
    assert (
        json.loads(cli("eval", "test.wordtag", "--predicted", "guess.parquet", "--json").stdout)[
            "accuracy"
        ]
        == scores["accuracy"]
    )
    assert (
        "row 1: the tokens differ"
        in cli("eval", "train.wordtag", "--predicted", "guess.parquet", status=1).stderr
    )


def test_plain_text_with_the_bundled_model(cli):
    result = cli("tag", "-", stdin="The dog doesn't bark.")
    assert (
        result.stdout.strip() == "The\tDET\ndog\tNOUN\ndoes\tAUX\nn't\tPART\nbark\tVERB\n.\tPUNCT"
    )
    assert cli("tag", "-", stdin="Again, with nothing to compile.").stderr == ""


def test_score_and_sample(cli, tmp_path):
    cli("sample", "-m", "hmm.model", "-n", 5, "--seed", 3, "-o", "drawn.parquet")
    drawn, model = (
        pl.read_parquet(tmp_path / "drawn.parquet"),
        streamtag.load(tmp_path / "hmm.model"),
    )
    assert drawn.rows() == model.sample(5, seed=3)
    message = cli("score", "drawn.parquet", "-m", "hmm.model", "-o", "scores.parquet").stderr
    scores = pl.read_parquet(tmp_path / "scores.parquet")["log_likelihood"]
    assert scores.to_list() == model.score(drawn["tokens"].to_list())
    assert float(message.split()[-1]) == pytest.approx(
        math.exp(-scores.sum() / drawn["tokens"].list.len().sum()), rel=1e-5
    )
    joint = [
        json.loads(line)
        for line in cli(
            "score", "drawn.parquet", "-m", "hmm.model", "--with-tags"
        ).stdout.splitlines()
    ]
    assert [row["log_likelihood"] for row in joint] == pytest.approx(
        model.score(*zip(*drawn.rows(), strict=True))
    )


def test_entities_with_a_gazetteer(cli, tmp_path):
    cli(
        "train",
        "names.wordtag",
        "--gazetteer",
        "town=cities.txt",
        "--dev",
        "names.wordtag",
        "-o",
        "ner.model",
    )
    cli("features", "names.wordtag", "--gazetteer", "cities.txt", "-o", "features.parquet")
    row = pl.read_parquet(tmp_path / "features.parquet").row(0, named=True)
    assert row["gazetteer_cities"] == list("OOOOBEO") and row["shape"][:3] == [
        "Xxxx",
        "Xxxx",
        "xxxxx",
    ]
    (tmp_path / "cities.txt").unlink()
    [line] = cli(
        "tag",
        "-",
        "-m",
        "ner.model",
        "--spans",
        "--confidence",
        "--nbest",
        2,
        stdin="Tom flew to Cape Town.",
    ).stdout.splitlines()
    row = json.loads(line)
    assert [(span["type"], span["text"]) for span in row["spans"]] == [
        ("PER", "Tom"),
        ("LOC", "Cape Town"),
    ]
    assert row["nbest"][0]["tags"] == row["tags"] and all(0.3 < p <= 1 for p in row["confidence"])
    assert "gazetteer:town[0]=B" in cli("inspect", "ner.model").stdout
    assert json.loads(cli("eval", "names.wordtag", "-m", "ner.model", "--json").stdout)["f1"] == 1


def test_learned_rules_can_be_edited_and_loaded(cli, tmp_path):
    cli("train", "train.wordtag", "--kind", "brill", "--min-count", 1, "-o", "brill.model")
    rules = cli("inspect", "brill.model", "--rules").stdout
    assert rules.startswith("change ") and "# gain" in rules
    (tmp_path / "my.rules").write_text(rules + "change * to ADJ if word[0] is barks\n")
    cli("train", "train.wordtag", "--kind", "rules", "--rules", "my.rules", "-o", "rules.model")
    learned, edited = (
        cli("tag", "test.wordtag", "-m", name).stdout for name in ("brill.model", "rules.model")
    )
    assert edited == learned.replace("barks\tVERB", "barks\tADJ") != learned


def test_reports_escape_the_corpus(cli, tmp_path):
    (tmp_path / "odd.jsonl").write_text('{"tokens": ["<script>"], "tags": ["<img>"]}')
    table = cli(
        "eval", "odd.jsonl", "-m", "hmm.model", "-m", "en-upos", "--report", "eval.html"
    ).stdout
    assert "hmm.model" in table and "en-upos" in table
    cli("train", "odd.jsonl", "--kind", "hmm", "-o", "odd.model")
    cli("inspect", "odd.model", "--report", "model.html")
    for name, parts in {
        "eval": ["Confusion matrix", "Calibration", "Example errors"],
        "model": ["Transitions"],
    }.items():
        page = (tmp_path / f"{name}.html").read_text(encoding="utf-8")
        assert all(part in page for part in [*parts, "&lt;script&gt;", "&lt;img&gt;"])
        assert "<script" not in page and "<img" not in page and "http" not in page


def test_empty_inputs(cli, tmp_path):
    (tmp_path / "empty.conllu").touch()
    pq.write_table(
        pa.table({"tokens": pa.array([], pa.list_(pa.string()))}), tmp_path / "empty.parquet"
    )
    for name in ("empty.conllu", "empty.parquet"):
        cli(
            "tag",
            name,
            "-m",
            "hmm.model",
            "-o",
            "out.parquet",
            "--overwrite",
            "--confidence",
            "--nbest",
            2,
        )
        output = pq.read_table(tmp_path / "out.parquet")
        assert output.num_rows == 0 and output["tags"].type == pa.list_(pa.string())


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (
            "tag null.parquet -m hmm.model -o old.parquet --overwrite",
            1,
            "null.parquet, row 3: a token is null",
        ),
        ("tag null.parquet -m hmm.model --token-column words", 1, "tokens, tags"),
        ("train uneven.parquet -o new.model", 1, "uneven.parquet, row 1: 1 tokens but 2 items"),
        ("tag cut.parquet -m hmm.model -o old.parquet --overwrite", 1, "cut.parquet"),
        ("tag test.wordtag -m cut.model", 1, "cut.model: the model is damaged"),
        (
            "tag test.wordtag -m chain.model -o new.parquet",
            1,
            "test.wordtag, line 1: the sentence has no possible",
        ),
        ("tag old.parquet -m hmm.model -o ./old.parquet --overwrite", 1, "also an input"),
        ("tag test.wordtag -m hmm.model -o old.parquet", 1, "--overwrite"),
        ("train train.wordtag -o hmm.model", 1, "--overwrite"),
        ("train train.wordtag -o train.wordtag --overwrite", 1, "also an input"),
        ("tag missing.txt", 1, "missing.txt"),
        ("tag test.wordtag -m hmm.model --spans", 2, "leave out --spans"),
        ("tag test.wordtag --resume", 2, "-o NAME/"),
        ("train train.wordtag --kind hmm --l1 1 -o new.model", 2, "--l1 does not apply"),
        ("train train.wordtag --order 2 -o new.model", 2, "has order 1"),
        ("sample -m en-upos", 2, "sample from an hmm"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(cli, tmp_path, arguments, status, message):
    tokens = [["a"], ["b"], ["c", None]]
    pq.write_table(
        pa.table({"tokens": tokens, "tags": tokens}), tmp_path / "null.parquet", row_group_size=1
    )
    pq.write_table(pa.table({"tokens": [["a"]], "tags": [["X", "Y"]]}), tmp_path / "uneven.parquet")
    shutil.copy(tmp_path / "uneven.parquet", tmp_path / "old.parquet")
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "old.parquet").read_bytes()[:-20])
    (tmp_path / "cut.model").write_bytes((tmp_path / "hmm.model").read_bytes()[:-20])
    streamtag.markov_chain({"a": 1}, {"a": {"a": 1}}).save(tmp_path / "chain.model")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    [line] = [
        line
        for line in cli(*arguments.split(), status=status).stderr.splitlines()
        if "compiling" not in line
    ]
    assert message in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_without_the_extra_the_error_gives_the_command(cli, tmp_path):
    (tmp_path / "torch.py").write_text("raise ImportError")  # the current folder comes first
    result = cli("train", "train.wordtag", "--kind", "neural", "-o", "new.model", status=1)
    assert "pip install 'streamtag[neural]'" in result.stderr


def test_help_imports_nothing_heavy(cli):
    result = cli("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "induce" in result.stdout and "--install-completion" in result.stdout
    assert not {"numpy", "numba", "pyarrow", "polars"} & set(result.stderr.split())
    assert cli("--version").stdout.split() == ["streamtag", streamtag.__version__]


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_any_processor_agrees(cli, tmp_path):
    generic = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    first, second = (cli("tag", "train.wordtag", env=generic) for _ in range(2))
    assert "compiling" in first.stderr and second.stderr == ""
    assert first.stdout == second.stdout == cli("tag", "train.wordtag").stdout


def test_a_terminal_gets_a_progress_bar(cli, start, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    cli("convert", "train.wordtag", "-o", "in.parquet")
    reader, terminal = pty.openpty()
    process = start(
        "streamtag", "tag", "in.parquet", "-m", "hmm.model", "-o", "out.parquet", stderr=terminal
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(reader, 4096):
            shown += chunk
    os.close(reader)
    assert process.wait() == 0 and b"tokens/s" in shown and b"left" in shown


def test_a_closed_pipe_is_no_error_to_print(start):
    process = start(
        "streamtag",
        "sample",
        "-m",
        "hmm.model",
        "-n",
        200_000,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    process.stdout.read(10)
    process.stdout.close()
    assert b"rror" not in process.stderr.read()

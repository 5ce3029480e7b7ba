"""Tasks, models and peers that several topics use. Each is made once in a run."""

import functools
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from harness import WORK, Command, books, corpora, evaluate, peer, run, streamtag

# folder, file extension, tag column
TASKS = {
    "EWT UPOS": ("ewt", "conllu", "upos"),
    "EWT XPOS": ("ewt", "conllu", "xpos"),
    "pl_lfg XPOS": ("pl_lfg", "conllu", "xpos"),
    "uner_ewt": ("uner_ewt", "iob2", "3"),
    "wnut17": ("wnut17", "conll", "2"),
}


def task_file(task: str, part: str) -> Path:
    folder, extension, _ = TASKS[task]
    return corpora() / folder / f"{part}.{extension}"


def gazetteers() -> list[object]:
    paths = sorted(
        set((corpora() / "gazetteers").glob("*.txt")) - {corpora() / "gazetteers" / "SOURCE.txt"}
    )
    return [item for path in paths for item in ("--gazetteer", path)]


def training(task: str, output: Path, *options: object) -> Command:
    """The command that learns the task's tags alone, as the peers do."""
    labels = "--tag-column", TASKS[task][2], "--no-lemmas", "--no-morphology"
    return streamtag(
        "train", task_file(task, "train"), *labels, "-o", output, "--threads", 2, *options
    )


@functools.cache
def trained(task: str, *options: object) -> Path:
    path = WORK / f"model-{abs(hash((task, options)))}.model"
    run(training(task, path, *options))
    return path


def percent(scores: dict[str, float]) -> str:
    return f"{100 * scores.get('f1', scores['accuracy']):.2f}"


def score(task: str, model: object) -> str:
    return percent(evaluate(task_file(task, "test"), model))


def tagging(corpus: Path, model: object, threads: int = 2, *options: object) -> Command:
    output = "-o", WORK / "tagged.parquet"
    return streamtag("tag", corpus, "-m", model, *output, "--threads", threads, *options)


def copying(corpus: Path) -> Command:
    return peer("pyarrow_copy", corpus, "-o", WORK / "copy.parquet")


@functools.cache
def token_count(corpus: Path) -> int:
    batches = pq.ParquetFile(corpus).iter_batches(columns=["tokens"])
    return sum(len(batch["tokens"].flatten()) for batch in batches)


@functools.cache
def peer_result(name: str, task: str, tokens: int = 0) -> dict:
    """`training` seconds, test `score`, and with `tokens` its `rate` on the books."""
    files = [WORK / f"peer-{part}.parquet" for part in ("train", "test")]
    for part, path in zip(("train", "test"), files, strict=True):
        run(streamtag("convert", task_file(task, part), "--tag-column", TASKS[task][2], "-o", path))
    result = json.loads(run(peer("taggers", name, *files, books(), tokens)).output)
    predicted = WORK / "peer-predicted.parquet"
    pq.write_table(
        pa.table({"tokens": pq.read_table(files[1])["tokens"], "tags": result.pop("predicted")}),
        predicted,
    )
    scores = run(streamtag("eval", files[1], "--predicted", predicted, "--json")).output
    return result | {"score": percent(json.loads(scores))}

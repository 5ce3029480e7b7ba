"""The bundled models: their accuracy, their entities' confidence, and the time to cluster."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import percent, score, task_file
from harness import WORK, corpora, evaluate, print_table, run, streamtag

_BINS = 10


def converted(task: str, column: str) -> pa.Table:
    path = WORK / "converted.parquet"
    run(streamtag("convert", task_file(task, "test"), "--tag-column", column, "-o", path))
    return pq.read_table(path, columns=["tokens", "tags"])


def accuracy() -> None:
    tasks = {"en-upos": "EWT UPOS", "en-ptb": "EWT XPOS", "en-ner": "uner_ewt"}
    rows = [(task, f"`{model}`", score(task, model)) for model, task in tasks.items()]
    gold, path = converted("EWT UPOS", "upos"), WORK / "recased.parquet"
    for name, recase in (("lower", str.lower), ("title", str.title)):
        tokens = [list(map(recase, sentence)) for sentence in gold["tokens"].to_pylist()]
        pq.write_table(pa.table({"tokens": tokens, "tags": gold["tags"]}), path)
        rows.append((f"EWT UPOS in {name} case", "`en-upos`", percent(evaluate(path, "en-upos"))))
    print_table("The bundled models", ("Test file", "Model", "Score"), rows)


def character_spans(tokens: list[str], tags: list[str]) -> set[tuple[int, int, str]]:
    """In the tokens joined by spaces."""
    spans, start = [], 0
    for token, tag in zip(tokens, tags, strict=True):
        if tag != "O":
            first = spans.pop()[0] if tag[0] == "I" else start
            spans.append((first, start + len(token), tag[2:]))
        start += len(token) + 1
    return set(spans)


def calibration() -> None:
    gold = converted("uner_ewt", "3").to_pydict()
    text, tagged = WORK / "sentences.parquet", WORK / "entities.parquet"
    pq.write_table(pa.table({"text": list(map(" ".join, gold["tokens"]))}), text)
    run(streamtag("tag", text, "-m", "en-ner", "--entities", "--confidence", "-o", tagged))
    wanted = map(character_spans, gold["tokens"], gold["tags"])
    confidence, is_right = np.transpose(
        [
            (entity["confidence"], (entity["start"], entity["end"], entity["type"]) in spans)
            for found, spans in zip(
                pq.read_table(tagged)["entities"].to_pylist(), wanted, strict=True
            )
            for entity in found
        ]
    )
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    error = np.abs(np.bincount(bins, confidence - is_right)).sum() / len(bins)
    rows = []
    for low, high in ((0, 5), (5, 7), (7, 9), (9, 10)):
        chosen = (low <= bins) & (bins < high)
        means = (f"{values[chosen].mean():.2f}" for values in (confidence, is_right))
        rows.append((f"{low / _BINS} to {high / _BINS}", chosen.sum(), *means))
    print_table(
        f"Confidence of `en-ner` on uner_ewt: expected calibration error {error:.3f}",
        ("Confidence", "Entities", "Mean confidence", "Right"),
        rows,
    )


def clustering(wiki: Path) -> None:
    taken = run(
        streamtag("cluster", wiki, "--classes", 256, "--threads", 1, "-o", WORK / "wiki.paths")
    )
    print_table(
        "256 clusters of `wiki`, one thread",
        ("Seconds", "MB"),
        [(f"{taken.seconds:.0f}", f"{taken.peak_mb:.0f}")],
    )


def main() -> None:
    wiki = corpora() / "wiki" / "intros.txt.gz"
    accuracy()
    calibration()
    clustering(wiki)


if __name__ == "__main__":
    main()

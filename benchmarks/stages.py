"""Where the time of `tag` goes: each stage on one thread, then the same job on two."""

import json
import sys
from pathlib import Path

import polars as pl
from common import tagging, trained
from harness import HERE, WORK, books, documents, measure, print_table

STAGES = "start-up", "read", "tokenise", "new words", "score", "decode", "columns", "write"


def profile(corpus: Path, model: object, *options: object) -> list[str]:
    arguments = tagging(corpus, model, 1, *options)[3:]
    commands = {
        "two threads": tagging(corpus, model, 2, *options),
        "profiled": [sys.executable, HERE / "profiled.py", *arguments],
    }
    whole, profiled = measure(commands, runs=1).values()
    seconds = json.loads(profiled.output)
    return [f"{figure:.2f}" for figure in (*(seconds.get(s, 0) for s in STAGES), whole.seconds)]


def json_lines(corpus: Path) -> Path:
    path = WORK / f"{corpus.stem}.jsonl"
    pl.read_parquet(corpus).write_ndjson(path)
    return path


def main() -> None:
    hmm, memm = (trained("EWT UPOS", "--kind", kind) for kind in ("hmm", "memm"))
    jobs = {
        "Documents, `en-upos`": (documents(), "en-upos"),
        "Documents, `en-ptb`": (documents(), "en-ptb"),
        "Documents, `en-ner --entities`": (documents(), "en-ner", "--entities"),
        "Documents, trigram HMM": (documents(), hmm),
        "Documents as JSON Lines, `en-upos`": (json_lines(documents()), "en-upos"),
        "Books, `en-upos`": (books(), "en-upos"),
        "Books, `en-upos --confidence`": (books(), "en-upos", "--confidence"),
        "Books, trigram HMM": (books(), hmm),
        "Books, MEMM": (books(), memm),
    }
    print_table(
        "Core-seconds by stage",
        ("Job", *STAGES, "Seconds, 2 threads"),
        ((name, *profile(*job)) for name, job in jobs.items()),
    )


if __name__ == "__main__":
    main()

"""What all benchmarks share: the data, whole-process measurements and tables."""

import compileall
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
WORK = Path(
    os.environ.get("STREAMTAG_BENCHMARK_DIR", Path(tempfile.gettempdir()) / "streamtag-bench")
)
RUNS = int(os.environ.get("STREAMTAG_BENCHMARK_RUNS", "5"))

# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds = time.perf_counter() - started
print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, output]))
"""

Command = Sequence[object]


class Measurement(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def corpora() -> Path:
    folder = os.environ.get("STREAMTAG_CORPORA")
    if not folder:
        print("skipped: set STREAMTAG_CORPORA to the folder of public corpora")
        sys.exit(0)
    WORK.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(HERE.parent / "streamtag", quiet=1)  # as an install does
    return Path(folder).resolve()


def books(copies: int = 4) -> Path:
    """The books as Parquet, one sentence a row. Four copies are the benchmark corpus."""
    return _made(f"books-{copies}", "make_corpus.py", "--copies", copies)


def documents(html: bool = False) -> Path:
    """Wikipedia introductions as a table shaped like a web crawl; `html` adds a large column."""
    return _made("documents" + "-html" * html, "make_documents.py", *["--html"] * html)


def _made(name: str, tool: str, *options: object) -> Path:
    maker, path = corpora().parent / "tools" / tool, WORK / f"{name}.parquet"
    if not path.exists():
        run([sys.executable, maker, path.with_suffix(".partial"), *options])
        path.with_suffix(".partial").rename(path)
    return path


def streamtag(*arguments: object) -> Command:
    return [sys.executable, "-m", "streamtag", *arguments]


def peer(name: str, *arguments: object) -> Command:
    """The command that runs `benchmarks/peers/<name>.py`."""
    return [sys.executable, HERE / "peers" / f"{name}.py", *arguments]


def run(command: Command) -> Measurement:
    """Time one whole process. It pays for no earlier one's output, to delete or to write out."""
    for option, value in itertools.pairwise(command):
        if option == "-o":
            Path(value).unlink(missing_ok=True)
    os.sync()
    launched = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)],
        stdout=subprocess.PIPE,
        cwd=HERE.parent,
        check=True,
    )
    return Measurement(*json.loads(launched.stdout))


def measure(
    commands: Mapping[str, Command], runs: int = RUNS, warm_up: bool = True
) -> dict[str, Measurement]:
    """Medians of `runs` runs. The commands take turns, so that drift affects all alike."""
    rounds = [
        {name: run(command) for name, command in commands.items()} for _ in range(runs + warm_up)
    ]
    return {
        name: Measurement(
            statistics.median(taken[name].seconds for taken in rounds[warm_up:]),
            statistics.median(taken[name].peak_mb for taken in rounds[warm_up:]),
            rounds[-1][name].output,
        )
        for name in commands
    }


def evaluate(gold: Path, model: object, *options: object) -> dict[str, float]:
    return json.loads(run(streamtag("eval", gold, "-m", model, "--json", *options)).output)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, ready for the docs."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)

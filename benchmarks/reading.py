"""How long each format takes to read here, against another checkout: `reading.py FOLDER`.

Reading alone is timed, in process and on one thread, since start-up and writing would hide it.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from formats import FORMATS
from harness import HERE, RUNS, WORK, corpora, print_table, run, streamtag

_COPIES = 3
_READER = """
import json, sys, time
from streamtag.formats.reading import ReadOptions, read_inputs

def seconds(path):
    started = time.process_time()
    for _ in read_inputs([path], ReadOptions()):
        pass
    return time.process_time() - started

print(json.dumps([min(seconds(path), seconds(path)) for path in sys.argv[1:]]))
"""


def inputs() -> dict[str, Path]:
    paths = {format: WORK / f"reading.{format}" for format in FORMATS}
    for path in paths.values():
        if not path.exists():
            run(streamtag("convert", *[corpora() / "ewt/train.conllu"] * _COPIES, "-o", path))
    return paths | {
        "conll, with ids and comments": corpora() / "uner_ewt/train.iob2",
        "text": corpora() / "books/war-and-peace_2600.txt",
    }


def timed(checkout: Path, paths: list[Path]) -> list[float]:
    command = [sys.executable, "-c", _READER, *paths]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def main(other: Path) -> None:
    paths = inputs()
    rounds = [[timed(at, [*paths.values()]) for at in (other, HERE.parent)] for _ in range(RUNS)]
    rows = []
    for index, name in enumerate(paths):
        there, here = (statistics.median(each[side][index] for each in rounds) for side in (0, 1))
        rows.append((name, f"{1000 * there:.0f}", f"{1000 * here:.0f}", f"{here / there:.2f}"))
    print_table("Reading", ("Format", "There, ms", "Here, ms", "Ratio"), rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())

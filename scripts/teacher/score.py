"""Prints the teacher's accuracy and span F1 on files that gold.py wrote.

score.py ENCODER TEACHER FILE...
"""

import sys
from pathlib import Path

from gold import read, spans_of
from label import labelled
from network import load_teacher


def main(encoder: Path, weights: Path, *files: Path) -> None:
    teacher, pieces = load_teacher(encoder, weights)
    for path in files:
        rows = read(path)
        found = labelled(teacher, pieces, [row["tokens"] for row in rows]).to_pydict()
        for layer in sorted(teacher.tags.keys() & rows[0].keys()):
            both = [
                (row[layer], tags)
                for row, tags in zip(rows, found[layer], strict=True)
                if None not in row[layer]
            ]
            wanted, given = (
                [tag for tags in side for tag in tags] for side in zip(*both, strict=True)
            )
            items = [
                set(spans_of(tags) if layer == "ner" else enumerate(tags))
                for tags in (wanted, given)
            ]
            print(
                f"{path.name} {layer}: {200 * len(items[0] & items[1]) / sum(map(len, items)):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

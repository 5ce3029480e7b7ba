"""What the user's own names and the values of `en-entities` cost, beside `en-ner` alone."""

import random
import statistics
import time
from collections import defaultdict
from pathlib import Path

import pyarrow.parquet as pq
from harness import WORK, documents, print_table

import streamtag
from streamtag.tagging import name_matching
from streamtag.tagging.name_lists import read_names

NAME_COUNT, RUNS = 1_000_000, 5


def write_names(corpus: Path) -> Path:
    """Write a million names: those of the corpus's first rows, and random runs of their words."""
    tagged = streamtag.load("en-ner").tag_table(
        pq.read_table(corpus, columns=["text"])[:20_000], entities=True
    )
    found = {
        " ".join(item["text"].split()) for row in tagged["entities"].to_pylist() for item in row
    }
    names, generator = set(found), random.Random(0)
    words = sorted({word for name in found for word in name.split() if word.istitle()})
    while len(names) < NAME_COUNT:
        names.add(" ".join(generator.choices(words, k=generator.randint(2, 4))))
    path = WORK / "names.txt"
    path.write_text("\n".join(sorted(names)), encoding="utf-8")
    return path


def measure_costs(corpus: Path) -> None:
    """Print the median core-seconds of each job. They take turns, after a round to warm up."""
    path, spent = write_names(corpus), defaultdict(list)
    for _ in range(RUNS + 1):
        name_matching._build_matcher.cache_clear()
        started = time.process_time()
        names = read_names({"PRODUCT": path})
        name_matching.get_name_matcher(names, None, ())
        spent["Loading a million names"].append(time.process_time() - started)
        jobs = {
            "`en-ner`": ("en-ner", None),
            "`en-ner` with those names, once loaded": ("en-ner", names),
            "`en-entities`": ("en-entities", None),
        }
        for title, (model, listed) in jobs.items():
            started = time.process_time()
            output = WORK / "tagged.parquet"
            options = {"entities": True, "threads": 1, "count_unknown": False, "overwrite": True}
            streamtag.tag_files(corpus, output, model, names=listed, **options)
            spent[title].append(time.process_time() - started)
    medians = {title: statistics.median(seconds[1:]) for title, seconds in spent.items()}
    print_table(
        "Core-seconds on the documents with `--entities`, on one thread",
        ("Work", "Core-seconds", "Times `en-ner`"),
        ((title, f"{s:.2f}", f"{s / medians['`en-ner`']:.2f}") for title, s in medians.items()),
    )


def main() -> None:
    measure_costs(documents())


if __name__ == "__main__":
    main()

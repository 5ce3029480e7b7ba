"""Where the time of `tag` goes: each stage alone on one thread, then the real job on two."""

import time
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pyarrow.parquet as pq
from common import tagging, trained
from harness import WORK, books, measure, print_table

import streamtag
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.reading import read_inputs
from streamtag.formats.writing import open_writer
from streamtag.lattice.decoders import decode
from streamtag.tagging.preparing import prepare

STAGES = "start-up", "read", "encode", "score", "decode", "write", "waiting"


def profile(name: object) -> list[str]:
    seconds = Counter()

    @contextmanager
    def stage(label):
        started = time.perf_counter()
        yield
        seconds[label] += time.perf_counter() - started

    def timed(label, items):
        while True:
            with stage(label):
                item = next(items, None)
            if item is None:
                return
            yield item

    tagger = streamtag.load(name)
    tagger.tag([["warm"]])
    with open_writer(str(WORK / "stages.parquet"), overwrite=True) as writer:
        for batch in timed("read", read_inputs([books()], ReadOptions())):
            with stage("encode"):
                sentences = prepare(batch).sentences
            paths = []
            for lattice in timed("score", tagger._model.lattices(sentences)):
                with stage("decode"):
                    paths.append(decode(lattice)[0])
            with stage("write"):
                tags = Coded(Strings.of(tagger.tags), np.concatenate(paths))
                writer.write(batch.with_column("tags", tags.to_arrow(sentences.offsets)))

    one = WORK / "one-row.parquet"
    pq.write_table(pq.ParquetFile(books()).read_row_group(0)[:1], one)
    small, whole = measure(
        {"small": tagging(one, name), "whole": tagging(books(), name)}, runs=3
    ).values()
    # What is left of two cores' time after start-up, which runs on one, and after the work.
    seconds["waiting"] = 2 * (whole.seconds - small.seconds) - seconds.total()
    seconds["start-up"] = small.seconds
    return [f"{seconds[label]:.2f}" for label in STAGES]


def main() -> None:
    models = {
        "`en-upos`": "en-upos",
        "Trigram HMM": trained("EWT UPOS", "--kind", "hmm"),
        "MEMM": trained("EWT UPOS", "--kind", "memm"),
        "`en-ptb`": "en-ptb",
    }
    print_table(
        "Core-seconds by stage",
        ("Model", *STAGES),
        [(name, *profile(model)) for name, model in models.items()],
    )


if __name__ == "__main__":
    main()

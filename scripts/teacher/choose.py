"""Chooses the sentences that the teacher labels, and the text that words are clustered on.

    choose.py GOLD_FOLDER TEXT_FOLDER

TEXT_FOLDER holds wiki.parquet and books.parquet, from `streamtag convert`. It gains
cluster-text.parquet and the folder unlabelled/, any number of whose first files can be used.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
import pyarrow.parquet as pq

PARTS = 33
# For each part: the tokens to choose, and how many times as many to choose them from.
TAKE = {"wiki": (55_000, 8), "books": (45_000, 2)}
SHORTEST, LONGEST = 3, 45
# An article of the dev set may be in the unlabelled text too, so what is near its sentences goes.
TELLING_LENGTH, NEIGHBOURS = 30, 15


def fingerprints(sentences: pa.Array) -> pa.Array:
    """Each sentence's first letters, which do not depend on the tokeniser."""
    letters = pc.replace_substring_regex(pc.binary_join(sentences, ""), "[^A-Za-z]+", "")
    return pc.utf8_slice_codeunits(letters, 0, 2 * TELLING_LENGTH)


def without(sentences: pa.Array, held_out: pa.Array) -> pa.Array:
    prints = fingerprints(held_out)
    prints = prints.filter(pc.greater(pc.utf8_length(prints), TELLING_LENGTH))
    is_held_out = pc.is_in(fingerprints(sentences), prints).to_numpy(zero_copy_only=False)
    return sentences.filter(np.convolve(is_held_out, np.ones(2 * NEIGHBOURS + 1), "same") == 0)


def most_instructive(sentences: pa.Array, tokens: int, excess: int) -> Iterator[pa.Array]:
    """Again and again, sentences that are rich in common words which the earlier ones lack."""
    words = sentences.flatten().dictionary_encode().indices.to_numpy()
    counts, seen = np.bincount(words), np.zeros(words.max() + 1)
    lengths = sentences.value_lengths().to_numpy()
    starts = np.cumsum(lengths) - lengths
    is_free, random = (lengths >= SHORTEST) & (lengths <= LONGEST), np.random.default_rng(0)
    while True:
        drawn = random.permutation(np.flatnonzero(is_free))
        drawn = drawn[np.cumsum(lengths[drawn]) <= tokens * excess]
        spelled = [words[starts[number] : starts[number] + lengths[number]] for number in drawn]
        worth = np.sqrt(counts) / (1 + seen)
        ranked = np.argsort([-worth[sentence].mean() for sentence in spelled], kind="stable")
        best = ranked[np.cumsum(lengths[drawn[ranked]]) <= tokens]
        np.add.at(seen, np.concatenate([spelled[place] for place in best]), 1)
        is_free[drawn[best]] = False
        yield sentences.take(drawn[best])


def tokens_of(table: pa.Table) -> pa.Array:
    return table["tokens"].combine_chunks().cast(pa.list_(pa.string()))


def main(gold: Path, folder: Path) -> None:
    ewt, tweets, held_out = (
        tokens_of(pyarrow.json.read_json(gold / f"{name}.jsonl"))
        for name in ("ewt-train", "wnut-train", "wiki-dev")
    )
    texts = {
        name: tokens_of(pq.read_table(folder / f"{name}.parquet", columns=["tokens"]))
        for name in TAKE
    }
    texts["wiki"] = without(texts["wiki"], held_out)
    # Web text is scarce beside the rest, so it counts several times.
    everything = pa.chunked_array([*texts.values(), *[ewt, tweets] * 3])
    pq.write_table(
        pa.table({"tokens": everything}), folder / "cluster-text.parquet", row_group_size=50_000
    )

    (folder / "unlabelled").mkdir(exist_ok=True)
    pq.write_table(pa.table({"tokens": tweets}), folder / "unlabelled/00.parquet")
    streams = [most_instructive(texts[name], *TAKE[name]) for name in TAKE]
    for part in range(1, PARTS + 1):
        chosen = pa.concat_arrays([next(stream) for stream in streams])
        pq.write_table(pa.table({"tokens": chosen}), folder / f"unlabelled/{part:02}.parquet")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

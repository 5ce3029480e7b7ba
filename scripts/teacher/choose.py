"""Chooses the text that words are clustered on, and the sentences that a teacher labels.

    choose.py WORK pos|entities

WORK/text holds wiki.parquet and books.parquet, from `streamtag convert`, and news.parquet. It gains
TASK-clusters.parquet and the folder TASK/, any number of whose first files can be used.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
import pyarrow.parquet as pq

# Web text and news are scarce beside the rest, so they count several times.
CLUSTERED = {
    "pos": ["wiki", "books", *["ewt-train", "wnut-train"] * 3],
    "entities": ["wiki", "news", "news", *["ewt-train", "wnut-train"] * 3],
}
PARTS = {"pos": 33, "entities": 36}
# For each part: the tokens to choose, and how many times as many to choose them from.
TAKE = {
    "pos": {"wiki": (55_000, 8), "books": (45_000, 2)},
    "entities": {
        "wiki": (55_000, 4),
        "current_events": (50_000, 2),
        "voa": (18_000, 1),
        "wikinews": (6_000, 1),
        "companies": (2_800, 1),
        "government": (5_000, 2),
        "books": (5_000, 2),
    },
}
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


def most_instructive(
    sentences: pa.Array, tokens: int, excess: int, names_only: bool
) -> Iterator[pa.Array]:
    """Again and again, sentences that are rich in common words which the earlier ones lack.

    With `names_only`, only the words that have a capital count.
    """
    encoded = sentences.flatten().dictionary_encode()
    words = encoded.indices.to_numpy()
    counts, seen = np.bincount(words), np.zeros(words.max() + 1)
    if names_only:
        counts *= np.array(pc.match_substring_regex(encoded.dictionary, r"\p{Lu}"))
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


def read_texts(work: Path) -> dict[str, pa.Array]:
    """Return the sentences of each unlabelled text, and of the gold files whose words are used."""
    texts = {
        name: tokens_of(pyarrow.json.read_json(work / f"gold/{name}.jsonl"))
        for name in ("ewt-train", "wnut-train", "wiki-dev")
    }
    for name in ("wiki", "books", "news"):
        texts[name] = tokens_of(pq.read_table(work / f"text/{name}.parquet", columns=["tokens"]))
    texts["wiki"] = without(texts["wiki"], texts["wiki-dev"])
    sources = pq.read_table(work / "text/news.parquet", columns=["source"])["source"]
    for source in sources.unique().to_pylist():
        texts[source] = texts["news"].filter(pc.equal(sources, source).combine_chunks())
    return texts


def main(work: Path, task: str) -> None:
    texts, folder = read_texts(work), work / "text" / task
    clustered = pa.chunked_array([texts[name] for name in CLUSTERED[task]])
    pq.write_table(
        pa.table({"tokens": clustered}), f"{folder}-clusters.parquet", row_group_size=50_000
    )
    folder.mkdir(exist_ok=True)
    if task == "pos":
        tweets = texts["wnut-train"]
        table = pa.table({"tokens": tweets, "source": ["tweets"] * len(tweets)})
        pq.write_table(table, folder / "00.parquet")
    streams = {
        name: most_instructive(texts[name], *amounts, names_only=task == "entities")
        for name, amounts in TAKE[task].items()
    }
    for part in range(1, PARTS[task] + 1):
        chosen = {name: next(stream) for name, stream in streams.items()}
        sources = [name for name, sentences in chosen.items() for _ in range(len(sentences))]
        table = pa.table({"tokens": pa.chunked_array(chosen.values()), "source": sources})
        pq.write_table(table, folder / f"{part:02}.parquet")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])

"""Writes the news as a table of sentences, without the lines that are held out for scoring.

news.py CORPORA OUTPUT.parquet
"""

import gzip
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamtag

SOURCES = ("wikinews", "current_events", "voa", "companies", "government")
HELD_OUT_EVERY = 20  # no model learns from a line whose number, from 1, is a multiple of this


def read_lines(corpora: Path, source: str) -> list[str]:
    with gzip.open(corpora / f"news/{source}.txt.gz", "rt", encoding="utf-8") as stream:
        return stream.read().split("\n")


def tokenise(texts: list[str]) -> pa.Table:
    """Return each text's tokens, with their offsets and the starts of its sentences."""
    return streamtag.load().tag_table(pa.table({"text": texts}), text_column="text")


def split_sentences(texts: list[str]) -> pa.Array:
    """Return the tokens of each sentence of the texts."""
    table = tokenise(texts)
    tokens, starts = (table[name].combine_chunks() for name in ("tokens", "sentence_starts"))
    row_starts = np.repeat(tokens.offsets.to_numpy()[:-1], starts.value_lengths().to_numpy())
    offsets = np.append(row_starts + starts.flatten().to_numpy(), len(tokens.flatten()))
    return pa.ListArray.from_arrays(offsets, tokens.flatten().cast(pa.string()))


def main(corpora: Path, output: Path) -> None:
    tables = []
    for source in SOURCES:
        numbered = list(enumerate(read_lines(corpora, source), 1))
        held_out = {line for number, line in numbered if number % HELD_OUT_EVERY == 0}
        sentences = split_sentences(
            [line for line in dict.fromkeys(line for _, line in numbered) if line not in held_out]
        )
        tables.append(pa.table({"tokens": sentences, "source": [source] * len(sentences)}))
    pq.write_table(pa.concat_tables(tables), output)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""Adds the files that only en-ner and its teacher use to the folder that gold.py wrote.

    entity_gold.py CORPORA LISTS FOLDER

news_labels.tsv holds model-labelled entities for 2,000 sentences of the news: a large language
model corrected a tagger's output, mostly where that was unsure. A row gives a sentence by its
source, line and characters, and its spans in characters of the sentence.
"""

import csv
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from gold import OPEN, Row, place_votes, read, read_columns, settled, write
from name_lists import NameList
from news import HELD_OUT_EVERY, SOURCES, read_lines, tokenise

SPAN = re.compile(r"(\d+)-(\d+):(\S+)")


def read_news_labels(corpora: Path) -> Iterator[tuple[bool, Row]]:
    """Yield each labelled sentence of the news, and whether it is held out."""
    lines = {source: read_lines(corpora, source) for source in SOURCES}
    with (Path(__file__).parent / "news_labels.tsv").open() as stream:
        labels = list(csv.DictReader(stream, delimiter="\t"))
    texts = [
        lines[label["source"]][int(label["line"]) - 1][int(label["start"]) : int(label["end"])]
        for label in labels
    ]
    for label, row in zip(labels, tokenise(texts).to_pylist(), strict=True):
        tags: list[str | None] = ["O"] * len(row["tokens"])
        for start, end, kind in SPAN.findall(label["spans"]):
            inside = [
                at
                for at in range(len(tags))
                if row["starts"][at] < int(end) and row["ends"][at] > int(start)
            ]
            for at in inside:
                tags[at] = None if kind == OPEN else f"{'BI'[at > inside[0]]}-{kind}"
        yield int(label["line"]) % HELD_OUT_EVERY == 0, {"tokens": row["tokens"], "ner": tags}


def read_tweets(path: Path) -> Iterator[Row]:
    """Yield the tweets with each handle and hashtag as one token, unlabelled if it was a name."""
    for rows in read_columns(path):
        tokens: list[str] = []
        tags: list[str | None] = []
        for word, tag in rows:
            if tokens and tokens[-1] in ("@", "#") and word[:1].isalnum():
                tokens[-1] += word
                tags[-1] = "O" if tag == "O" else None
            elif word:
                tokens.append(word)
                is_orphan = tag[0] == "I" and (not tags or tags[-1] is None)
                tags.append(None if is_orphan else tag)
        if tokens:
            yield {"tokens": tokens, "ner": tags}


def unlabel_organisations(rows: Iterable[Row], large: NameList) -> Iterator[Row]:
    """Leave an O on a large organisation open, as these corpora often call Google a product."""
    for row in rows:
        for start, end in large.find(row["tokens"]):
            if set(row["ner"][start:end]) == {"O"}:
                row["ner"][start:end] = [None] * (end - start)
        yield row


def main(corpora: Path, lists: Path, folder: Path) -> None:
    large = NameList(lists / "large_organisations.txt")
    votes = place_votes([corpora / "wiki_ner/wikigold.tsv", corpora / "wiki_ner/crossner.tsv"])
    news = list(read_news_labels(corpora))
    training = {name: read(folder / f"{name}-train.jsonl") for name in ("ewt", "wiki", "wnut")} | {
        "btc": read_tweets(corpora / "btc/train.conll"),
        "fewnerd": settled(corpora / "more_ner/fewnerd.tsv", votes),
    }
    for name, rows in training.items():
        write(folder / f"{name}-entities.jsonl", unlabel_organisations(rows, large))
    write(folder / "news-entities.jsonl", (row for is_held_out, row in news if not is_held_out))
    write(folder / "news-dev.jsonl", (row for is_held_out, row in news if is_held_out))
    write(folder / "btc-dev.jsonl", read_tweets(corpora / "btc/dev.conll"))
    for name in ("masc", "meantime"):
        write(folder / f"{name}-dev.jsonl", settled(corpora / f"more_ner/{name}.tsv"))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""Writes the hand-labelled corpora as JSON Lines, with all entities in Universal NER's conventions.

    gold.py CORPORA FOLDER

A row has `tokens` and any of `upos`, `xpos` and `ner`. A tag that a source leaves open is null.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

Row = dict[str, list]
Span = tuple[int, int, str]

OPEN = "?"
# Each source's types in ours. The rest (works, events, dates, nationalities) are not entities.
SOURCE_TYPES = {
    "PER": "PER person politician writer scientist researcher musicalartist",
    "ORG": "ORG organisation politicalparty band university corporation organization",
    "LOC": "LOC location country building",
    OPEN: "magazine academicjournal conference astronomicalobject group",
}
OUR_TYPE = {theirs: ours for ours, names in SOURCE_TYPES.items() for theirs in names.split()}
INNER_HYPHEN = re.compile(r"(?<=[^\W\d]{3})(-)(?=[^\W\d])")
LIKE_A_NATIONALITY = re.compile(r"(ans?|ese|ish|ic)$")
HELD_OUT_SENTENCES = 800


def read_columns(path: Path) -> Iterator[list[list[str]]]:
    """Each sentence's rows, without comments, multiword rows and empty nodes."""
    numbered = path.suffix in (".conllu", ".iob2")
    for block in re.split(r"\n\s*\n", path.read_text(encoding="utf-8")):
        rows = [line.split("\t") for line in block.split("\n") if "\t" in line]
        if rows := [row for row in rows if row[0].isdigit() or not numbered]:
            yield rows


def spans_of(tags: list[str]) -> list[Span]:
    spans: list[Span] = []
    for at, tag in enumerate(tags):
        if tag.startswith("I-") and spans and spans[-1][1:] == (at, tag[2:]):
            spans[-1] = (spans[-1][0], at + 1, tag[2:])
        elif tag != "O":
            spans.append((at, at + 1, tag[2:]))
    return spans


def treebank(corpora: Path, part: str) -> Iterator[Row]:
    """EWT with its three layers. A few sentences differ between the two and get no entities."""
    named = read_columns(corpora / f"uner_ewt/{part}.iob2")
    entities = {tuple(word[1] for word in words): [word[2] for word in words] for words in named}
    for words in read_columns(corpora / f"ewt/{part}.conllu"):
        row = {
            name: [word[column] for word in words]
            for name, column in (("tokens", 1), ("upos", 3), ("xpos", 4))
        }
        yield row | {"ner": entities.get(tuple(row["tokens"]), [None] * len(words))}


def with_spans(path: Path) -> Iterator[tuple[list[str], list[Span]]]:
    """Each sentence's tokens, cut at hyphens as EWT's are, and its spans."""
    for rows in read_columns(path):
        tokens, tags = [], []
        for word, tag in rows:
            pieces = [word] if "/" in word else INNER_HYPHEN.split(word)
            tokens += pieces
            tags += [tag] + [tag.replace("B-", "I-")] * (len(pieces) - 1)
        yield tokens, spans_of(tags)


def place_votes(paths: Iterable[Path]) -> Counter[str]:
    """How much more often each name is a place than miscellaneous, as "Polish" is here."""
    votes: Counter[str] = Counter()
    for path in paths:
        for tokens, spans in with_spans(path):
            for start, end, kind in spans:
                votes[" ".join(tokens[start:end])] += (OUR_TYPE.get(kind) == "LOC") - (
                    kind.upper() == "MISC"
                )
    return votes


def settled(path: Path, votes: Counter[str] | None = None) -> Iterator[Row]:
    """With our types and bounds. Give `votes` for a file that calls nationalities places."""
    for tokens, spans in with_spans(path):
        tags: list[str | None] = ["O"] * len(tokens)
        for start, end, theirs in spans:
            start += tokens[start] == "the"
            end -= tokens[end - 1] == "'s"
            # Few-NERD's types have two levels, as in `person_actor`.
            kind, name = OUR_TYPE.get(theirs.partition("_")[0]), " ".join(tokens[start:end])
            if votes is not None and kind in ("LOC", "ORG"):
                if votes[name] < 0 and kind == "LOC":
                    kind = None
                elif (
                    votes[name] <= 0
                    and LIKE_A_NATIONALITY.search(name)
                    and end - start <= 1 + (kind == "LOC")
                ):
                    kind = OPEN
            if kind and start < end:
                tags[start:end] = [
                    None if kind == OPEN else f"{'BI'[at > start]}-{kind}"
                    for at in range(start, end)
                ]
        yield {"tokens": tokens, "ner": tags}


def read(path: Path) -> list[Row]:
    with path.open(encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def write(path: Path, rows: Iterable[Row]) -> None:
    path.write_text("".join(json.dumps(row) + "\n" for row in rows), encoding="utf-8")


def main(corpora: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "ewt-train.jsonl", treebank(corpora, "train"))
    write(folder / "ewt-dev.jsonl", treebank(corpora, "dev"))
    write(folder / "wnut-train.jsonl", settled(corpora / "wnut17/train.conll"))

    wiki = corpora / "wiki_ner"
    votes = place_votes([wiki / "wikigold.tsv", wiki / "crossner.tsv"])
    train = [*settled(wiki / "crossner.tsv"), *settled(wiki / "redocred_dev.tsv", votes)]
    dev = []
    for rows in (
        list(settled(wiki / "wikigold.tsv")),
        list(settled(wiki / "redocred_test.tsv", votes)),
    ):
        train += rows[:-HELD_OUT_SENTENCES]
        dev += [row for row in rows[-HELD_OUT_SENTENCES:] if None not in row["ner"]]
    write(folder / "wiki-train.jsonl", train)
    write(folder / "wiki-dev.jsonl", dev)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

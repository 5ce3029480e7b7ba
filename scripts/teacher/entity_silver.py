"""Makes en-ner's training files from the entity teacher's labels and the gold data.

    entity_silver.py WORK

The teacher sees one sentence at a time, so its labels are first made consistent across the corpus.
Altered copies of sentences then add what the corpus lacks: headlines, datelines, companies in every
role, and text in other scripts.
"""

import random
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from choose import tokens_of
from gold import Row, read, spans_of
from name_lists import NameList, read_names, read_word_counts

import streamtag

MIN_CERTAINTY = 0.6  # a tag that the teacher is less sure of is left open
FIRM_CERTAINTY = 0.95  # a tag that it is surer of stands against the name's other mentions
FIRM_OUTSIDE = 0.995  # likewise for an O on a large organisation's name, as in "Apple pie"
MAJORITY, MIN_MENTIONS = 0.7, 3
MIN_ORDINARY_COUNT, MAX_ORDINARY_USES = 20, 300

# The share of suitable sentences that each kind of copy is made of.
HEADLINES, DATELINES, OTHER_COMPANIES, OTHER_SCRIPTS = 0.2, 0.01, 0.4, 0.005
NEWS_SOURCES = ("news", "current_events", "voa", "wikinews", "companies")
# Gold files and their copies. The training ends on the first group alone.
GOLD = {"ewt": 1, "news": 1}
MORE_GOLD = {"ewt": 5, "news": 2, "wiki": 1, "btc": 3, "wnut": 2}
LEFT_OUT_OF_HEADLINES = {"a", "an", "the", "is", "are", "has", "have"}
SMALL_WORDS = {"a", "an", "and", "as", "at", "by", "for", "in", "of", "on", "or", "the", "to"}
OTHER_SCRIPT = re.compile(r"[\u0370-\u1dff\u3040-\ud7ff]")


def make_tags(kind: str, length: int) -> list[str]:
    return [f"B-{kind}"] + [f"I-{kind}"] * (length - 1)


def find_spans(row: Row) -> list[tuple[int, int, str]]:
    return spans_of([tag or "O" for tag in row["ner"]])


def count_types(rows: list[Row]) -> dict[tuple[str, ...], Counter[str]]:
    types: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for row in rows:
        for start, end, kind in find_spans(row):
            types[tuple(row["tokens"][start:end])][kind] += 1
    return types


def make_consistent(rows: list[Row], large: NameList) -> None:
    """Give each name its usual type and each large organisation ORG, and open the unsure tags."""
    types = count_types(rows)
    for row in rows:
        tokens, tags, certainty = row["tokens"], row["ner"], row.pop("certainty")
        spans = find_spans(row)
        for start, end, kind in spans:
            votes = types[tuple(tokens[start:end])]
            usual, count = votes.most_common(1)[0]
            is_firm = min(certainty[start:end]) > FIRM_CERTAINTY and usual != kind
            if count >= max(MIN_MENTIONS, MAJORITY * votes.total()) and not is_firm:
                tags[start:end] = make_tags(usual, end - start)
                certainty[start:end] = [1.0] * (end - start)
        bounds = {(start, end): kind for start, end, kind in spans}
        for start, end in large.find(tokens):
            is_no_name = set(tags[start:end]) == {"O"} and min(certainty[start:end]) < FIRM_OUTSIDE
            is_doubtful = (start, end) in bounds and min(certainty[start:end]) < FIRM_CERTAINTY
            if is_no_name or is_doubtful:
                tags[start:end] = make_tags("ORG", end - start)
                certainty[start:end] = [1.0] * (end - start)
        for at, token in enumerate(tokens):
            if certainty[at] < MIN_CERTAINTY or (OTHER_SCRIPT.search(token) and tags[at] != "O"):
                tags[at] = None


def replace_span(row: Row, start: int, end: int, tokens: list[str], tags: list[str]) -> Row:
    return {
        "tokens": [*row["tokens"][:start], *tokens, *row["tokens"][end:]],
        "ner": [*row["ner"][:start], *tags, *row["ner"][end:]],
    }


class Augmenter:
    """Makes altered copies of labelled sentences."""

    def __init__(self, rows: list[Row], work: Path) -> None:
        self.random = random.Random(0)
        self.large = NameList(work / "lists/large_organisations.txt")
        self.counts = read_word_counts(work / "entities-paths")
        famous = read_names(Path(__file__).parent / "well_known_organisations.txt")
        famous = [name for name in sorted(self.large.names) if "".join(name) in famous]
        common = [name for name in sorted(self.large.names) if self.counts[name[0]] > 10]
        # The better known a company is, the more often it is drawn.
        self.companies = sorted(self.large.names) + 2 * [*common, *famous, *famous]
        self.foreign = [word for word in self.counts if OTHER_SCRIPT.match(word)]
        self.places = [
            row["tokens"][start:end]
            for row in rows
            for start, end, kind in find_spans(row)
            if kind == "LOC" and end - start <= 2
        ]

    def is_drawn(self, share: float) -> bool:
        return self.random.random() < share

    def make_copies(self, row: Row) -> Iterator[Row]:
        """Yield copies with other companies, of news as headlines, and with other scripts."""
        versions = [row]
        for start, end, kind in find_spans(row):
            is_large = tuple(row["tokens"][start:end]) in self.large.names
            if kind == "ORG" and is_large and self.is_drawn(OTHER_COMPANIES):
                name = list(self.random.choice(self.companies))
                versions.append(replace_span(row, start, end, name, make_tags(kind, len(name))))
        yield from versions[1:]
        for version in versions * (row["source"] in NEWS_SOURCES):
            if self.is_drawn(HEADLINES):
                yield self.make_headline(version)
            if self.is_drawn(DATELINES):
                yield self.add_dateline(version)
        if self.is_drawn(OTHER_SCRIPTS):
            words = self.random.choices(self.foreign, k=self.random.randint(1, 12))
            yield replace_span(
                row, 0, self.random.choice([0, len(row["ner"])]), words, ["O"] * len(words)
            )

    def make_headline(self, row: Row) -> Row:
        """Keep the first clause without its articles, mostly in Title Case."""
        limit, style = self.random.randint(6, 12), self.random.random()
        tokens, tags = [], []
        for token, tag in zip(row["tokens"], row["ner"], strict=True):
            is_inside = tag is None or tag[0] == "I"
            ends_clause = token in (",", ";", ".") and len(tokens) > 3
            if not is_inside and (len(tokens) >= limit or ends_clause):
                break
            if tag == "O" and token.lower() in LEFT_OUT_OF_HEADLINES and self.is_drawn(0.9):
                continue
            is_small = token in SMALL_WORDS and style < 0.7
            if not tokens or (style < 0.85 and not is_small):
                token = token[0].upper() + token[1:]
            tokens.append(token)
            tags.append(tag)
        return {"tokens": tokens, "ner": tags} if tokens else row

    def add_dateline(self, row: Row) -> Row:
        """Begin the sentence as agencies do: "LEEDS (Reuters) -" or "Reuters -"."""
        agency = self.random.choice(["Reuters", "AP", "AFP", "Xinhua", "Bloomberg", "CNN", "UPI"])
        place = self.random.choice(self.places)
        place = [word.upper() for word in place] if self.is_drawn(0.8) else place
        place_tags = make_tags("LOC", len(place))
        tokens, tags = self.random.choice(
            [
                (place, place_tags),
                ([agency], ["B-ORG"]),
                ([*place, "(", agency, ")"], [*place_tags, "O", "B-ORG", "O"]),
            ]
        )
        return replace_span(row, 0, 0, [*tokens, self.random.choice(["-", "--"])], [*tags, "O"])


def find_ordinary_uses(work: Path, large: NameList, counts: Counter[str]) -> Iterator[Row]:
    """Yield sentences in which a company's name is an ordinary word, as in "shell fragments".

    Where a noun follows the word, a copy also begins there, with a capital that means nothing.
    """
    names = [name[0] for name in large.names if len(name) == 1 and name[0].istitle()]
    words = pa.array({name.lower() for name in names if counts[name.lower()] >= MIN_ORDINARY_COUNT})
    texts = [work / f"text/{name}.parquet" for name in ("wiki", "books")]
    sentences = pa.concat_arrays([tokens_of(pq.read_table(path)) for path in texts])
    is_use = pc.is_in(sentences.flatten(), words)
    chosen = sentences.take(pc.list_parent_indices(sentences).filter(is_use)).to_pylist()
    uses = Counter(dict.fromkeys(words.to_pylist(), MAX_ORDINARY_USES))
    for tokens, parts in zip(chosen, streamtag.load("en-upos").tag(chosen), strict=True):
        at = next(at for at, token in enumerate(tokens) if token in uses)
        if uses[tokens[at]] > 0:
            uses[tokens[at]] -= 1
            row = {"tokens": tokens, "ner": ["O" if t == t.lower() else None for t in tokens]}
            yield row
            if parts[at + 1 : at + 2] == ["NOUN"]:
                yield from [replace_span(row, 0, at + 1, [tokens[at].title()], ["O"])] * 3


def write_table(path: Path, rows: list[Row]) -> None:
    columns = {name: [row[name] for row in rows] for name in ("tokens", "ner")}
    pq.write_table(pa.table(columns), path, row_group_size=20_000)


def read_gold(work: Path, copies: dict[str, int]) -> list[Row]:
    return [
        row | {"source": name}
        for name, count in copies.items()
        for row in read(work / f"gold/{name}-entities.jsonl") * count
    ]


def main(work: Path) -> None:
    columns = ["tokens", "ner", "certainty", "source"]
    silver = pq.read_table(work / "entities-labelled", columns=columns).to_pylist()
    large = NameList(work / "lists/large_organisations.txt")
    make_consistent(silver, large)
    augmenter = Augmenter(silver, work)
    files = {"gold": read_gold(work, GOLD), "silver": silver + read_gold(work, MORE_GOLD)}
    for rows in files.values():
        rows += [copy for row in rows for copy in augmenter.make_copies(row)]
    files["silver"] += find_ordinary_uses(work, large, augmenter.counts)
    for name, rows in files.items():
        augmenter.random.shuffle(rows)
        write_table(work / f"entities-{name}.parquet", rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

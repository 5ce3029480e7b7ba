"""The bundled entity models' scores by type, beside spaCy's, and their recall of large companies.

spaCy is scored if it is installed and `STREAMTAG_SPACY_MODEL` names a model or its folder.
"""

import gzip
import json
import os
import re
from collections import Counter
from collections.abc import Iterable

import pyarrow as pa
from harness import WORK, corpora, peer, print_table, run

import streamtag

Span = tuple[int, int, str]
Sentence = tuple[list[str], list[str | None]]  # tokens, and tags with None for one not scored

FILES = {"uner_ewt": "uner_ewt/test.iob2", "btc": "btc/test.conll", "masc": "more_ner/masc.tsv"}
NAME_TYPES = ("PER", "ORG", "LOC")
COMPANIES = re.compile(
    r"\b(Google|Microsoft|Apple|Amazon|IBM|Intel|Oracle|Sony|Samsung|Nokia|Yahoo|Boeing|Airbus"
    r"|Toyota|Volkswagen|Tesla|Pfizer|Facebook|Twitter|Disney|Walmart|Huawei|Cisco|Nissan|BP)\b"
)


def read_sentences(file: str) -> list[Sentence]:
    """Read a gold file. Handles and hashtags become one token, which is not scored."""
    sentences = []
    for block in re.split(r"\n\s*\n", (corpora() / file).read_text(encoding="utf-8")):
        rows = [line.split("\t") for line in block.split("\n") if "\t" in line]
        tokens, tags = [], []
        for word, tag in (row[1:3] if file.endswith("iob2") else row for row in rows):
            if file.startswith("btc") and tokens and tokens[-1] in ("@", "#"):
                tokens[-1], tags[-1] = tokens[-1] + word, None
            elif word.strip():
                tokens.append(word)
                tags.append(tag)
        if tokens:
            sentences.append((tokens, tags))
    return sentences


def find_gold_spans(tags: list[str | None]) -> list[Span]:
    spans: list[Span] = []
    for at, tag in enumerate(tags):
        if tag and tag[0] == "I" and spans and spans[-1][1:] == (at, tag[2:]):
            spans[-1] = (spans[-1][0], at + 1, tag[2:])
        elif tag and tag != "O":
            spans.append((at, at + 1, tag[2:]))
    return spans


def trim_spans(spans: Iterable[Span], sentence: Sentence) -> set[Span]:
    """Drop a leading "the" and a final "'s", on which conventions differ, and unscored spans."""
    tokens, tags = sentence
    return {
        (start + (tokens[start].lower() == "the"), end - (tokens[end - 1] == "'s"), kind)
        for start, end, kind in spans
        if None not in tags[start:end]
    }


def score_by_type(sentences: list[Sentence], found: list[list[Span]]) -> list[str]:
    """Return the F1 of all names, of each type of name, and of dates if both sides have any."""
    gold, given, right = Counter(), Counter(), Counter()
    for sentence, spans in zip(sentences, found, strict=True):
        wanted = trim_spans(find_gold_spans(sentence[1]), sentence)
        got = trim_spans(spans, sentence)
        for counts, chosen in ((gold, wanted), (given, got), (right, wanted & got)):
            counts.update(kind for *_, kind in chosen)
    return [
        f"{200 * sum(right[k] for k in kinds) / sum(gold[k] + given[k] for k in kinds):.1f}"
        if gold[kinds[0]] and given[kinds[0]]
        else ""
        for kinds in (NAME_TYPES, *([kind] for kind in (*NAME_TYPES, "DATE")))
    ]


def tag_sentences(model: str, tokens: list[list[str]]) -> list[list[Span]]:
    if model == "spaCy":
        (path := WORK / "sentences.json").write_text(json.dumps(tokens))
        return json.loads(
            run(peer("spacy_entities", os.environ["STREAMTAG_SPACY_MODEL"], path)).output
        )
    tagged = streamtag.load(model).tag_table(pa.table({"tokens": tokens}), spans=True)
    return [[(s["start"], s["end"], s["type"]) for s in row] for row in tagged["spans"].to_pylist()]


def print_scores() -> None:
    models = ["en-ner", "en-entities", *["spaCy"] * ("STREAMTAG_SPACY_MODEL" in os.environ)]
    rows = []
    for name, file in FILES.items():
        sentences = read_sentences(file)
        for model in models:
            found = tag_sentences(model, [tokens for tokens, _ in sentences])
            rows.append((name, model, *score_by_type(sentences, found)))
    print_table("Span F1 by type", ("File", "Model", "Names", *NAME_TYPES, "DATE"), rows)


def print_company_recall() -> None:
    """Count the mentions that lie in an ORG, in the news that no model learned from."""
    texts = []
    for path in sorted((corpora() / "news").glob("*.txt.gz")):
        with gzip.open(path, "rt", encoding="utf-8") as stream:
            texts += filter(COMPANIES.search, stream.read().split("\n")[19::20])
    titles = [re.sub(r"\b[a-z](?=[a-z]{3})", lambda letter: letter[0].upper(), t) for t in texts]
    rows = []
    for name, chosen in (("As written", texts), ("In Title Case", titles)):
        tagged = streamtag.load("en-ner").tag_table(pa.table({"text": chosen}), entities=True)
        is_found = [
            any(e["type"] == "ORG" and e["start"] <= mention.start() < e["end"] for e in entities)
            for text, entities in zip(chosen, tagged["entities"].to_pylist(), strict=True)
            for mention in COMPANIES.finditer(text)
        ]
        rows.append((name, len(is_found), f"{100 * sum(is_found) / len(is_found):.0f}"))
    print_table("25 large companies in held-out news", ("Text", "Mentions", "% in an ORG"), rows)


def main() -> None:
    print_scores()
    print_company_recall()


if __name__ == "__main__":
    main()

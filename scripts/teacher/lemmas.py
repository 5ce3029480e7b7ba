"""Gives en-upos and en-ptb a lemmatiser each, and leaves their tagging as it is.

    lemmas.py CORPORA MODEL_FOLDER WORK

The two files in MODEL_FOLDER are replaced. The lemmatisers learn from the treebank, and from the
words of unlabelled text, whose lemmas `english_lemmas.py` judges. WORK keeps those words' counts.
"""

import re
import sys
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from english_lemmas import IRREGULAR, TaggedText

import streamtag
from streamtag.core.strings import Strings
from streamtag.models.lemmas.lemmatiser import Lemmatiser
from streamtag.models.lexical_parts import attach_lexical_part
from streamtag.tagging.tagger import as_model
from streamtag.training.lemmas import build_lexicon, learn_lemmatiser

Triples = Counter[tuple[str, str, str]]  # word, tag, lemma

TREEBANK_COLUMNS = {"en-upos": 3, "en-ptb": 4}
TEXTS = ("wiki/*.txt.gz", "news/*.txt.gz", "books/*.txt")
SENTENCE_BREAKS = pa.array([*".!?:\"'(-\u201c\u201d\u2018\u2019"])
WORD = re.compile(r"[^\W\d_]{2,}(-[^\W\d_]+)*|\d*[A-Z][A-Z\d]*")
# The Penn Treebank tag as which a word with each open-class tag is judged.
OPEN_CLASSES = {"NOUN": "NN", "PROPN": "NNP", "VERB": "VBD", "ADJ": "JJ", "ADV": "RB"} | {
    tag: tag
    for tag in [
        "NN",
        "NNS",
        "NNP",
        "NNPS",
        "VB",
        "VBP",
        "VBZ",
        "VBD",
        "VBN",
        "VBG",
        "JJ",
        "JJR",
        "JJS",
        "RB",
        "RBR",
        "RBS",
    ]
}
COMMON = 12  # A word with this count is learned from. A rarer one is stored if it is guessed wrong.
COMMON_NAME = 40


def count_tagged_words(corpora: Path, models: Path, work: Path) -> pa.Table:
    """Return the count of each word with its two tags, at the start of a sentence and inside."""
    if not (work / "tagged-words.parquet").exists():
        taggers = [streamtag.load(models / f"{name}.model") for name in TREEBANK_COLUMNS]
        keys, parts = ["word", *TREEBANK_COLUMNS, "is_inside"], []
        for path in (path for pattern in TEXTS for path in sorted(corpora.glob(pattern))):
            with pa.input_stream(path) as stream:
                text = stream.read().decode()
            rows = pa.table({"text": text.split("\n" if path.suffix == ".gz" else "\n\n")})
            for batch in rows.to_batches(20_000):
                tagged = [tagger.tag_table(pa.table(batch), threads=1) for tagger in taggers]
                words = pc.list_flatten(tagged[0]["tokens"]).cast(pa.string())
                is_inside = np.roll(~pc.is_in(words, SENTENCE_BREAKS).to_numpy(), 1)
                tags = [pc.list_flatten(table["tags"]).cast(pa.string()) for table in tagged]
                tokens = pa.table([words, *tags, is_inside], keys)
                parts.append(tokens.group_by(keys).aggregate([([], "count_all")]))
        counts = pa.concat_tables(parts).group_by(keys).aggregate([("count_all", "sum")])
        work.mkdir(parents=True, exist_ok=True)
        pq.write_table(counts.rename_columns([*keys, "count"]), work / "tagged-words.parquet")
    return pq.read_table(work / "tagged-words.parquet")


def sum_counts(words: pa.Table, *keys: str) -> dict:
    sums = (
        words.group_by(keys).aggregate([("count", "sum")]).sort_by([(k, "ascending") for k in keys])
    )
    columns = (sums[key].to_pylist() for key in keys)
    return dict(zip(zip(*columns, strict=True), sums["count_sum"].to_pylist(), strict=True))


def read_treebank(path: Path, column: int) -> tuple[Triples, Triples]:
    """Return the treebank's triples, and those of them that mend a typo or spell out a word.

    A word that was typed in pieces has its lemma on the first piece, so those pieces are left out.
    """
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    rows = [row for row in rows if row[0].isdigit()]
    triples, mended = Triples(), Triples()
    for row, following in zip(rows, rows[1:] + rows[:1], strict=True):
        if "goeswith" not in (row[7], following[7]):
            triples[row[1], row[column], row[2]] += 1
            mended[row[1], row[column], row[2]] += "Typo=" in row[5] or "Abbr=" in row[5]
    return triples, +mended


def judge_words(counts: dict[tuple[str, str], int], text: TaggedText) -> Triples:
    """Return the text's open-class words that have a clear lemma, with a few that it may lack."""
    tags = {tag for _, tag in counts}
    more = {
        (word, tag): 1
        for kind, inflected in (("NN", {"NOUN", "NNS"}), ("VB", {"VERB", "VBD", "VBN"}))
        for word, tag in product(IRREGULAR[kind], sorted(inflected & tags))
    }

    counts = more | {pair: count for pair, count in counts.items() if text.count(pair[0]) > 1}
    judged = (
        ((word, tag, text.find_lemma(word, OPEN_CLASSES[tag])), count)
        for (word, tag), count in counts.items()
        if tag in OPEN_CLASSES and WORD.fullmatch(word)
    )
    return Triples({triple: count for triple, count in judged if triple[2]})


def drop_accidents(gold: Triples, mended: Triples, silver: Triples) -> Triples:
    """Drop the treebank's slips, and its corrections of what are mostly real words."""
    judged = {(word, tag): (lemma, count) for (word, tag, lemma), count in silver.items()}

    def is_accident(word: str, tag: str, lemma: str) -> bool:
        other, count = judged.get((word, tag), (lemma, 0))
        if len(word) <= 2 and (word, tag, lemma) in mended and tag in ("NOUN", "NN"):
            return True  # such as "b" for "benefit"
        if lemma in (word, other) or count < COMMON * gold[word, tag, lemma]:
            return False
        lost_capitals = lemma == other.lower()  # as in "ceo" or "bosnian"
        return lost_capitals or gold[word, tag, lemma] <= 2 or (word, tag, lemma) in mended

    return Triples({triple: count for triple, count in gold.items() if not is_accident(*triple)})


def learn(gold: Triples, silver: Triples, tags: tuple[str, ...]) -> Lemmatiser:
    """Learn from the treebank and the common silver words, and store the rest as needed."""
    in_gold = {(word, tag) for word, tag, _ in gold}
    rare = [triple for triple in silver if triple[:2] not in in_gold]
    known = dict(gold)
    for word, tag, lemma in rare:
        is_name = OPEN_CLASSES[tag] == "NNP" and not word.endswith("s")
        if silver[word, tag, lemma] >= (COMMON_NAME if is_name else COMMON):
            known[word, tag, lemma] = 0
    lemmatiser = learn_lemmatiser(known, tags)
    words = Strings.from_texts(word for word, _, _ in rare)
    tag_ids = np.array([tags.index(tag) for _, tag, _ in rare])
    for _ in range(2):  # New entries change a few other guesses.
        guesses = lemmatiser.find_lemmas(words, tag_ids).to_list()
        known |= {
            triple: 0 for triple, guess in zip(rare, guesses, strict=True) if guess != triple[2]
        }
        lemmatiser = replace(lemmatiser, lexicon=build_lexicon(known, tags, lemmatiser.alphabet))
    return lemmatiser


def main(corpora: Path, models: Path, work: Path) -> None:
    words = count_tagged_words(corpora, models, work)
    text = TaggedText(sum_counts(words, "word", "en-ptb", "is_inside"))
    for name, column in TREEBANK_COLUMNS.items():
        tagger = streamtag.load(models / f"{name}.model")
        silver = judge_words(sum_counts(words, "word", name), text)
        gold = drop_accidents(*read_treebank(corpora / "ewt/train.conllu", column), silver)
        lemmatiser = learn(gold, silver, tagger.tags)
        attach_lexical_part(as_model(tagger), "lemmas", lemmatiser.to_stored())
        tagger.save(models / f"{name}.model")
        print(f"{name} knows {lemmatiser.lexicon.words.size:,} tagged words", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

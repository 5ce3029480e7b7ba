"""Gives en-upos a morphology model, and leaves its tagging and its lemmatiser as they are.

    morphology.py CORPORA MODEL_FOLDER

MODEL_FOLDER holds en-upos.model, which is replaced, and en-ptb.model. Penn Treebank tags tell a
verb's form and a name's number, so a model that sees those of en-ptb labels some text. The model
for en-upos learns from that text and from the treebank.
"""

import random
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

import streamtag
from streamtag.core.arrays import from_arrow, lengths_to_offsets
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.models.file_format import pack_model
from streamtag.models.lexical_parts import attach_lexical_part
from streamtag.models.morphology.model import MorphologyModel
from streamtag.models.stored_data import StoredData
from streamtag.tagging.tagger import as_model
from streamtag.training.morphology.learner import MorphologyLearner
from streamtag.training.morphology.templates import TEMPLATES

Column = Sequence[Sequence[str | None]]  # a value for each token of each sentence

SILVER_TOKENS = {"news/*.txt.gz": 700_000, "books/*.txt": 600_000, "wiki/*.txt.gz": 300_000}
GOLD_REPEATS, PASSES = 4, 3
MAX_BYTES = 1_950_000
CLEAR_LEAD = 4.5  # With so much text, this loses nothing, and few tokens need their context.
RARE_FEATURES = ("Typo=", "Abbr=", "Style=", "Foreign=")
# English has few endings, so spelling needs fewer templates than usual, and syntax needs more.
SPARED = ("prefix", "suffix5", "suffix6", "suffix2[-1]", "suffix2[1]", "guess[right]")
ENGLISH_TEMPLATES = [
    *(text for text in TEMPLATES if " " in text and not any(atom in text for atom in SPARED)),
    "tag[0]",
    "tag[0] lower[-1] tag[-2]",
    "tag[0] cluster20[-2] tag[-1]",
    "tag[0] cluster20[0] tag[-1] tag[1]",
]


def read_treebank(path: Path) -> list[list[list[str]]]:
    """Return the words, the UPOS, the XPOS and the bundles, each as a list of sentences."""
    blocks = [block.splitlines() for block in path.read_text().strip().split("\n\n")]
    rows = [[line.split("\t") for line in block] for block in blocks]
    return [[[row[n] for row in block if row[0].isdigit()] for block in rows] for n in (1, 3, 4, 5)]


def drop_accidents(words: Column, tags: Column, bundles: Column) -> Column:
    """Keep RARE_FEATURES only for words that have them more than once, and not very seldom.

    A model cannot find typos, and would learn to mark any rare word as one.
    """
    sentences = [list(zip(*row, strict=True)) for row in zip(words, tags, bundles, strict=True)]
    counts: Counter[tuple] = Counter()
    for word, tag, bundle in (token for sentence in sentences for token in sentence):
        counts.update((word.lower(), tag, part) for part in ["", *bundle.split("|")])

    def clean(word: str, tag: str, bundle: str) -> str:
        least = max(2, 0.03 * counts[word.lower(), tag, ""])
        return "|".join(
            part
            for part in bundle.split("|")
            if not part.startswith(RARE_FEATURES) or counts[word.lower(), tag, part] >= least
        )

    return [[clean(*token) or "_" for token in sentence] for sentence in sentences]


def sample_text(corpora: Path, tagger: streamtag.Tagger) -> Iterator[list[str]]:
    """Yield the sentences of random paragraphs, with about SILVER_TOKENS from each source."""
    for pattern, tokens in SILVER_TOKENS.items():
        paragraphs = []
        for path in sorted(corpora.glob(pattern)):
            with pa.input_stream(path) as stream:
                paragraphs += stream.read().decode().split("\n" if path.suffix == ".gz" else "\n\n")
        share = 5 * tokens / sum(map(len, paragraphs))  # A token has about five characters.
        chosen = random.Random(0).sample(paragraphs, int(share * len(paragraphs)))
        table = tagger.tag_table(pa.table({"text": chosen}), threads=1)
        for row in table.select(["tokens", "sentence_starts"]).to_pylist():
            bounds = [*row["sentence_starts"], len(row["tokens"])]
            yield from (row["tokens"][start:end] for start, end in pairwise(bounds))


def encode(column: Column) -> DictColumn:
    encoded = pa.array(column, pa.list_(pa.string())).flatten().dictionary_encode()
    ids = from_arrow(encoded.indices.fill_null(-1))
    return DictColumn(Strings.from_arrow(encoded.dictionary), ids)


def to_sentences(words: Column) -> Sentences:
    return Sentences(encode(words), lengths_to_offsets(np.array(list(map(len, words)))))


def predict(model: MorphologyModel, tagger: streamtag.Tagger, words: Column) -> Column:
    """Return the bundles that `model` gives the words, with the tags of `tagger`."""
    tags, sentences = encode(tagger.tag(words)), to_sentences(words)
    ids = tags.map_ids(np.array([tagger.tags.index(tag) for tag in tags.values.to_list()]))
    bundles = model.predict(sentences, ids)
    flat = np.array(bundles.values.to_list(), object)[bundles.ids].tolist()
    return [flat[start:end] for start, end in pairwise(sentences.offsets)]


def learn(
    learner: MorphologyLearner, tagger: streamtag.Tagger, words: Column, *labels: Column
) -> MorphologyModel:
    learner.add(to_sentences(words), *map(encode, labels))
    return learner.finish(as_model(tagger))


def shrink(stored: StoredData) -> StoredData:
    """Drop the smallest weights until the model fits in MAX_BYTES."""
    while len(pack_model(stored)) > MAX_BYTES:
        sizes = np.abs(stored.arrays["weights"])
        stored.arrays["weights"] = stored.arrays["weights"] * (sizes > sizes[sizes > 0].min())
    return stored


def report(name: str, model: MorphologyModel, tagger: streamtag.Tagger, corpora: Path) -> None:
    words, *_, gold = read_treebank(corpora / "ewt/dev.conllu")
    accuracy = np.mean(np.concatenate(predict(model, tagger, words)) == np.concatenate(gold))
    print(f"{name}: {100 * accuracy:.2f} on the dev set", flush=True)


def main(corpora: Path, models: Path) -> None:
    en_upos, en_ptb = (streamtag.load(models / f"en-{name}.model") for name in ("upos", "ptb"))
    words, upos, xpos, bundles = read_treebank(corpora / "ewt/train.conllu")
    bundles = drop_accidents(words, upos, bundles)
    teacher = learn(MorphologyLearner(ENGLISH_TEMPLATES), en_ptb, words, xpos, bundles)
    report("the teacher", teacher, en_ptb, corpora)

    gold = list(zip(words, upos, bundles, strict=True))
    valid = {pair for _, *labels in gold for pair in zip(*labels, strict=True)}
    text = list(sample_text(corpora, en_upos))
    # Where the two taggers disagree, the bundle may not suit the tag, and is left unlabelled.
    silver = [
        (tokens, tags, [pair[1] if pair in valid else None for pair in zip(tags, row, strict=True)])
        for tokens, tags, row in zip(
            text, en_upos.tag(text), predict(teacher, en_ptb, text), strict=True
        )
    ]
    mixed = gold * GOLD_REPEATS + silver
    random.Random(0).shuffle(mixed)
    model = learn(MorphologyLearner(ENGLISH_TEMPLATES, PASSES), en_upos, *zip(*mixed, strict=True))
    stored = shrink(model.to_stored())
    stored.header["clear_lead"] = CLEAR_LEAD
    report("en-upos", MorphologyModel.from_stored(stored, as_model(en_upos)), en_upos, corpora)
    attach_lexical_part(as_model(en_upos), "morphology", stored)
    en_upos.save(models / "en-upos.model")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

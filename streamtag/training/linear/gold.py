"""Reads the gold corpus: counts it, bins its columns of numbers, and numbers its features."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from streamtag.core.errors import UsageError
from streamtag.core.progress import progress
from streamtag.core.sentences import Coded, Sentences
from streamtag.features.bins import NumberSample
from streamtag.tagging.corpus import Corpus
from streamtag.training.counting import Counter, Totals, count
from streamtag.training.linear.examples import BLOCK_TOKENS, Examples
from streamtag.training.linear.recasing import with_recased
from streamtag.training.options import TrainOptions
from streamtag.training.spool import SentenceSpool, Spool


def read_gold(corpus: Corpus, examples: Examples, options: TrainOptions, weight: int) -> Totals:
    """Each occurrence of a feature counts `weight` times."""
    counter, columns = Counter(), examples.index.columns
    random = np.random.default_rng([options.seed, 2])  # apart from the learner's

    def parts() -> Iterator[Sentences]:
        with progress("reading") as bar:
            for sentences in corpus.sentences(columns, fully_labelled=options.kind != "crf"):
                _refuse_answers(corpus, sentences, columns)
                counter.add(count(sentences))
                yield sentences
                bar.advance(sentences.token_count, corpus.fraction)

    with ExitStack() as stack:
        gold = parts()
        if columns and options.init is None:
            gold = _after_binning(gold, examples, stack.enter_context(Spool()))
        examples.read((with_recased(part, options.recase, random) for part in gold), weight)
    return counter.totals(corpus)


def _after_binning(
    parts: Iterator[Sentences], examples: Examples, spool: Spool
) -> Iterator[Sentences]:
    """The same sentences, once all are read: a sorted file's first rows give no quantiles."""
    waiting, features = SentenceSpool(spool, BLOCK_TOKENS), examples.features
    samples = {name: NumberSample() for name in features.index.columns}
    for sentences in parts:
        waiting.append(sentences)
        for name, sample in samples.items():
            sample.add(sentences.columns[name])
    bins = {
        name: edges for name, sample in samples.items() if (edges := sample.edges()) is not None
    }
    features.resources = replace(features.resources, bins=bins)
    return map(waiting.__getitem__, range(len(waiting)))


def _refuse_answers(corpus: Corpus, sentences: Sentences, columns: Mapping[str, str]) -> None:
    """A model that reads the answers scores 100%, and is of no use without them."""
    assert sentences.tags is not None
    for name, template in columns.items():
        # Text formats call their tags `tags`, but a table may have other tags under that name.
        if name == corpus.tag_origin or (
            name == "tags" and _agree(sentences.columns[name], sentences.tags)
        ):
            raise UsageError(
                f"{corpus.name}: {template} reads column {name}, which holds the tags to learn; "
                "leave it out of --features and --feature-column, or name another --tag-column"
            )


def _agree(one: Coded, other: Coded) -> bool:
    return np.array_equal(one.ids, other.ids) and one.values.to_list() == other.values.to_list()

"""Trains a CRF, MEMM, structured SVM or averaged perceptron."""

import itertools
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import UsageError
from streamtag.core.progress import progress
from streamtag.core.strings import Strings
from streamtag.core.threads import read_ahead
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.index import FeatureIndex
from streamtag.features.sources import Resources
from streamtag.features.templates import load_templates
from streamtag.models.base import About, Model
from streamtag.models.linear.model import LinearModel
from streamtag.models.linear.stored_features import restore_features, store_features
from streamtag.models.spans import split_tags
from streamtag.tagging.corpus import Corpus
from streamtag.training.counting import Totals
from streamtag.training.linear.examples import Examples
from streamtag.training.linear.learner import Learner, Settings, without_idle_features
from streamtag.training.options import TrainOptions
from streamtag.training.spool import Spool
from streamtag.training.stopping import iterate

_DEFAULTS = {
    "crf": Settings(iterations=20, rate=0.2, l1=0.003, l2=0.0, miss_cost=2.0),
    "memm": Settings(iterations=20, rate=0.2, l1=0.003, l2=0.0, miss_cost=2.0),
    "svm": Settings(iterations=10, rate=0.05, l1=0.0, l2=0.0, miss_cost=2.0),
    "perceptron": Settings(iterations=10, rate=1.0, l1=0.0, l2=0.0, miss_cost=2.0),
}
_ITERATIONS_WITH_DEV = 40


def train_linear(corpus: Corpus, options: TrainOptions) -> Model:
    start = _starting_model(options)
    order = options.order or (start.chain.order if start else 1)
    if order == 2 and options.kind != "memm":
        raise UsageError(f"a {options.kind} model has order 1; use --kind memm or hmm for order 2")
    settings = _settings(options)
    index, resources, training = _features(corpus, options, start, order)
    dev = None if options.dev is None else options.dev.labelled_sentences(index.columns)

    with Spool() as spool:
        examples = Examples(index, resources, spool)
        examples.read(corpus, fully_labelled=options.kind != "crf")
        totals = examples.counter.totals(corpus)
        training |= {"min_count": options.min_count or 1, "seed": options.seed}
        about = _about(totals, corpus, options.kind, start, training)
        tags = Vocabulary(Strings.of(about.tags))
        examples.finish(training["min_count"], tags)
        words = Vocabulary(start.words if start else None)
        words.add(totals.words.words)
        if options.classifier is not None:
            from streamtag.training.linear.classifier import fit_classifier

            return fit_classifier(
                options.classifier, about, examples, resources, words.strings, order
            )

        pairs = _tag_pairs(totals, tags, start) if order == 2 else None
        learner = Learner(
            about,
            examples.index,
            pairs,
            training["transitions"],
            settings,
            options.seed,
        )
        if start:
            learner.start_from(start, examples.new_ids, _numbers(tags, start.about.tags))
        losses = _passes(learner, examples, settings.iterations, options.threads)

        def snapshot() -> LinearModel:
            return LinearModel(about, examples.index, resources, words.strings, learner.rounded())

        model, record = iterate(losses.__next__, snapshot, settings.iterations, dev)
        losses.close()
    index, weights = without_idle_features(model.index, model.weights, tags.size)
    about = replace(about, training=about.training | settings._asdict() | record)
    return LinearModel(about, index, resources, words.strings, weights)


def _passes(
    learner: Learner, examples: Examples, iterations: int, threads: int | None
) -> Generator[float, None, None]:
    """The loss a token of each pass. Updates are sequential; a second thread fetches the blocks."""
    orders = [learner.random.permutation(len(examples)) for _ in range(iterations)]
    blocks = read_ahead(examples.blocks(np.concatenate(orders)), threads)
    with progress("training") as bar, closing(blocks):
        for iteration in range(iterations):
            loss = tokens = 0.0
            for done, block in enumerate(itertools.islice(blocks, len(examples)), 1):
                loss, tokens = loss + learner.learn(block), tokens + len(block.tags)
                bar.advance(len(block.tags), (iteration + done / len(examples)) / iterations)
            learner.regularise()
            yield loss / tokens


def _settings(options: TrainOptions) -> Settings:
    given = {name: getattr(options, name) for name in ("iterations", "l1", "l2")}
    given = {name: value for name, value in given.items() if value is not None}
    if options.classifier is not None and (given or options.dev or options.init):
        raise UsageError(
            "a classifier trains in its own way; leave out dev, init, iterations, l1 and l2"
        )
    if options.kind == "perceptron" and (options.l1 or options.l2):
        raise UsageError(
            "the perceptron is regularised by averaging; leave out --l1 and --l2, or use --kind svm"
        )
    defaults = _DEFAULTS[options.kind]
    if options.dev is not None:
        defaults = defaults._replace(iterations=_ITERATIONS_WITH_DEV)
    return defaults._replace(
        **{name: type(getattr(defaults, name))(value) for name, value in given.items()}
    )


def _starting_model(options: TrainOptions) -> LinearModel | None:
    if options.init is None:
        return None
    model = options.init._model
    if not isinstance(model, LinearModel):
        raise UsageError(
            f"--init is a {model.about.kind} model; give a crf, memm, svm or perceptron"
        )
    if options.features or options.gazetteers or options.clusters or options.feature_columns:
        raise UsageError(
            "--init keeps the model's own templates, gazetteers and clusters; "
            "leave those options out"
        )
    if (options.order or 2) < model.chain.order:
        raise UsageError("--init has order 2; continue it with --kind memm --order 2")
    return model


def _features(
    corpus: Corpus, options: TrainOptions, start: LinearModel | None, order: int
) -> tuple[FeatureIndex, Resources, dict]:
    """An index to grow, what it looks words up in, and what to record of them."""
    if start:
        index, resources = restore_features(store_features(start.index, start.resources))  # a copy
        training = start.about.training
        return (
            index,
            resources,
            {
                "features": training.get("features"),
                "transitions": training.get("transitions", True),
            },
        )
    resources = Resources.read(options.gazetteers, options.clusters)
    features = options.features or _preset_for(corpus.peek_tags(options.feature_columns))
    templates, has_transitions = load_templates(features, resources, options.feature_columns, order)
    return (
        FeatureIndex(templates),
        resources,
        {"features": Path(features).name, "transitions": has_transitions},
    )


def _preset_for(tags: list[str]) -> str:
    span_tags = split_tags(tags)
    if span_tags is None:
        return "ner" if tags == ["O"] else "pos"
    return "ner" if any(span_tags.names) or "O" in tags else "segment"


def _about(
    totals: Totals, corpus: Corpus, kind: str, start: LinearModel | None, training: dict
) -> About:
    about = totals.about(kind, corpus, **training)
    if start is None:
        return about
    tags = tuple(sorted({*about.tags, *start.about.tags}))
    scheme = (start.about.scheme or about.scheme) if split_tags(tags) else None
    return replace(
        about, tags=tags, scheme=scheme, tag_column=about.tag_column or start.about.tag_column
    )


def _numbers(tags: Vocabulary, names: tuple[str, ...]) -> Array:
    """The number of each name, and then that of START."""
    return np.append(tags.find(Strings.of(names)), tags.size)


def _tag_pairs(totals: Totals, tags: Vocabulary, start: LinearModel | None) -> Array:
    pairs = [_numbers(tags, totals.tags)[totals.trigrams[:, :2]]]
    if start and start.weights.pairs is not None:
        pairs.append(_numbers(tags, start.about.tags)[start.weights.pairs])
    return np.unique(np.concatenate(pairs), axis=0).astype(np.int32)

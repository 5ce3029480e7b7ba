"""The public `train`, which checks the options, opens the data and calls the kind's trainer."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal

from streamtag.core.api_types import (
    CorpusSource,
    InputFormat,
    Markup,
    ModelKind,
    OnError,
    Scheme,
    Smoothing,
    UnknownWordMethod,
)
from streamtag.core.arguments import build_options
from streamtag.core.boundary import api_boundary
from streamtag.core.errors import UsageError, check_choice
from streamtag.core.files import PathLike, list_paths
from streamtag.core.messages import Option, Phrase
from streamtag.features.gazetteer import name_gazetteers
from streamtag.formats.batches.batch import ReadOptions
from streamtag.models.base import Model
from streamtag.models.file_format import LEXICAL_PARTS
from streamtag.models.scheme_detection import parse_scheme_name
from streamtag.models.value_model import ValueModel, refuse_value_model
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.tagger import Tagger, as_model
from streamtag.tokeniser.learned.learner import TokeniserLearner
from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser
from streamtag.training.data_summary import (
    TRAINING_ROLE,
    BadRecordCounter,
    DataSummary,
    handle_bad_records,
)
from streamtag.training.lexical_parts import LexicalLearner
from streamtag.training.linear.train import train_linear
from streamtag.training.options import TrainOptions
from streamtag.training.rules.train import train_brill, train_rules
from streamtag.training.skip_chain import train_skip_chain
from streamtag.training.supervised_hmm import train_baseline, train_hmm

_COMMON = ("kind", "scheme", "seed", "threads")
_FEATURES = ("features", "gazetteers", "feature_columns", "clusters", "min_count")
_LINEAR = ("order", "dev", "init", "iterations", "silver", "recase", "l1", "l2", *_FEATURES)
_HMM = ("order", "smoothing", "add_k", "interpolation", "unknown", "clusters", "scheduler")


def train_neural(corpus: Corpus, options: TrainOptions) -> Model:
    """Call the neural trainer, which is imported only here because PyTorch is an extra."""
    from streamtag.training.neural import train

    return train.train_neural(corpus, options)


# Each kind's trainer and the options that it takes. Only `rules` can do without a corpus.
_TRAINERS: dict[str, tuple[Callable[[Any, TrainOptions], Model], tuple[str, ...]]] = {
    "crf": (train_linear, _LINEAR),
    "skip-chain": (train_skip_chain, _LINEAR),
    "memm": (train_linear, (*_LINEAR, "classifier")),
    "hmm": (train_hmm, _HMM),
    "baseline": (train_baseline, ("scheduler",)),
    "svm": (train_linear, _LINEAR),
    "perceptron": (train_linear, _LINEAR),
    "brill": (train_brill, ("init", "iterations", "min_count")),
    "rules": (train_rules, ("init", "rules", "dictionary")),
    "neural": (train_neural, ("dev", "iterations", "vectors")),
}


@api_boundary
def train(
    data: CorpusSource | None = None,
    kind: ModelKind = "crf",
    *,
    dev: CorpusSource | None = None,
    silver: CorpusSource | None = None,
    init: Tagger | PathLike | None = None,
    order: Literal[1, 2] | None = None,
    iterations: int | None = None,
    recase: float | None = None,
    scheme: Scheme | None = None,
    tokeniser: bool = True,
    lemmas: bool = True,
    morphology: bool = True,
    features: Literal["pos", "ner", "segment"] | PathLike | None = None,
    gazetteers: Mapping[str, PathLike] | Sequence[PathLike] = (),
    feature_columns: Sequence[str] = (),
    clusters: PathLike | None = None,
    min_count: int | None = None,
    l1: float | None = None,
    l2: float | None = None,
    classifier: Any = None,
    smoothing: Smoothing | None = None,
    add_k: float | None = None,
    interpolation: Sequence[float] = (),
    unknown: UnknownWordMethod | None = None,
    rules: PathLike | None = None,
    dictionary: PathLike | None = None,
    vectors: PathLike | None = None,
    format: InputFormat | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    text_column: str | None = None,
    sentence_column: str | None = None,
    tag_names: str | Sequence[str] | None = None,
    encoding: str | None = None,
    no_header: bool = False,
    markup: Markup | None = None,
    on_error: OnError = "stop",
    rejected: PathLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Tagger:
    """Train a model on labelled sentences, as `streamtag train` does.

    A summary of the data is logged to the logger "streamtag" at the level INFO. An option that does
    not apply to the `kind` is an error.

    Args:
        data: Files, folders, globs or URIs; an Arrow, Polars or pandas table or a Hugging Face
            dataset; or (tokens, tags) pairs. Only "rules" can do without.
        kind: The kind of model. The linear ones are "crf", "skip-chain", "memm", "svm" and
            "perceptron".
        dev: Labelled data for early stopping. The iteration that scores best on it is kept.
        silver: Machine-labelled data that a linear model learns from besides `data`.
        init: A model to go on training from, or for "brill" and "rules" one to correct.
        order: How many previous tags the model sees. The default is 2 for an HMM, and otherwise 1.
        iterations: The most passes over the data, or for "brill" the most rules. The default
            depends on the kind.
        recase: The share of sentences to learn in lower, title or upper case as well.
        scheme: How the tags mark spans. By default it is found from the data.
        tokeniser: Also learn a tokeniser, if the data is CoNLL-U with `# text` lines.
        lemmas: Also learn lemmas, if the data is CoNLL-U with LEMMA or has a column `lemmas`.
        morphology: Also learn morphology, if the data is CoNLL-U with FEATS or has a column
            `morphology`.
        features: A preset of feature templates, or a file of them. By default the tag set decides.
        gazetteers: Files of names to use as features, as a list or as a dict by gazetteer name.
        feature_columns: Columns with a value for each token, to use as features.
        clusters: A file of word clusters from `streamtag cluster`.
        min_count: Drop the features that occur less often, or for "brill" the rules that gain less.
        l1: The L1 penalty. A larger one gives a smaller model.
        l2: The L2 penalty.
        classifier: For "memm", an object with `fit` and `predict_proba` to use in place of logistic
            regression. Such a model can be pickled, but not saved.
        smoothing: How an HMM smooths its transitions, by default with "interpolation".
        add_k: The count that "add-k" smoothing adds, 0.1 by default.
        interpolation: The weights of "interpolation", the longest n-gram's first. By default they
            are set by deleted interpolation.
        unknown: How an HMM guesses rare words: by "suffix", the default, or by spelling "classes".
        rules: For "rules", the rule file.
        dictionary: For "rules", a file of each word's candidate tags.
        vectors: For "neural", a text file of pretrained word vectors.
        format: The format of the inputs. By default it is found from each file's name and content.
        token_column: The column of tokens: a name, or a number from 1 for CoNLL columns. By default
            it is found by its name and content.
        tag_column: The column of tags: a name, "upos" or "xpos" for CoNLL-U, a number from 1 for
            CoNLL columns, or the field with an annotation tool's spans.
        text_column: The column of raw text, where the labels are spans of characters.
        sentence_column: The column of sentence ids in a table that has a row for each token.
        tag_names: The names of the integer tags 0, 1 and so on, as a list or with commas.
        encoding: The encoding of text files, such as "cp1252". The default is UTF-8 or UTF-16.
        no_header: A CSV or TSV input has no header. Its columns are named "1", "2" and so on.
        markup: With "html", the tags, comments, scripts and styles of raw text are not tokens, and
            block tags end sentences. Offsets still count the original text. That is the default for
            `.html` and `.htm` files.
        on_error: Whether to stop at a bad record or to skip it.
        rejected: The JSON Lines file for skipped records. Without one, each is logged as a warning.
        seed: The random seed. The same seed gives the same model.
        threads: How many threads to use, by default one for each core. Results do not depend on it.
        scheduler: The address of a Dask scheduler, whose workers then count for an HMM or a
            baseline.

    Returns:
        The trained model, which `Tagger.save` writes to a file.

    Raises:
        StreamtagError: The data cannot be read, has a bad record or has no tags, or an option does
            not apply or is out of range.

    Example:
        >>> import streamtag
        >>> pairs = [(["dogs", "bark"], ["NOUN", "VERB"]), (["cats", "purr"], ["NOUN", "VERB"])]
        >>> streamtag.train(pairs, kind="crf").tag([["cats", "bark"]])
        [['NOUN', 'VERB']]
    """
    arguments = {name: value for name, value in locals().items() if value is not None}
    _check_options(kind, arguments)
    if data is None and kind != "rules":
        raise UsageError("there is nothing to train on", "name an input")
    initial = None if init is None else as_model(init)
    if isinstance(initial, ValueModel):
        refuse_value_model()
    options = build_options(
        TrainOptions,
        arguments,
        init=initial,
        scheme=parse_scheme_name(scheme) or (initial.metadata.scheme if initial else None),
        gazetteers=name_gazetteers(gazetteers),
        dev=None,  # these two are set below, once they are open
        silver=None,
    )
    trainer, _ = _TRAINERS[kind]
    inherited = initial.tokeniser if initial and tokeniser else None
    lexical = LexicalLearner([name for name in LEXICAL_PARTS if arguments.get(name, True)])
    if data is None:
        model = _attach_tokeniser(trainer(None, options), inherited)
        lexical.finish(model, options)
        return Tagger(model)

    with handle_bad_records(on_error, rejected) as skipped:
        reading = _build_read_options(arguments, initial, skipped)
        learner = TokeniserLearner() if tokeniser else None
        sources = {TRAINING_ROLE: data, "dev": dev, "silver": silver}
        corpora = _open_corpora(sources, reading, options, learner, lexical, skipped)
        options = replace(options, dev=corpora.get("dev"), silver=corpora.get("silver"))
        model = trainer(corpora[TRAINING_ROLE], options)
        if learner and not model.metadata.segments:
            _attach_tokeniser(model, learner.finish(inherited, has_init=initial is not None))
        if not model.metadata.segments:
            lexical.finish(model, options)
        return Tagger(model)


def _attach_tokeniser(model: Model, tokeniser: LearnedTokeniser | None) -> Model:
    """Give `model` its tokeniser, and drop its cached file, which lacks that."""
    model.tokeniser, model.file_bytes = tokeniser, None
    return model


def _check_options(kind: str, arguments: Mapping[str, Any]) -> None:
    """Raise a `UsageError` for an unknown kind, or for an option that the kind does not take."""
    check_choice("kind", kind, list(_TRAINERS))
    _, accepted = _TRAINERS[kind]
    for name in (field.name for field in fields(TrainOptions)):
        value = arguments.get(name, ())
        is_empty = isinstance(value, tuple | list | dict) and not value
        if not is_empty and name not in (*_COMMON, *accepted):
            raise UsageError(
                Phrase(Option(name), " does not apply to ", Option("kind", kind)), "leave it out"
            )


def _build_read_options(
    arguments: Mapping[str, Any], init: Model | None, skipped: BadRecordCounter | None
) -> ReadOptions:
    """Build the options for labelled data, which prefer the columns that `init` learned from."""
    reading = ReadOptions.from_arguments(arguments, labelled=True, on_bad=skipped)
    if init is None:
        return reading
    return replace(
        reading,
        tag_names=reading.tag_names or init.metadata.tag_names,
        model_tag_column=init.metadata.tag_column,
        model_token_column=init.metadata.token_column,
        model_tags=init.metadata.tags,
    )


def _open_corpora(
    sources: Mapping[str, Any],
    reading: ReadOptions,
    options: TrainOptions,
    learner: TokeniserLearner | None,
    lexical: LexicalLearner,
    skipped: BadRecordCounter | None,
) -> dict[str, Corpus]:
    """Open the training, dev and silver data that is given. Each is summarised once it is read."""
    if init := options.init:  # the text must look as that model expects it
        may_segment, plain_forms = init.metadata.segments, init.metadata.plain_forms
    else:
        may_segment = os.fspath(options.features or "") == "segment"
        plain_forms = options.kind != "rules"  # hand-written rules name words as they are written
    roles = [role for role, data in sources.items() if data is not None]
    summary = DataSummary(roles, skipped)
    others = (path for role in ("dev", "silver") for path in list_paths(sources.get(role)))
    reading = replace(reading, other_inputs=tuple(others))
    samples = {TRAINING_ROLE: lexical.sample, "dev": lexical.dev_sample}
    return {
        role: Corpus(
            sources[role],
            _derive_silver_options(reading)
            if role == "silver"
            else replace(reading, is_dev_set=role == "dev"),
            may_segment=may_segment,
            tokeniser=init.tokeniser if init and learner else None,
            tokeniser_learner=learner if role == TRAINING_ROLE else None,
            lexical_sample=samples.get(role),
            plain_forms=plain_forms,
            named_scheme=options.scheme,
            on_read=partial(summary.report, role),
        )
        for role in roles
    }


def _derive_silver_options(gold: ReadOptions) -> ReadOptions:
    """Return the options for silver data, for which the gold data's columns are only preferred.

    Another program wrote that data, so it may have another format and other column names.
    """
    return ReadOptions(
        labelled=True,
        tag_names=gold.tag_names,
        model_tag_column=gold.tag_column or gold.model_tag_column,
        model_token_column=gold.token_column or gold.model_token_column,
        on_bad=gold.on_bad,
    )

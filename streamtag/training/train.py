"""Training of any kind: checks the options and calls the kind's trainer."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from streamtag.core.errors import UsageError, check_choice
from streamtag.core.files import PathLike
from streamtag.features.gazetteer import named_gazetteers
from streamtag.formats.batches.batch import ReadOptions
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.tagger import Tagger, as_tagger
from streamtag.training.options import TrainOptions, flag

_ALWAYS = "kind seed threads"
_LINEAR = "order dev init iterations features gazetteers feature_columns clusters min_count l1 l2"
# Each kind's trainer, `(Corpus, TrainOptions) -> Model`, and the options that it takes.
_TRAINERS = {
    "crf": ("linear.train.train_linear", _LINEAR),
    "memm": ("linear.train.train_linear", f"{_LINEAR} classifier"),
    "hmm": ("hmm.train_hmm", "order smoothing add_k interpolation unknown clusters scheduler"),
    "baseline": ("hmm.train_baseline", "scheduler"),
    "svm": ("linear.train.train_linear", _LINEAR),
    "perceptron": ("linear.train.train_linear", _LINEAR),
    "brill": ("rules.train.train_brill", "init iterations min_count"),
    "rules": ("rules.train.train_rules", "init rules dictionary"),
    "neural": ("neural.train.train_neural", "dev iterations vectors"),
}


def train(
    data: Any = None,
    kind: str = "crf",
    *,
    dev: Any = None,
    init: Tagger | PathLike | None = None,
    gazetteers: Mapping[str, PathLike] | Sequence[PathLike] = (),
    format: str | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    sentence_column: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Tagger:
    """Train on files, a table or (tokens, tags) pairs.

    The options are those of `streamtag train`, with underscores: order, seed, threads, iterations,
    features, feature_columns, clusters, min_count, l1, l2, smoothing, add_k,
    interpolation, unknown, scheduler, rules, dictionary, vectors; and, for a MEMM, classifier.
    """
    check_choice("kind", kind, list(_TRAINERS))
    trainer, accepted = _TRAINERS[kind]
    for name in options:
        check_choice("option", name, [field.name for field in fields(TrainOptions)])
    given = options | {"dev": dev, "init": init, "gazetteers": gazetteers}
    for name, value in given.items():
        is_set = value is not None and not (isinstance(value, tuple | list | dict) and not value)
        if is_set and name not in f"{_ALWAYS} {accepted}".split():
            raise UsageError(f"{flag(name)} does not apply to --kind {kind}; leave it out")
    if data is None and kind != "rules":
        raise UsageError("there is nothing to train on; name an input")

    chosen = TrainOptions(
        kind,
        init=None if init is None else as_tagger(init),
        gazetteers=named_gazetteers(gazetteers),
        **options,
    )
    start = chosen.init._model.about if chosen.init else None
    reading = ReadOptions(
        format,
        token_column,
        tag_column,
        None,
        sentence_column,
        encoding,
        True,
        start.tag_column if start else None,
    )
    may_segment = start.segments if start else os.fspath(chosen.features or "") == "segment"
    if dev is not None:
        chosen = replace(chosen, dev=Corpus(dev, reading, may_segment))
    module, _, function = trainer.rpartition(".")
    train_kind = getattr(importlib.import_module(f"streamtag.training.{module}"), function)
    return Tagger(train_kind(None if data is None else Corpus(data, reading, may_segment), chosen))

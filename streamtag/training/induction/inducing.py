"""An induction from end to end: read, start, iterate, and make the model."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np

from streamtag.core.errors import StreamtagError, UsageError, check_choice
from streamtag.core.files import PathLike
from streamtag.core.sentences import Sentences
from streamtag.core.threads import ordered_map
from streamtag.formats.batches.batch import ReadOptions
from streamtag.lattice.sums import totals_and_marginals
from streamtag.models import file
from streamtag.models.base import About
from streamtag.models.hmm.induced import InducedLexicon
from streamtag.models.hmm.model import Hmm
from streamtag.models.word_table import WordTable
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.tagger import Tagger, as_tagger
from streamtag.training.clustering.word_stream import WordStream
from streamtag.training.induction.baum_welch import BaumWelch
from streamtag.training.induction.checkpoint import Attempt, Checkpoint
from streamtag.training.induction.expectation import Tables
from streamtag.training.induction.options import InduceOptions
from streamtag.training.induction.problem import BlockMap, Problem
from streamtag.training.induction.starts import begin, normalised
from streamtag.training.options import flag
from streamtag.training.spool import Spool

log = logging.getLogger("streamtag")
_LEAST_SHARE = 1e-4  # of a word's likeliest state; the stored model leaves out less


def induce(
    data: Any,
    states: int | None = None,
    *,
    init: Tagger | PathLike = "clusters",
    dictionary: PathLike | None = None,
    dev: Any = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    format: str | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    text_column: str | None = None,
    sentence_column: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Tagger:
    """Learn an HMM from files, a table or token lists. Tags are read only from a `tag_column`.

    The further options are those of `streamtag induce`, with underscores: init_weight, iterations,
    tolerance, restarts, vocabulary, online, seed. `checkpoint` is a file to write after each
    iteration, and to `resume` from.
    """
    for name in options:
        check_choice("option", name, [field.name for field in fields(InduceOptions)])
    chosen = InduceOptions(states, **options)
    if resume and checkpoint is None:
        raise UsageError("there is no checkpoint to resume from; name its file")
    model, origin = _model_to_start_from(init)
    if model is not None and chosen.restarts > 1:
        raise UsageError("every start from a model is the same; leave out --restarts")
    reading = partial(
        ReadOptions, format, token_column, text_column=text_column,
        sentence_column=sentence_column, encoding=encoding,
    )  # fmt: skip
    dev_set = None if dev is None else _dev_set(Corpus(dev, reading()))
    corpus = Corpus(data, reading(tag_column=tag_column, labelled=tag_column is not None))

    with _block_map(scheduler, threads) as map_blocks, Spool() as words, Spool() as blocks:
        stream = WordStream(corpus, words, threads)
        problem = Problem(stream, blocks, chosen, model, dictionary, map_blocks)
        fingerprint = {flag(name): value for name, value in asdict(chosen).items()} | {
            "--init": origin,
            "--dev": sum(part.token_count for part in dev_set or ()),
            "the corpus or the dictionary": problem.digest,
        }
        saved = None if checkpoint is None else Checkpoint(checkpoint, fingerprint)
        attempts = [Attempt()]
        if resume and saved and os.path.exists(checkpoint or ""):
            attempts = saved.load(problem.shape)
            log.info("resuming after iteration %d", len(attempts[-1].history))
        elif resume:
            log.info("%s does not exist; starting from the beginning", checkpoint)
        held_out = None if dev_set is None else partial(_held_out, problem, dev_set)

        # `attempts` is the best one that has stopped, if any, and then the current one.
        for restart in range(attempts[-1].restart, chosen.restarts):
            if restart > attempts[-1].restart:
                attempts = [_best(attempts), Attempt(restart)]
                log.info("start %d of %d", restart + 1, chosen.restarts)
            if not attempts[-1].stopped:
                rng = np.random.default_rng([chosen.seed, restart])
                start = begin(problem, origin == "random", chosen.init_weight, rng)
                learner = BaumWelch(problem, chosen, start, held_out)
            while not attempts[-1].stopped:
                learner.iterate(attempts[-1])
                if saved:
                    saved.save(attempts)

    best = _best(attempts)
    assert best.counts is not None
    training = asdict(chosen) | {
        "method": "Baum–Welch",
        "init": origin,
        "init_weight": best.weight,
        "states": len(problem.states),
        "sentences": problem.stream.sentences,
        "tokens": problem.stream.tokens,
        "history": best.history,
        "stopped": best.stopped,
    }
    return Tagger(
        _finished(problem, best.counts, corpus.tag_origin if tag_column else None, training)
    )


def _best(attempts: list[Attempt]) -> Attempt:
    return max(attempts, key=lambda attempt: attempt.score)


def _model_to_start_from(init: Tagger | PathLike) -> tuple[Hmm | None, str]:
    if init in ("clusters", "random"):
        return None, str(init)
    tagger = as_tagger(init)
    model = tagger._model
    if not isinstance(model, Hmm) or model.about.segments:
        raise UsageError(
            f"--init takes clusters, random or an HMM over words, not this {tagger.kind} model; "
            "train one with --kind hmm"
        )
    return model, f"model {file.checksum(tagger._data)[:16]}"


def _dev_set(corpus: Corpus) -> list[Sentences]:
    parts = [part for part in corpus.sentences() if part.token_count]
    if not parts:
        raise StreamtagError(f"{corpus.name}: holds no tokens; give some text as --dev")
    return parts


@contextmanager
def _block_map(scheduler: str | None, threads: int | None) -> Iterator[BlockMap]:
    if scheduler is None:
        yield lambda function, blocks, model: ordered_map(partial(function, model), blocks, threads)
        return
    from streamtag.jobs.dask import cluster_map

    with cluster_map(scheduler) as on_cluster:
        yield on_cluster


def _held_out(problem: Problem, dev: list[Sentences], counts: Tables) -> float:
    model, total = _finished(problem, counts, None, {}), 0.0
    for part in dev:
        for lattice in model.lattices(part):
            total += totals_and_marginals(lattice)[0][np.diff(lattice.offsets) > 0].sum()
    return float(total) / sum(part.token_count for part in dev)


def _finished(
    problem: Problem, counts: Tables, tag_column: str | None, training: dict[str, Any]
) -> Hmm:
    origin = problem.model and problem.model.about
    scheme = origin.scheme if origin else None
    # The prior is scaled away, so that a rare word looks rare to the guesser of unknown ones.
    tokens = problem.stream.tokens + (
        problem.model.lexicon.table.values.sum() if problem.model else 0
    )
    emissions = counts.emissions * np.float32(tokens / counts.emissions.sum(dtype=np.float64))
    words, classes = np.split(emissions, [problem.words.size])
    if scheme is None:  # span constraints may rule out a word's likeliest states
        likeliest = words.argmax(axis=0), np.arange(words.shape[1])  # every state keeps a word
        kept = words >= _LEAST_SHARE * words.max(axis=1, keepdims=True)
        kept[likeliest] = True
        words *= kept
    lexicon = InducedLexicon(WordTable.from_dense(problem.words, words), classes.astype(float))
    column = origin.tag_column if origin else tag_column
    about = About(
        "hmm", problem.states, column, scheme, induced=not problem.is_named, training=training
    )
    transitions = normalised(counts, problem.has_stop).transitions
    return Hmm(about, transitions, lexicon, has_stop=problem.has_stop)

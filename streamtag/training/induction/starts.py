"""Where Baum–Welch begins, and the prior that holds it near there.

A first-order HMM's likelihood is highest for states that are not parts of speech, so plain EM
wears a good start down. The prior is a Dirichlet one: counts added at every M-step.
"""

import logging
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import UsageError
from streamtag.models.hmm.guessers import backed_off
from streamtag.models.hmm.model import Hmm
from streamtag.training.clustering.classes import find_classes
from streamtag.training.induction.expectation import Tables, summed
from streamtag.training.induction.problem import Problem
from streamtag.training.induction.search import random_counts, searched
from streamtag.training.induction.sparse import SLOTS
from streamtag.training.induction.structure import normalised

log = logging.getLogger("streamtag")
STARTS = ("clusters", "search", "random")

# Every prior has these counts, so that no state dies and only the user's zeros are impossible.
_LEAST_TRANSITION, _LEAST_EMISSION = 0.01, 1e-5
_CLUSTER_WEIGHT, _NAMED_CLUSTER_WEIGHT = 30.0, 3.0
_CLASSES_FOR_VOTING = 64
_LABELLED_CORPORA = 10.0  # by default the labelled counts weigh at least this many corpora
_SAMPLE_BLOCKS = 32


class Start(NamedTuple):
    model: Tables
    prior: Tables
    weight: float


def chosen_start(problem: Problem) -> str:
    """The start that suits the data, for a user who names none."""
    symbols = problem.counted.words.size
    if problem.has_small_alphabet and not (problem.is_named or problem.options.init_weight):
        log.info(f"{symbols:,} symbols are a small alphabet: using --init search, and plain EM")
        return "search"
    cause = "named tags or --init-weight" if problem.has_small_alphabet else f"{symbols:,} words"
    log.info(f"for {cause}: using --init clusters")
    return "clusters"


def begin(problem: Problem, init: str, rng: np.random.Generator, threads: int | None) -> Start:
    """`init` is one of STARTS, unless the problem has a model to start from."""
    size, weight = len(problem.states) + 1, problem.options.init_weight
    least = Tables(
        np.full((size, size), _LEAST_TRANSITION), problem.allowed * np.float32(_LEAST_EMISSION)
    )
    if problem.model is not None:
        return _from_model(problem, problem.model, least, weight)
    if init == "clusters":
        return _from_clusters(problem, least, weight, rng)
    if weight:
        raise UsageError(f"--init-weight does not apply to --init {init}; leave it out")
    if init == "search":
        return Start(searched(problem, least, rng, threads), least, 0.0)
    return Start(normalised(random_counts(problem, rng).plus(least), True), least, 0.0)


def _from_clusters(
    problem: Problem,
    least: Tables,
    weight: float | None,
    rng: np.random.Generator,
) -> Start:
    states = len(problem.states)
    count = max(states, _CLASSES_FOR_VOTING) if problem.is_named else states
    found = find_classes(problem.stream, problem.counted, count, rng).of_symbols
    added = problem.words.size - problem.counted.words.size
    classes = np.insert(found, problem.counted.words.size, np.full(added, count))
    if problem.is_named:
        shares = _voted_shares(problem, classes)
    else:
        shares = np.eye(states, dtype=np.float32)[classes]
    if weight is None:
        weight = _NAMED_CLUSTER_WEIGHT if problem.is_named else _CLUSTER_WEIGHT
    # With all transitions alike, the expected counts are those of the shares alone.
    flat = Tables(np.ones(least.transitions.shape) / states, shares)
    counts = _expected_counts(problem, flat)
    has_idle_state = not shares[: problem.words.size].any(axis=0).all()
    if weight and not (problem.is_named or has_idle_state):
        least = _narrowed(problem, normalised(counts.plus(least), True), least)
    # Each word counts once more, since rare words are the first to drift.
    anchor = shares * (weight * (problem.counts + (problem.counts > 0)))[:, None].astype(np.float32)
    prior = Tables(least.transitions, least.emissions + anchor)
    return Start(normalised(counts.plus(least), True), prior, weight)


def _narrowed(problem: Problem, model: Tables, least: Tables) -> Tables:
    """Leave each word only the few states that suit its contexts best, which is much faster."""
    sample = _expected_counts(problem, model, -(-len(problem) // _SAMPLE_BLOCKS))
    ranked = np.argsort(-sample.plus(model).emissions, axis=1, kind="stable")
    emissions = least.emissions.copy()
    np.put_along_axis(emissions, ranked[:, SLOTS:], 0, axis=1)
    return Tables(least.transitions, emissions)


def _voted_shares(problem: Problem, classes: Array) -> Array:
    """P(state | symbol): what the dictionary and the known tags say of the words in its class."""
    choices = problem.allowed.sum(axis=1, keepdims=True)
    is_listed = (choices < problem.shape[1]) & (problem.counts[:, None] > 0)
    seen = np.maximum(problem.known.sum(axis=1, keepdims=True), 1)
    votes = np.zeros((classes.max() + 1, problem.shape[1]))
    np.add.at(votes, classes, problem.allowed * is_listed / choices**2 + problem.known / seen)
    shares = backed_off(votes, np.array(1 / problem.shape[1]), 0.5)[classes] * problem.allowed
    shares /= shares.sum(axis=1, keepdims=True)
    return backed_off(problem.known, shares, 1.0).astype(np.float32)


def _from_model(problem: Problem, model: Hmm, least: Tables, weight: float | None) -> Start:
    structure, table = problem.structure, model.lexicon.table
    given = structure.given
    assert given is not None
    least = Tables(*(counts * (start > 0) for counts, start in zip(least, given, strict=True)))
    if model.pair_counts is None and weight:
        raise UsageError("the model holds no labelled counts to weigh; leave out --init-weight")
    if model.pair_counts is None:
        return Start(structure.maximised(given), least, 0.0)

    labelled = Tables(model.pair_counts, np.zeros_like(given.emissions))
    rows = problem.vocabulary.find(table.words)[table.word_ids]
    labelled.emissions[rows, table.tag_ids] = table.values * problem.allowed[rows, table.tag_ids]
    ratio = float(table.values.sum()) / problem.stream.tokens
    if weight is None:
        weight = max(1.0, _LABELLED_CORPORA / ratio)
    # The model's own reading of the text joins them, or the words that it never saw would drift.
    reading = _expected_counts(problem, given)
    prior = labelled.plus(reading.times(ratio)).times(weight).plus(least)
    return Start(structure.maximised(reading.plus(prior)), prior, weight)


def _expected_counts(problem: Problem, model: Tables, step: int = 1) -> Tables:
    return summed(problem.expected(model, range(0, len(problem), step)), model)[0]

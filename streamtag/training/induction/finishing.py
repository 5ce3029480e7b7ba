"""From expected counts to the model that is stored."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamtag.models.base import About
from streamtag.models.hmm.induced import InducedLexicon
from streamtag.models.hmm.lexicon import Lexicon
from streamtag.models.hmm.model import Hmm
from streamtag.models.word_table import WordTable
from streamtag.training.induction.expectation import Tables
from streamtag.training.induction.problem import Problem
from streamtag.training.induction.structure import emissions_of

_LEAST_SHARE = 1e-4  # of a word's likeliest state; the stored model leaves out less


def finished(
    problem: Problem, counts: Tables, tag_column: str | None, training: dict[str, Any]
) -> Hmm:
    about = About("hmm", problem.states, tag_column, induced=not problem.is_named)
    if problem.model is not None:
        about = replace(problem.model.about, induced=about.induced)
    model = Hmm(
        replace(about, training=training),
        problem.structure.maximised(counts).transitions,
        _lexicon(problem, counts),
        has_stop=problem.structure.has_stop,
    )
    model.tokeniser = problem.model.tokeniser if problem.model else None
    return model


def log_likelihood(problem: Problem, model: Hmm) -> float:
    """Of the whole corpus, with any known tags, under a finished model."""
    emissions = emissions_of(model.lexicon, problem.words)
    if isinstance(model.lexicon, InducedLexicon):
        emissions[problem.words.size :] = model.lexicon.class_emissions
    elif problem.structure.given is not None:
        emissions = problem.structure.given.emissions
    parts = problem.expected(Tables(model.transitions, emissions), range(len(problem)))
    return sum(part.log_likelihood for part in parts)


def _lexicon(problem: Problem, counts: Tables) -> Lexicon:
    if problem.model is not None and "emissions" in problem.structure.frozen:
        return problem.model.lexicon
    # The prior is scaled away, so that a rare word looks rare to the guesser of unknown ones.
    tokens = problem.stream.tokens + (
        problem.model.lexicon.table.values.sum() if problem.model else 0
    )
    emissions = counts.emissions * np.float32(tokens / counts.emissions.sum(dtype=np.float64))
    words, classes = np.split(emissions, [problem.words.size])
    if _may_prune(problem, counts):
        likeliest = words.argmax(axis=0), np.arange(words.shape[1])  # every state keeps a word
        kept = words >= _LEAST_SHARE * words.max(axis=1, keepdims=True)
        kept[likeliest] = True
        words *= kept | (problem.known[: len(words)] > 0)
    used = np.flatnonzero(words.any(axis=1))
    table = WordTable.from_dense(problem.words.take(used), words[used])
    return InducedLexicon(table, classes.astype(float))


def _may_prune(problem: Problem, counts: Tables) -> bool:
    """Span constraints and impossible transitions can rule out a word's likeliest states."""
    has_scheme = problem.model is not None and problem.model.about.scheme is not None
    has_zeros = not counts.transitions.ravel()[:-1].all()  # the last is START to STOP
    return not (has_scheme or has_zeros or problem.has_small_alphabet)

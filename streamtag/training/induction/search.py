"""A start for a small alphabet: many short runs of plain EM on a sample, of which the best go on.

Which maximum EM reaches depends on where it begins, and that mostly shows early.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import offsets_from, ranges
from streamtag.core.progress import progress
from streamtag.core.threads import ordered_map
from streamtag.training.clustering.word_stream import Run
from streamtag.training.induction.blocks import Block, lay_out
from streamtag.training.induction.expectation import Tables, expect, summed
from streamtag.training.induction.problem import Problem
from streamtag.training.induction.structure import Structure

_ROUNDS = (32, 20), (8, 60), (3, 200)  # how many runs go on, and for how many passes
_MOST_STATES_FOR_ALL = 12  # with more, a pass costs more, and there are fewer runs
_SAMPLE_TOKENS = 50_000
_LONGEST_PIECE = 250  # longer sequences are cut, so that the pieces can go abreast
_STAYING = 0.9


class _Candidate(NamedTuple):
    log_likelihood: float
    model: Tables


def random_counts(problem: Problem, rng: np.random.Generator) -> Tables:
    size = len(problem.states) + 1
    emissions = rng.exponential(size=problem.shape) * problem.counts[:, None] * problem.allowed
    return Tables(rng.exponential(size=(size, size)), emissions.astype(np.float32))


def ends_anywhere(problem: Problem) -> bool:
    """Whether the sequences seem cut from longer ones: of one length, or with usual last symbols.

    If each state then had its own STOP probability, EM would spend states on counting positions.
    """
    last, lengths = np.zeros(len(problem.counts)), set[int]()
    for run in problem.runs():
        last += np.bincount(run.symbols[np.cumsum(run.lengths) - 1], minlength=len(last))
        lengths |= {run.lengths.min(), run.lengths.max()}
    seen, sentences = last > 0, problem.stream.sentences
    expected = problem.counts[seen] * sentences / problem.stream.tokens
    gain = (last[seen] * np.log(last[seen] / expected)).sum()
    # By BIC: would the last symbols be worth a distribution of their own?
    cost = (np.count_nonzero(problem.counts) - 1) * np.log(sentences) / 2
    return len(lengths) == 1 or bool(gain <= cost)


def searched(
    problem: Problem, least: Tables, rng: np.random.Generator, threads: int | None
) -> Tables:
    sample = _sample(problem, rng)
    share = min(1, _MOST_STATES_FOR_ALL / len(problem.states))
    rounds = [(max(round(runs * share), 1), passes) for runs, passes in _ROUNDS]
    models = [_first_model(problem, least, rng, number % 2 == 0) for number in range(rounds[0][0])]
    done, work = 0, sum(runs * passes for runs, passes in rounds)
    with progress("searching") as bar:
        for runs, passes in rounds:
            found = []
            improve = partial(_improved, problem.structure, sample, least, passes)
            for candidate in ordered_map(improve, models[:runs], threads):
                found.append(candidate)
                done += passes
                bar.advance(passes * sample.token_count, done / work)
            models = [model for _, model in sorted(found, key=lambda run: -run.log_likelihood)]
    return models[0]


def _first_model(
    problem: Problem, least: Tables, rng: np.random.Generator, is_sticky: bool
) -> Tables:
    """States that last are common in real sequences, and slow to emerge from states that do not."""
    counts = random_counts(problem, rng)
    if is_sticky:
        states = np.arange(len(problem.states))
        leaving = counts.transitions[states].sum(axis=1)
        counts.transitions[states, states] += leaving * _STAYING / (1 - _STAYING)
    return problem.structure.maximised(counts.plus(least))


def _improved(
    structure: Structure, sample: Block, least: Tables, passes: int, model: Tables
) -> _Candidate:
    for _ in range(passes):
        counts, log_likelihood, _ = summed([expect(model, sample)], model)
        model = structure.maximised(counts.plus(least))
    return _Candidate(log_likelihood, model)


def _sample(problem: Problem, rng: np.random.Generator) -> Block:
    """Pieces from all over the corpus; all of a small one."""
    share, chosen = _SAMPLE_TOKENS / problem.stream.tokens, list[Run]()
    for run in problem.runs():
        pieces = -(-run.lengths // _LONGEST_PIECE)
        starts = np.repeat(offsets_from(run.lengths)[:-1], pieces)
        starts += ranges(np.zeros_like(pieces), pieces) * _LONGEST_PIECE
        lengths = np.diff(starts, append=len(run.symbols))
        kept = rng.random(len(starts)) < share
        kept[0] |= not chosen  # never none
        tokens = ranges(starts[kept], lengths[kept])
        chosen.append(Run(run.symbols[tokens], run.tags[tokens], lengths[kept]))
    return lay_out(Run(*map(np.concatenate, zip(*chosen, strict=True))))

"""The iterations of EM, batch or stepwise, from one start."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamtag.core.progress import Progress, progress
from streamtag.training.induction.checkpoint import Attempt
from streamtag.training.induction.expectation import Expected, Tables, summed
from streamtag.training.induction.problem import Problem
from streamtag.training.induction.starts import Start
from streamtag.training.induction.stopping import Stopping, growth

log = logging.getLogger("streamtag")

# Stepwise EM (Liang and Klein 2009): update k takes a share (k + 1) ** -_DECAY from new counts.
_DECAY = 0.6
_FEWEST_STEP_BLOCKS, _MOST_STEPS = 2, 64


@dataclass(frozen=True)
class BaumWelch:
    problem: Problem
    start: Start
    held_out: Callable[[Tables], float] | None  # the dev set's log-likelihood a token, from counts

    @property
    def stopping(self) -> Stopping:
        return Stopping(self.problem, self.start.weight)

    def iterate(self, attempt: Attempt) -> None:
        """Take the attempt one iteration further, and stop it if that is due."""
        number, began = len(attempt.history) + 1, time.monotonic()
        with progress(f"iteration {number}") as bar:
            one_pass = self._stepwise if self.problem.options.online else self._batch
            counts, figures = one_pass(attempt, bar)
        if self.held_out is not None:
            figures["dev_log_likelihood"] = self.held_out(counts.plus(self.start.prior))
        self._report(number, figures, time.monotonic() - began)

        history = attempt.history
        history.append({"iteration": number} | {name: round(x, 7) for name, x in figures.items()})
        dev = [step["dev_log_likelihood"] for step in history[-2:] if self.held_out is not None]
        if dev and dev[-1] < dev[0]:
            attempt.stopped = f"the dev likelihood fell, so iteration {number - 1} is kept"
        else:
            attempt.counts = counts
            attempt.score = figures.get("dev_log_likelihood", figures["log_likelihood"])
            attempt.stopped = self.stopping.reason(history)
        if attempt.stopped and attempt.counts is not None:
            attempt.counts, attempt.weight = (
                attempt.counts.plus(self.start.prior),
                self.start.weight,
            )
            log.info("stopped: %s", attempt.stopped)

    def _model(self, counts: Tables | None) -> Tables:
        if counts is None:
            return self.start.model
        return self.problem.structure.maximised(counts.plus(self.start.prior))

    def _batch(self, attempt: Attempt, bar: Progress) -> tuple[Tables, dict[str, float]]:
        model = self._model(attempt.counts)
        counts, total, tokens = summed(
            self._expected(model, range(len(self.problem)), 0, bar), model
        )
        objective = total + _log_prior(self.start.prior, model)
        figures = {"log_likelihood": total / tokens, "objective": objective / tokens}
        if self.stopping.watches_growth:
            figures["growth"] = growth(model, self._model(counts))
        return counts, figures

    def _stepwise(self, attempt: Attempt, bar: Progress) -> tuple[Tables, dict[str, float]]:
        blocks, passes, corpus = len(self.problem), len(attempt.history), self.problem.stream.tokens
        rng = np.random.default_rng([self.problem.options.seed, attempt.restart, passes])
        steps = min(max(blocks // _FEWEST_STEP_BLOCKS, 1), _MOST_STEPS)
        counts, total, done = attempt.counts, 0.0, 0
        if counts is None:  # what the start expects, so that no word is forgotten before it is met
            totals = self.start.model.emissions.sum(axis=1, keepdims=True)
            shares = self.start.model.emissions / (totals + (totals == 0))
            emissions = (shares * self.problem.counts[:, None]).astype(np.float32)
            leaving = np.append(emissions.sum(axis=0), self.problem.stream.sentences)
            counts = Tables(self.start.model.transitions * leaving[:, None], emissions)
        for step, numbers in enumerate(np.array_split(rng.permutation(blocks), steps)):
            model = self._model(counts if passes or step else None)
            new, part, tokens = summed(self._expected(model, numbers.tolist(), done, bar), model)
            share = (passes * steps + step + 2) ** -_DECAY
            counts = counts.times(1 - share).plus(new.times(share * corpus / tokens))
            total, done = total + part, done + len(numbers)
        return counts, {"log_likelihood": total / corpus}

    def _expected(
        self, model: Tables, numbers: list[int] | range, done: int, bar: Progress
    ) -> Iterator[Expected]:
        parts = self.problem.expected(model, numbers)
        for index, part in enumerate(parts, done + 1):
            bar.advance(part.tokens, index / len(self.problem))
            yield part

    def _report(self, number: int, figures: dict[str, float], seconds: float) -> None:
        shown = ", ".join(f"{name.replace('_', ' ')} {x:.4f}" for name, x in figures.items())
        rate = self.problem.stream.tokens / max(seconds, 1e-9)
        minutes, rest = divmod(round(seconds * (self.stopping.limit - number)), 60)
        log.info(
            f"iteration {number}: {shown}; {rate:,.0f} tokens/s, at most {minutes}:{rest:02} left"
        )


def _log_prior(prior: Tables, model: Tables) -> float:
    """Σ prior count · log probability, over what is possible."""
    total = 0.0
    for counts, probabilities in zip(prior, model, strict=True):
        terms = np.log(probabilities + (probabilities == 0))
        terms *= counts
        total += float(terms.sum(dtype=np.float64))
    return total

"""How well and how fast samples of known HMMs give back their states, beside hmmlearn."""

import statistics
import time

import numpy as np
from harness import print_table
from hmmlearn.hmm import CategoricalHMM
from scipy.optimize import linear_sum_assignment

import streamtag

# States, symbols, and the probability of staying in a state.
MODELS = [
    (2, 4, 0.95),
    (2, 10, 0.8),
    (3, 6, 0.9),
    (3, 15, 0.85),
    (4, 8, 0.95),
    (4, 20, 0.85),
    (5, 12, 0.9),
    (5, 25, 0.9),
]
SEQUENCES, LENGTH, MARGIN = 100, 200, 0.03


def drawn(number: int) -> tuple[streamtag.Tagger, np.ndarray, np.ndarray]:
    """A true model, and the symbols and states of its sample, a sequence a row."""
    states, symbols, staying = MODELS[number]
    transitions = np.full((states, states), (1 - staying) / (states - 1))
    np.fill_diagonal(transitions, staying)
    emissions = np.random.default_rng(1000 + number).dirichlet(np.ones(symbols), states)
    true = streamtag.hmm(np.full(states, 1 / states), transitions, emissions)
    sample = np.array(true.sample(SEQUENCES, seed=number, length=LENGTH)).astype(int)
    return true, sample[:, 0], sample[:, 1]


def one_to_one(found: object, states: np.ndarray) -> float:
    table = np.zeros((states.max() + 1,) * 2)
    np.add.at(table, (np.unique(np.ravel(found), return_inverse=True)[1], states.ravel()), 1)
    return table[linear_sum_assignment(table, maximize=True)].sum() / states.size


def ours(symbols: np.ndarray, states: int) -> object:
    return streamtag.induce(symbols, states, threads=1).tag(symbols)


def theirs(starts: int, **options: object):
    def fit(symbols: np.ndarray, states: int) -> object:
        data = symbols.reshape(-1, 1), [LENGTH] * SEQUENCES
        models = [
            CategoricalHMM(states, random_state=seed, implementation="scaling", **options).fit(
                *data
            )
            for seed in range(starts)
        ]
        return max(models, key=lambda model: model.score(*data)).predict(*data)

    return fit


def main() -> None:
    tools = {
        "streamtag, defaults": ours,
        "hmmlearn, default limits": theirs(1),
        "hmmlearn, 4 starts of up to 200 passes": theirs(4, n_iter=200),
    }
    samples, rows = [drawn(number) for number in range(len(MODELS))], []
    best = np.array([one_to_one(true.tag(symbols), states) for true, symbols, states in samples])
    ours(samples[0][1][:2], 2)  # loads the kernels
    for name, tool in tools.items():
        scores, seconds = [], []
        for true, symbols, states in samples:
            started = time.perf_counter()
            found = tool(symbols, len(true.tags))
            seconds.append(time.perf_counter() - started)
            scores.append(one_to_one(found, states))
        recovered = f"{np.count_nonzero(best - scores <= MARGIN)} of {len(samples)}"
        mean, median = 100 * np.mean(scores), statistics.median(seconds)
        rows.append([name, recovered, f"{mean:.1f}", f"{median:.1f}"])
    rows.append(["The true models", "", f"{100 * best.mean():.1f}", ""])
    title = f"Recovering HMMs from {SEQUENCES * LENGTH:,} symbols, in process on 1 thread"
    print_table(title, ["Tool", "Within 3 points", "Mean accuracy", "Median seconds"], rows)


if __name__ == "__main__":
    main()

"""Which blocks each pass of training learns from."""

import itertools
from collections.abc import Callable, Generator, Sequence
from contextlib import closing

import numpy as np

from streamtag.core.progress import progress
from streamtag.core.threads import read_ahead
from streamtag.training.linear.examples import Block
from streamtag.training.linear.learner import Learner

Fetch = Callable[[], Block]
# Beside silver data, the gold data is repeated until it is this share of it, within these limits.
_GOLD_SHARE, LEAST_REPEATS, MOST_REPEATS = 0.2, 2, 10

# Silver labels are noisy, so steps shrink as they go by. The gold passes begin a little faster.
_LEAST_PACE, _GOLD_PACE = 0.1, 0.3


def gold_repeats(gold_tokens: int, silver_tokens: int) -> int:
    return int(
        np.clip(round(_GOLD_SHARE * silver_tokens / gold_tokens), LEAST_REPEATS, MOST_REPEATS)
    )


def passes(
    learner: Learner,
    gold: Sequence[Fetch],
    mixed: Sequence[Fetch],
    iterations: int,
    threads: int | None,
) -> Generator[float, None, None]:
    """The loss a token of each pass. With `mixed` blocks, only the last third see gold alone.

    Updates are sequential; a second thread fetches the blocks.
    """
    first_gold = iterations - max(iterations // 3, iterations > 1) if mixed else 0
    plans = [mixed] * first_gold + [gold] * (iterations - first_gold)
    mixed_steps = first_gold * len(mixed)
    order = [plan[number] for plan in plans for number in learner.random.permutation(len(plan))]
    blocks, done = read_ahead((fetch() for fetch in order), threads), 0
    with progress("training") as bar, closing(blocks):
        for iteration, plan in enumerate(plans):
            if mixed and iteration == first_gold:
                learner.loosen()
            loss = tokens = 0.0
            for block in itertools.islice(blocks, len(plan)):
                if mixed:
                    learner.slow_to(
                        max(1 - done / mixed_steps, _LEAST_PACE)
                        if plan is mixed
                        else _GOLD_PACE / (1 + iteration - first_gold)
                    )
                loss, tokens, done = loss + learner.learn(block), tokens + len(block.tags), done + 1
                bar.advance(len(block.tags), done / len(order))
            learner.regularise()
            yield loss / tokens

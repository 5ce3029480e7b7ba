"""How to decode, and what to add besides the tags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamtag.core.errors import UsageError, check_choice
from streamtag.formats.batches.batch import BATCH_TOKENS, ReadOptions
from streamtag.lattice.chain import Chain
from streamtag.lattice.decoders import DECODERS
from streamtag.models.base import START, STOP, Model

DEFAULT_BEAM = 4
MAX_NBEST = 1000


@dataclass(frozen=True)
class TagOptions:
    decoder: str | None = None  # None: viterbi, or beam if `beam` is given
    beam: int | None = None
    confidence: bool = False
    nbest: int | None = None
    spans: bool = False
    forbid: Sequence[Sequence[str]] = ()  # (tag, next tag) pairs
    fixed_column: str | None = None  # holds the tags that tokens must get; null leaves one free

    def __post_init__(self) -> None:
        check_choice("decoder", self.chosen_decoder, DECODERS)
        if self.beam is not None and (self.beam < 1 or self.chosen_decoder != "beam"):
            raise UsageError("--beam takes a width of at least 1, and only with --decoder beam")
        if self.nbest is not None and not 1 <= self.nbest <= MAX_NBEST:
            raise UsageError(f"--nbest takes a number from 1 to {MAX_NBEST}")

    @property
    def chosen_decoder(self) -> str:
        return self.decoder or ("viterbi" if self.beam is None else "beam")

    def columns(self, model: Model) -> dict[str, str]:
        """What tagging reads besides the tokens, and what needs each."""
        return {
            **model.columns,
            **({self.fixed_column: "--fixed-column"} if self.fixed_column else {}),
        }

    def reading(
        self, options: ReadOptions, model: Model, batch_tokens: int = BATCH_TOKENS
    ) -> ReadOptions:
        """`options`, completed for tagging with `model`."""
        return replace(
            options,
            model_tag_column=model.about.tag_column,
            extra_columns=tuple(self.columns(model)),
            batch_tokens=min(options.batch_tokens, batch_tokens // (self.nbest or 1)),
        )

    def check_model(self, model: Model) -> None:
        needs_probabilities = self.confidence or self.nbest or self.chosen_decoder == "posterior"
        if needs_probabilities and not model.has_probabilities:
            raise UsageError(
                f"a {model.about.kind} model gives no probabilities, which confidence, n-best and "
                "the posterior decoder need; use a crf, memm or hmm"
            )
        if self.spans and model.about.scheme is None:
            raise UsageError(
                "the model's tags do not mark spans as BIO, IOB1 or BIOES do; leave out --spans"
            )


def constrained(chain: Chain, tags: Sequence[str], forbid: Sequence[Sequence[str]]) -> Chain:
    if not forbid:
        return chain
    forbidden = np.zeros((len(tags) + 1,) * 2, bool)
    lasts, nexts = (*tags, START), (*tags, STOP)
    for pair in forbid:
        if isinstance(pair, str) or len(pair) != 2:
            raise UsageError(f"cannot forbid {pair!r}; give two tags, the first and the next")
        check_choice("tag to forbid", pair[0], lasts)
        check_choice("tag to forbid", pair[1], nexts)
        forbidden[lasts.index(pair[0]), nexts.index(pair[1])] = True
    return chain.forbidding(forbidden)

"""HMMs and Markov chains from probabilities that the user gives."""

import itertools
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.core.strings import Strings
from streamtag.models.base import START, STOP, About
from streamtag.models.hmm.lexicon import GivenLexicon
from streamtag.models.hmm.model import Hmm
from streamtag.models.word_table import WordTable

Row = Mapping[str, float]


def from_tables(
    start: Row,
    transitions: Mapping[Any, Row],
    emissions: Mapping[str, Row] | None,
    check_sums: bool,
) -> Hmm:
    histories = {key if isinstance(key, tuple) else (key,): row for key, row in transitions.items()}
    if any(len(history) not in (1, 2) for history in histories):
        raise StreamtagError("a key of the transitions is neither a tag nor a pair of tags")
    named = itertools.chain(emissions or (), *histories, start, *histories.values())
    tags = tuple(tag for tag in dict.fromkeys(named) if tag not in (START, STOP))
    if not tags:
        raise StreamtagError("the tables name no tag; give at least one")
    index = {tag: number for number, tag in enumerate(tags)} | {START: len(tags), STOP: len(tags)}
    has_stop = any(STOP in row for row in (start, *histories.values()))

    pairs = [history for history in histories if len(history) == 2]
    rows = {(tag,): histories.get((tag,), {}) for tag in tags} | {(START,): start}
    rows |= {pair: histories[pair] for pair in pairs}
    table = np.zeros((len(rows), len(tags) + 1))
    for number, (history, row) in enumerate(rows.items()):
        is_needed = bool(row) or not pairs or history == (START,)  # pairs may cover a tag's row
        values = _checked(
            row, f"the transitions from {' '.join(history)}", check_sums and is_needed
        )
        table[number, [index[tag] for tag in row]] = values
    if not has_stop:
        table[:, -1] = 1
    pair_ids = (
        np.array([[index[tag] for tag in pair] for pair in pairs], np.int32) if pairs else None
    )
    # In a Markov chain the states are observed: each emits its own name.
    lexicon = _lexicon(
        tags, {tag: {tag: 1} for tag in tags} if emissions is None else emissions, check_sums
    )
    return Hmm(
        About("hmm", tags, training={"method": "given tables"}), table, lexicon, pair_ids, has_stop
    )


def _lexicon(tags: tuple[str, ...], emissions: Mapping[str, Row], check_sums: bool) -> GivenLexicon:
    words: dict[str, int] = {}
    rows = [emissions.get(tag, {}) for tag in tags]
    ids = [
        [words.setdefault(unicodedata.normalize("NFC", word), len(words)) for word in row]
        for row in rows
    ]
    table = np.zeros((len(words), len(tags)))
    for number, tag in enumerate(tags):
        np.add.at(
            table[:, number],
            ids[number],
            _checked(rows[number], f"the emissions of {tag}", check_sums),
        )
    return GivenLexicon(WordTable.from_dense(Strings.of(words), table))


def _checked(row: Row, name: str, check_sum: bool) -> Array:
    values = np.array(list(row.values()), float)
    if not ((values >= 0) & (values <= 1)).all():
        raise StreamtagError(f"{name} hold a value outside 0 to 1; give probabilities")
    if check_sum and abs(values.sum() - 1) > 1e-6:
        raise StreamtagError(
            f"{name} sum to {values.sum():g}, not 1; correct them, or pass check_sums=False"
        )
    return values

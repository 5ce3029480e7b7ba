"""Transformation-based learning, incrementally (Ngai and Florian 2001).

A *context* is a template with its values and the token's present tag. For each context we count
the tokens whose tag is right, and for each context and other tag, the tokens that should have it.
A rule's gain is the second count less the first. After a rule fires, only the tokens within reach
of a change are counted again.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.key_table import KeyCounts
from streamtag.core.sentences import UNLABELLED, Coded
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.index import BOUNDARY, FIRST_ID
from streamtag.features.sources import Resources
from streamtag.models.base import MAX_TAGS
from streamtag.models.rules.matching import RuleTable, find_matches, padded_columns
from streamtag.models.rules.syntax import Condition, Rule

_SOURCES = ("tag", "lower", "short_shape", "suffix2", "suffix3")
_TAG, _WORD, _SHAPE, _SUFFIX2, _SUFFIX3 = range(len(_SOURCES))
# Each is two (source, offset) conditions; one that stands twice is alone. Of equal gains, the
# rule that was met first wins, so the general templates come first.
TEMPLATES = np.array(
    [
        *([(_TAG, at), (_TAG, at)] for at in (-1, 1, -2, 2)),
        *([(_TAG, left), (_TAG, right)] for left, right in ((-1, 1), (-2, -1), (1, 2))),
        *([(_WORD, at), (_WORD, at)] for at in (-1, 1, -2, 2)),
        *([(_WORD, 0), (_TAG, at)] for at in (-1, 1, -2, 2)),
        *([(_WORD, 0), (_WORD, at)] for at in (-1, 1)),
        *([(_SHAPE, 0), (_TAG, at)] for at in (-1, 1)),
        *([(_SUFFIX2, 0), (_TAG, at)] for at in (-1, 1)),
        *([(_SUFFIX3, 0), (_TAG, at)] for at in (-1, 1)),
        [(_WORD, -1), (_TAG, 1)],
    ]
)
_REACH = 2
MAX_TOKENS = 2_000_000  # the counts are all in memory; this also keeps value ids within the key
_CONTEXT = (len(TEMPLATES), MAX_TAGS + FIRST_ID, 1 << 22, 1 << 22)  # template, tag, two values


class RuleLearner:
    def __init__(
        self, tokens: Coded, offsets: Array, tags: Sequence[str], present: Array, gold: Array
    ) -> None:
        """`present` and `gold` are each token's tag, as an index into `tags`."""
        self._values, rows = [Strings.of(tags)], [present + FIRST_ID]
        for values in Resources().of_words(_SOURCES[1:], tokens.values):
            distinct = Vocabulary()
            rows.append(tokens.translated(distinct.add(values)) + FIRST_ID)
            self._values.append(distinct.strings)
        wanted = np.where(gold == UNLABELLED, BOUNDARY, gold + FIRST_ID)
        self._columns, slots = padded_columns([*rows, wanted], offsets, _REACH)
        self._right, self._mended = KeyCounts(), KeyCounts()  # by context; by context id and tag
        for start in range(0, len(slots), 1 << 16):
            self._count(slots[start : start + (1 << 16)], 1)

    def _count(self, slots: Array, sign: int) -> None:
        slots = slots[self._columns[-1, slots] != BOUNDARY]
        present, gold = self._columns[_TAG, slots], self._columns[-1, slots]
        values = self._columns[
            TEMPLATES[:, :, :1], slots + TEMPLATES[:, :, 1:]
        ]  # [templates, 2, slots]
        keys = np.ravel_multi_index(
            (np.arange(len(TEMPLATES))[:, None], present, values[:, 0], values[:, 1]), _CONTEXT
        )
        is_right = np.tile(present == gold, len(TEMPLATES))
        contexts = self._right.add(keys.ravel(), sign * is_right)
        self._mended.add(
            (contexts.astype(np.int64) * _CONTEXT[1] + np.tile(gold, len(TEMPLATES)))[~is_right],
            sign,
        )

    def rules(self, least_gain: int) -> Iterator[Rule]:
        """The best rule, again and again; each has been applied by the time the next is chosen."""
        matches = np.empty(self._columns.shape[1], np.int64)
        while len(hopeful := np.flatnonzero(self._mended.counts >= least_gain)):
            contexts, new_tags = divmod(self._mended.table.keys[hopeful], _CONTEXT[1])
            gains = self._mended.counts[hopeful] - self._right.counts[contexts]
            best = gains.argmax()
            if gains[best] < least_gain:
                return
            template, old, *values = np.unravel_index(
                self._right.table.keys[contexts[best]], _CONTEXT
            )
            conditions = [
                (source, at, at, value)
                for (source, at), value in zip(TEMPLATES[template], values, strict=True)
            ]
            table = RuleTable(
                np.array([[old, new_tags[best]]]), np.array([0, 2]), np.array(conditions)
            )
            changed = matches[: find_matches(table, 0, self._columns, _REACH, matches)]
            touched = np.unique(changed[:, None] + np.arange(-_REACH, _REACH + 1))
            self._count(touched, -1)
            self._columns[_TAG, changed] = new_tags[best]
            self._count(touched, 1)
            named = (
                Condition(_SOURCES[source], int(at), int(at), self._name(source, value))
                for source, at, _, value in conditions
            )
            new = self._values[_TAG].text(new_tags[best] - FIRST_ID)
            yield Rule(self._name(_TAG, old), new, tuple(dict.fromkeys(named)), int(gains[best]))

    def _name(self, source: int, value: int) -> str | None:
        return None if value == BOUNDARY else self._values[source].text(value - FIRST_ID)

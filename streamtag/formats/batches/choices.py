"""What the readers of one run have decided and said, so that its inputs are read alike."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

ONE_SENTENCE = "one sentence"  # a topic


class Choice(NamedTuple):
    """The columns that one input was read by."""

    input_name: str
    tokens: str
    tags: str | None
    is_sure: bool = True  # nothing in the input spoke against the tag column
    is_given: bool = False  # the user named the tag column


@dataclass
class Choices:
    by_shape: dict[Hashable, Choice] = field(default_factory=dict)
    _said: set[Hashable] = field(default_factory=set)

    def has_said(self, topic: Hashable) -> bool:
        return topic in self._said

    def say(
        self, input_name: str, notice: str, topic: Hashable = None, level: int = logging.WARNING
    ) -> None:
        """Once for each topic, however many inputs give cause and however often they are opened."""
        if (topic := topic or notice) not in self._said:
            self._said.add(topic)
            logging.getLogger("streamtag").log(level, "%s: %s", input_name, notice)

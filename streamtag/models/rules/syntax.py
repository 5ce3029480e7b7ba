"""Rules as text: `change NOUN to VERB if tag[-1] is PART and lower[0] is run  # gain 12`."""

import json
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.features.sources import Resources, is_word_source
from streamtag.features.templates import MAX_OFFSET

_PIECE = re.compile(r'"(?:[^"\\]|\\.)*"(?!\S)|#.*|\S+')
_PLACE = re.compile(r"(\w+)\[([-+]?\d{1,9})(?:\.\.([-+]?\d{1,9}))?\]", re.ASCII)
_EDGE = "<edge>"  # beyond either end of the sentence
_EXAMPLE = "write it like: change NOUN to VERB if tag[-1] is PART and word[0] is run"


class Condition(NamedTuple):
    """Holds if `source` has `value` at any offset from `first` to `last`."""

    source: str
    first: int
    last: int
    value: str | None  # None: beyond the sentence

    def __str__(self) -> str:
        offsets = self.first if self.first == self.last else f"{self.first}..{self.last}"
        return f"{self.source}[{offsets}] is {_EDGE if self.value is None else _quoted(self.value)}"


class Rule(NamedTuple):
    old: str | None  # None: any tag
    new: str
    conditions: tuple[Condition, ...]
    gain: int | None = None  # mistakes mended less mistakes made, where it was learned

    def __str__(self) -> str:
        change = f"change {'*' if self.old is None else _quoted(self.old)} to {_quoted(self.new)}"
        return change + " if " * bool(self.conditions) + " and ".join(map(str, self.conditions))


def _quoted(value: str) -> str:
    is_bare = (
        re.fullmatch(r'[^\s"#]\S*', value) and value.isprintable() and value not in ("*", _EDGE)
    )
    return value if is_bare else json.dumps(value, ensure_ascii=not value.isprintable())


def parse_rules(lines: Iterable[str], tags: Collection[str], name: object) -> list[Rule]:
    rules = []
    for number, line in enumerate(lines, 1):
        if pieces := [piece for piece in _PIECE.findall(line) if piece[0] != "#"]:
            try:
                rules.append(_rule(pieces, tags))
            except ValueError as error:
                raise StreamtagError(f"{name}, line {number}: {error}") from None
    return rules


def _rule(pieces: list[str], tags: Collection[str]) -> Rule:
    keywords = ["change", "to", "if", "is", *["and", "is"] * len(pieces)]
    for piece, keyword in zip(pieces[::2], keywords, strict=False):
        if piece != keyword:
            raise ValueError(f"expected {keyword!r} where {piece!r:.40} is; {_EXAMPLE}")
    if len(pieces) % 4:
        raise ValueError(f"the rule is incomplete; {_EXAMPLE}")
    conditions = tuple(map(_condition, pieces[5::4], pieces[7::4]))
    rule = Rule(None if pieces[1] == "*" else _value(pieces[1]), _value(pieces[3]), conditions)
    for tag in (
        rule.old,
        rule.new,
        *(condition.value for condition in conditions if condition.source == "tag"),
    ):
        if tag is not None and tag not in tags:
            raise ValueError(
                f"unknown tag {tag!r}; correct it, or give it to a word in the dictionary"
            )
    return rule


def _condition(place: str, value: str) -> Condition:
    match = _PLACE.fullmatch(place)
    if not match or not (
        match[1] == "tag" or (is_word_source(match[1]) and Resources().provides(match[1]))
    ):
        raise ValueError(
            f"cannot read {place!r:.40}; "
            "write tag, word, lower, shape, short_shape, prefixN or suffixN, "
            "with an offset such as [-1] or [1..2]"
        )
    first, last = int(match[2]), int(match[3] or match[2])
    if not -MAX_OFFSET <= first <= last <= MAX_OFFSET:
        raise ValueError(
            f"the offsets of {place} are out of order or too far; keep within ±{MAX_OFFSET}"
        )
    return Condition(match[1], first, last, None if value == _EDGE else _value(value))


def _value(piece: str) -> str:
    if piece[0] != '"':
        return piece
    try:
        return json.loads(piece).encode().decode()
    except ValueError:
        raise ValueError(
            f'cannot read {piece:.40}; close the quotes, and write a quote as "\\""'
        ) from None

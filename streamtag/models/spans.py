"""Tags that mark spans: which scheme they follow, which pairs are legal, and the spans
themselves."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array

SCHEMES = ("BIO", "IOB1", "BIOES")
OUTSIDE, BEGIN, INSIDE, END, SINGLE = range(5)
_ROLES = {"B": BEGIN, "I": INSIDE, "M": INSIDE, "E": END, "L": END, "S": SINGLE, "U": SINGLE}
_TAG = re.compile(r"([BIMELSU])(?:[-_](.+))?", re.DOTALL)
_BARE_SETS = ("BI", "BIES", "BMES", "BES", "BIE", "BME", "BILU")
_MOST_ILLEGAL = 0.05  # of the spans: more, and the tags only look like a scheme


class SpanTags(NamedTuple):
    roles: Array  # for each tag, and then OUTSIDE for the ends of a sentence
    types: Array  # likewise, an index into `names`; -1 outside
    names: list[str]


class Spans(NamedTuple):
    starts: Array  # flat token positions
    ends: Array  # exclusive
    types: Array


def split_tags(tags: Sequence[str], is_complete: bool = True) -> SpanTags | None:
    """None unless every tag is O or like B-PER, or the tags are a bare set such as B, M, E, S.

    If more tags may follow, any bare letters pass.
    """
    matches = {tag: _TAG.fullmatch(tag) for tag in tags if tag != "O"}
    parts = {tag: (match[1], match[2] or "") for tag, match in matches.items() if match}
    bare = {role for role, name in parts.values() if not name}
    if (
        not parts
        or len(parts) < len(matches)
        or (is_complete and bare and bare not in map(set, _BARE_SETS))
    ):
        return None
    names = sorted({name for _, name in parts.values()})
    roles = [_ROLES[parts[tag][0]] if tag in parts else OUTSIDE for tag in tags]
    types = [names.index(parts[tag][1]) if tag in parts else -1 for tag in tags]
    return SpanTags(np.array([*roles, OUTSIDE], np.int8), np.array([*types, -1], np.int32), names)


def illegal_pairs(tags: Sequence[str], scheme: str) -> Array:
    """bool [K + 1, K + 1]: (last, next), with K for START and STOP."""
    span_tags = split_tags(tags)
    assert span_tags is not None
    roles, types, _ = span_tags
    is_open = np.isin(roles, (BEGIN, INSIDE))[:, None]
    continues = is_open & (types[:, None] == types)
    if scheme == "BIO":
        return (roles == INSIDE) & ~continues
    if scheme == "IOB1":  # B only parts two spans of one type
        return (roles == BEGIN) & ~continues
    return np.where(np.isin(roles, (INSIDE, END)), ~continues, is_open)


def detect_scheme(tags: Sequence[str], pair_counts: Array) -> str | None:
    """The scheme that labelled data follows, given its [K + 1, K + 1] counts of tag pairs."""
    span_tags = split_tags(tags)
    if span_tags is None:
        return None
    schemes = ("BIOES",) if np.isin(span_tags.roles, (END, SINGLE)).any() else ("BIO", "IOB1")
    faults = {scheme: pair_counts[illegal_pairs(tags, scheme)].sum() for scheme in schemes}
    best = min(schemes, key=faults.__getitem__)
    # Typed tags such as B-PER leave no doubt, however noisy the data.
    in_spans = pair_counts[:, span_tags.roles != OUTSIDE].sum()
    return best if any(span_tags.names) or faults[best] <= _MOST_ILLEGAL * in_spans else None


def find_spans(span_tags: SpanTags, tags: Array, offsets: Array) -> Spans:
    """The spans of any sequence, legal or not, as conlleval reads it. A tag of -1 is outside."""
    roles, types = span_tags.roles[tags], span_tags.types[tags]
    # joined[i]: token i continues the span of token i - 1.
    joined = np.zeros(len(tags) + 1, bool)
    is_open, goes_on = (roles == BEGIN) | (roles == INSIDE), (roles == INSIDE) | (roles == END)
    joined[1:-1] = is_open[:-1] & goes_on[1:] & (types[:-1] == types[1:])
    joined[offsets] = False
    starts = np.flatnonzero((roles != OUTSIDE) & ~joined[:-1])
    return Spans(starts, np.flatnonzero((roles != OUTSIDE) & ~joined[1:]) + 1, types[starts])

"""Adds span types to a tag set, in the spelling of its own tags, and writes spans as tags."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.models.spans import (
    BEGIN,
    END,
    INSIDE,
    OUTSIDE,
    SINGLE,
    Spans,
    SpanTags,
    TagParts,
    build_span_tags,
    parse_span_tags,
)

NO_TYPE = -1  # the type of a span whose tokens lie outside any name
_INNER, _FIRST, _LAST, _ONLY, _PARTING = range(5)
# For each scheme, the role of a span's inner, first, last and only token, and the role that parts
# two adjacent spans of one type. IO has no such role, so it borrows that of IOB1.
_ROLES = {
    "BIO": (INSIDE, BEGIN, INSIDE, BEGIN, BEGIN),
    "IO": (INSIDE, INSIDE, INSIDE, INSIDE, BEGIN),
    "IOB1": (INSIDE, INSIDE, INSIDE, INSIDE, BEGIN),
    "BIOES": (INSIDE, BEGIN, END, SINGLE, SINGLE),
    "IOE2": (INSIDE, INSIDE, END, END, END),
    "IOE1": (INSIDE, INSIDE, INSIDE, INSIDE, END),
}
_LETTERS = {BEGIN: "B", INSIDE: "I", END: "E", SINGLE: "S"}


@dataclass(frozen=True)
class SpanSpelling:
    """A model's tags, followed by those that it lacks for writing spans of some types."""

    tags: tuple[str, ...]
    span_tags: SpanTags
    parts_by_context: bool  # whether a span's tags depend on its neighbours, as in IOB1
    # int32 [types + 1, 5]: the tag for each of a scheme's `_ROLES`. The last row, for NO_TYPE, and
    # those of types that are not to be written, hold the outside tag.
    table: Array

    @staticmethod
    def build(tags: Sequence[str], scheme: str, types: Collection[str]) -> "SpanSpelling":
        """Extend `tags`, which must mark spans and have an outside tag, for spans of `types`."""
        own, examples = build_span_tags(tags, scheme), parse_span_tags(tags, scheme)
        assert own is not None and own.outside is not None
        names = [*own.type_names, *sorted({*types} - {*own.type_names})]
        all_tags = list(tags)
        meanings = list(zip(own.roles[:-1].tolist(), own.types[:-1].tolist(), strict=True))
        by_role = {meanings[all_tags.index(tag)][0]: parts for tag, parts in examples.items()}
        table = np.full((len(names) + 1, 5), own.outside, np.int32)
        for number in sorted(map(names.index, types)):
            for role in sorted(set(_ROLES[scheme])):
                if (role, number) not in meanings:
                    meanings.append((role, number))
                    all_tags.append(_spell_tag(by_role, role, names[number]))
            table[number] = [meanings.index((role, number)) for role in _ROLES[scheme]]
        roles, numbers = np.array([*meanings, (OUTSIDE, NO_TYPE)], np.int32).T.copy()
        span_tags = SpanTags(roles.astype(np.int8), numbers, names, own.outside)
        # A stray tag, such as E-PER in BIO, is unconstrained, so it could join a span beside it.
        has_strays = bool({*by_role} - {*_ROLES[scheme]})
        parts_by_context = _ROLES[scheme][_ONLY] == INSIDE or has_strays
        return SpanSpelling(tuple(all_tags), span_tags, parts_by_context, table)

    def number_types(self, names: Sequence[str]) -> Array:
        """Return the number of each type in `span_tags`, or NO_TYPE for one that it lacks."""
        numbers = {name: number for number, name in enumerate(self.span_tags.type_names)}
        return np.array([numbers.get(name, NO_TYPE) for name in names], np.int32)

    def spell(self, spans: Spans) -> tuple[Array, Array]:
        """Return the positions of the spans' tokens, and their tags if no two spans touch."""
        lengths = spans.ends - spans.starts
        bounds = lengths_to_offsets(lengths)
        places = np.full(bounds[-1], _INNER)
        places[bounds[:-1]] += _FIRST
        places[bounds[1:] - 1] += _LAST
        tags = self.table[np.repeat(spans.types, lengths), places]
        return concat_ranges(spans.starts, lengths), tags

    def find_inner_tags(self, types: Array) -> Array:
        return self.table[types, _INNER]

    def find_parting_tags(self, types: Array) -> Array:
        """Return for each type the tag that parts two of its spans, which is a B or an E."""
        return self.table[types, _PARTING]


def _spell_tag(examples: dict[int, TagParts], role: int, type_name: str) -> str:
    """Return a tag such as B-PRODUCT or PRODUCT_b, given the parts of known tags by role."""
    like = examples.get(role)
    if like is None:
        like = next(iter(examples.values()))
        letter = _LETTERS[role]
        like = like._replace(letter=letter.lower() if like.letter.islower() else letter)
    if not like.letter:
        return type_name
    parts = (type_name, like.letter) if like.is_suffix else (like.letter, type_name)
    return (like.separator or "-").join(parts)

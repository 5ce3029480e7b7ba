"""Spans that are decided before decoding: listed names, values and separators.

The model decodes a forced span's tokens as outside any span, so that its own spans stop there, and
the forced tags are written over the result. A *weak* span is forced only if the model, left to
itself, puts it in no longer name: the month in `Theresa May` is no date.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, find_rows
from streamtag.core.sentences import Sentences
from streamtag.lattice.lattice import FREE, Lattice
from streamtag.models.span_spelling import NO_TYPE, SpanSpelling
from streamtag.models.spans import BEGIN, END, INSIDE, Spans, find_spans
from streamtag.tagging.separators import Separators

if TYPE_CHECKING:
    from streamtag.tagging.name_matching import NameMatcher

_STRONG_VALUES = ("URL", "EMAIL", "HANDLE")  # These are never part of a name.
_UNLIKELY = -100.0  # a log probability below any that training gives


class ForcedSpans(NamedTuple):
    """Sorted spans that do not overlap, as parallel arrays. One of NO_TYPE holds no name."""

    starts: Array  # int64 [spans]
    ends: Array  # int64 [spans]
    types: Array  # int32 [spans]
    is_weak: Array  # bool [spans]

    @property
    def spans(self) -> Spans:
        return Spans(self.starts, self.ends, self.types)

    @property
    def tokens(self) -> Array:
        return concat_ranges(self.starts, self.ends - self.starts)

    @property
    def named(self) -> "ForcedSpans":
        return self.take(self.types != NO_TYPE)

    def take(self, chosen: Array) -> "ForcedSpans":
        return ForcedSpans(*(part[chosen] for part in self))

    def cut(self, run: slice) -> "ForcedSpans":
        """Return the spans within a run of whole sentences, counted from its first token."""
        starts, ends, types, is_weak = self.take(
            np.arange(*np.searchsorted(self.starts, [run.start, run.stop]))
        )
        return ForcedSpans(starts - run.start, ends - run.start, types, is_weak)

    def add(self, others: "ForcedSpans") -> "ForcedSpans":
        """Return these spans, with those of `others` that overlap none of them."""
        passed = np.searchsorted(self.ends, others.starts, side="right")
        others = others.take(np.searchsorted(self.starts, others.ends) == passed)
        joined = ForcedSpans(*map(np.concatenate, zip(self, others, strict=True)))
        return joined.take(np.argsort(joined.starts, kind="stable"))

    def is_within(self, outer: Spans) -> Array:
        """Return whether each span lies within a longer one of `outer`."""
        found = np.searchsorted(outer.starts, self.starts, side="right") - 1
        starts, ends = (np.append(part, 0)[found] for part in outer[:2])  # -1 finds an empty span
        return (ends >= self.ends) & (ends - starts > self.ends - self.starts)


def _force_outside(tokens: Array) -> ForcedSpans:
    types = np.full(len(tokens), NO_TYPE, np.int32)
    return ForcedSpans(tokens, tokens + 1, types, np.zeros(len(tokens), bool))


NOTHING_FORCED = _force_outside(np.zeros(0, np.int64))


class SpanForcer:
    """Finds the forced spans for one model, and writes them into its results.

    The model's lattices have the first `tag_count` tags of `spelling`.
    """

    def __init__(
        self,
        spelling: SpanSpelling,
        tag_count: int,
        matcher: "NameMatcher | None",
        value_types: tuple[str, ...],
    ) -> None:
        self.spelling, self._tag_count = spelling, tag_count
        self._matcher, self._value_types = matcher, value_types
        assert spelling.span_tags.outside is not None
        self.outside = spelling.span_tags.outside

    def find(self, sentences: Sentences, separators: Separators, fixed: Array) -> ForcedSpans:
        """Return the spans to force. Fixed tags come first, then listed names, and then values."""
        commas, dashes = map(_force_outside, separators)
        names = values = NOTHING_FORCED
        if self._matcher is not None:
            offsets = _cut_around(sentences.offsets, separators.commas)
            starts, ends, types = self._matcher.find_names(sentences.tokens, offsets)
            types = self.spelling.number_types(self._matcher.types)[types]
            names = ForcedSpans(starts, ends, types, types == NO_TYPE)
        if self._value_types:
            values = self._find_values(sentences, np.concatenate(separators))
            names = names.take(~(names.is_weak & names.is_within(values.spans)))
        forced = commas
        for spans in (names, dashes, values):
            forced = forced.add(self._keep_agreeing(spans, fixed))
        if len(fixed):  # The lattices lack the added tags, so a span of those is forced too.
            added = np.where(fixed >= self._tag_count, fixed, FREE)
            given = find_spans(self.spelling.span_tags, added, sentences.offsets)
            forced = forced.add(ForcedSpans(*given, np.zeros(len(given.starts), bool)))
        return forced

    def _find_values(self, sentences: Sentences, separators: Array) -> ForcedSpans:
        """Return the values that cross no separator. All are weak but addresses and sure
        weekdays.
        """
        from streamtag.models.values import find_values
        from streamtag.models.values.weekdays import is_sure_weekday

        offsets = _cut_around(sentences.offsets, separators)
        starts, ends, types = values = find_values(Sentences(sentences.tokens, offsets))
        is_weak = np.array([name not in _STRONG_VALUES for name in self._value_types])[types]
        is_weak &= ~is_sure_weekday(sentences.tokens, offsets, values)
        numbers = self.spelling.number_types(self._value_types)
        return ForcedSpans(starts, ends, numbers[types], is_weak)

    def _keep_agreeing(self, forced: ForcedSpans, fixed: Array) -> ForcedSpans:
        """Return the spans that contradict no fixed tag."""
        if not len(fixed):
            return forced
        tokens, tags = self.spelling.spell(forced.spans)
        contradicted = tokens[(fixed[tokens] != FREE) & (fixed[tokens] != tags)]
        return forced.take(np.equal(*np.searchsorted(contradicted, [forced.starts, forced.ends])))

    def fix_outside(self, lattice: Lattice, forced: ForcedSpans) -> Lattice:
        """Return `lattice` with the tokens of `forced` fixed outside any span."""
        fixed = np.full(len(lattice.rows), FREE, np.int32)
        if len(lattice.fixed):
            fixed = np.where(lattice.fixed < self._tag_count, lattice.fixed, np.int32(self.outside))
        fixed[forced.tokens] = self.outside
        return replace(lattice, fixed=fixed)

    def write_tags(self, tags: Array, forced: ForcedSpans, offsets: Array) -> None:
        """Write the forced spans into a decoded path, and part them from neighbours of one type."""
        tokens, forced_tags = self.spelling.spell(forced.spans)
        tags[tokens] = forced_tags
        if not self.spelling.parts_by_context:
            return
        roles, types = self.spelling.span_tags[:2]
        rights, _, changed, parting = self._find_edges(forced, offsets)
        before, after = tags[rights - 1], tags[rights]
        joins = np.isin(roles[before], (BEGIN, INSIDE)) & np.isin(roles[after], (INSIDE, END))
        joins &= (types[before] == types[parting]) & (types[after] == types[parting])
        tags[changed[joins]] = parting[joins]

    def build_marginals(self, marginals: Array, forced: ForcedSpans, offsets: Array) -> Array:
        """Return a lattice's marginals as they are once `write_tags` has changed every path."""
        marginals = np.pad(marginals, ((0, 0), (0, len(self.spelling.tags) - self._tag_count)))
        tokens, forced_tags = self.spelling.spell(forced.spans)
        marginals[tokens] = 0
        marginals[tokens, forced_tags] = 1
        if self.spelling.parts_by_context:
            rights, types, changed, parting = self._find_edges(forced, offsets)
            is_of_type = self.spelling.span_tags.types[:-1] == types[:, None]
            before, after = ((marginals[at] * is_of_type).sum(1) for at in (rights - 1, rights))
            # One side is certain, so the smaller is the probability that both have the type.
            inner = self.spelling.find_inner_tags(types)
            moved = np.minimum(np.minimum(before, after), marginals[changed, inner])
            marginals[changed, inner] -= moved
            marginals[changed, parting] += moved
        return marginals

    def _find_edges(self, forced: ForcedSpans, offsets: Array) -> tuple[Array, ...]:
        """Return the places within sentences where a forced name starts or ends.

        Each has the token after it, the name's type, and the token and tag that would part it from
        a neighbour of that type.
        """
        named = forced.named
        rights, firsts = np.unique(np.concatenate([named.starts, named.ends]), return_index=True)
        is_inner = offsets[np.searchsorted(offsets, rights)] != rights
        rights, types = rights[is_inner], np.tile(named.types, 2)[firsts[is_inner]]
        parting = self.spelling.find_parting_tags(types)
        return rights, types, rights - (self.spelling.span_tags.roles[parting] == END), parting


def allow_all_tags(lattice: Lattice, forced: ForcedSpans) -> Lattice:
    """Make the impossible tags merely unlikely, in the sentences that have a forced span.

    An HMM gives a word only the tags that it had in training, which may leave no path.
    """
    sentences = find_rows(lattice.offsets, forced.starts)
    tokens = concat_ranges(lattice.offsets[sentences], np.diff(lattice.offsets)[sentences])
    scores, tags = lattice.scores[lattice.rows], slice(lattice.chain.tag_count)
    scores[tokens, tags] = np.maximum(scores[tokens, tags], _UNLIKELY)
    return replace(lattice, scores=scores, rows=np.arange(len(scores), dtype=np.int32))


def _cut_around(offsets: Array, tokens: Array) -> Array:
    """Return sentence offsets in which each of these tokens is a sentence of its own."""
    return np.sort(np.concatenate([offsets, tokens, tokens + 1]), kind="stable")

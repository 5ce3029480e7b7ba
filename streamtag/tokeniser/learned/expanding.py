"""Replaces tokens by the words that their analyses give."""

import numpy as np

from streamtag.core.arrays import Array, offsets_from, ranges
from streamtag.core.kernel import kernel
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.formats.text.concatenation import join
from streamtag.tokeniser import signs
from streamtag.tokeniser.learned.analyses import Analyses
from streamtag.tokeniser.tokens import Tokens, Words


def cased_literals(analyses: Analyses) -> Strings:
    """The literals in lower case, then capitalised, then in capitals."""
    literals = analyses.literals.to_list()
    return Strings.of(case(text) for case in (str, str.capitalize, str.upper) for text in literals)


def expanded(
    tokens: Tokens,
    words: Words,
    analyses: Analyses,
    literals: Strings,
    places: Array,
    chosen: Array,
) -> Tokens:
    """With the tokens at `places` analysed as `chosen`. The vocabulary gains the words."""
    pairs, entries = np.unique(
        chosen.astype(np.int64) << 32 | tokens.ids[places], return_inverse=True
    )
    chosen, forms = pairs >> 32, pairs & 0xFFFFFFFF
    counts = np.diff(analyses.offsets)[chosen]
    offsets, parts = offsets_from(counts), analyses.parts[ranges(analyses.offsets[chosen], counts)]
    forms, units = np.repeat(forms, counts), words.units

    # From bounds in units to bounds in bytes. Clipping only guards against a damaged table.
    first, last = words.starts[forms], words.ends[forms]
    start, end = (
        np.clip(np.where(at < 0, last + 1, first) + at, first, last) for at in parts.T[:2]
    )
    origins, limits = units.starts[first].astype(np.int64), units.ends[last - 1].astype(np.int64)
    starts = np.where(start < end, units.starts[start], origins)
    ends = np.where(start < end, units.ends[end - 1], origins)

    # A literal takes the case of the form.
    is_first = np.zeros(len(parts), bool)
    is_first[offsets[:-1]] = True
    is_capitalised = is_first & (words.signs[forms] & signs.UPPER != 0)
    in_capitals = 2 * (words.signs[forms] & signs.ALL_CAPITALS != 0)
    step = analyses.literals.size
    pieces = [
        Coded(
            literals,
            (parts[:, 2] + step * np.maximum(in_capitals, is_capitalised)).astype(np.int32),
        ),
        Coded(Strings.gather(words.data, starts, ends), np.arange(len(parts), dtype=np.int32)),
        Coded(literals, (parts[:, 3] + step * in_capitals).astype(np.int32)),
    ]
    table = np.zeros((len(parts), 3), np.int32)  # a word, and how far within its token it lies
    sliced = np.flatnonzero(np.repeat(analyses.is_multiword[chosen] == 0, counts))
    for column, (left, right) in enumerate([(origins, starts), (ends, limits)], 1):
        skipped = Strings.gather(words.data, left[sliced], right[sliced])
        table[sliced, column] = np.diff(offsets_from(skipped.data & 0xC0 != 0x80)[skipped.offsets])
    table[:, 0] = words.vocabulary.add(join(pieces))

    added = offsets_from(counts[entries] - 1)
    row_offsets = tokens.row_offsets + added[np.searchsorted(places, tokens.row_offsets)]
    result = Tokens._make(
        [*(np.empty(row_offsets[-1], old.dtype) for old in tokens[:4]), row_offsets]
    )
    _spread(tokens, places, entries, offsets, table, result)
    return result


@kernel
def _spread(
    old: Tokens, places: Array, entries: Array, offsets: Array, table: Array, new: Tokens
) -> None:
    token, to, one = np.uint64(0), np.uint64(0), np.uint64(1)
    for case in range(len(places) + 1):
        place = np.uint64(places[case] if case < len(places) else len(old.ids))
        while token < place:
            new.ids[to], new.marks[to] = old.ids[token], old.marks[token]
            new.starts[to], new.ends[to] = old.starts[token], old.ends[token]
            token, to = token + one, to + one
        if case < len(places):
            mark = old.marks[token]
            for part in range(offsets[entries[case]], offsets[entries[case] + 1]):
                new.ids[to], new.marks[to] = table[part, 0], mark
                new.starts[to] = old.starts[token] + table[part, 1]
                new.ends[to] = old.ends[token] - table[part, 2]
                to, mark = to + one, 0
            token += one

"""Compiles a grammar of patterns over pieces to a position automaton (Glushkov's construction).

A grammar is a list of statements. Each starts a line, and may go on in indented lines.

    name = pattern                    A definition, for later statements to use.
    TYPE: before < pattern > after    A rule. The contexts are optional, and not part of the span:
                                      one or two tests before it, and one after it.

A span starts and ends with a whole token. The leftmost span wins, then the longest, then the one
whose rule comes first. A rule of type O wins in the same way, and marks nothing.

A pattern joins tests with ( ) | ? * and +, as a regular expression does. A test matches one piece:

    {may 1..12 <name>}    One of these words, in any case; a range of numbers; the words of `name`.
    name, any             A test that was defined; any piece.
    !test                 Any word but these.
    test:title,upper      Only in these shapes, from `pieces.SHAPES` or `_SHAPE_GROUPS`.
    ~test, test~          Only if it is in one token with the piece before it, or after it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamtag.models.values.pieces import FORM_COUNT, JOINS_NEXT, JOINS_PREVIOUS, SHAPES

LOOKBEHIND = 2  # the number of pieces before a span that the automaton reads

_SHAPE_GROUPS = {
    "lower": "plain plural",
    "capital": "title upper",
    "letters": "plain plural title upper",
    "digits": "short three four long",
}
# Sets of forms, with a bit for each form.
_ALL_FORMS = (1 << FORM_COUNT) - 1
_SHAPE_FORMS = {shape: 15 << 4 * number for number, shape in enumerate(SHAPES)}
_SHAPE_FORMS |= {
    group: sum(_SHAPE_FORMS[shape] for shape in shapes.split())
    for group, shapes in _SHAPE_GROUPS.items()
}
_JOINING_PREVIOUS, _JOINING_NEXT = (
    sum(1 << form for form in range(FORM_COUNT) if form & bit)
    for bit in (JOINS_PREVIOUS, JOINS_NEXT)
)
_STATEMENT = re.compile(r"^(\w+)(:| =)(.*(?:\n .*)*)", re.MULTILINE)
_ITEM = re.compile(r"~?!?(?:\{[^}]*\}|\w+)(?::[\w,]+)?~?|\S")
_TEST = re.compile(r"(~?)(!?)(?:\{([^}]*)\}|(\w+))(?::([\w,]+))?(~?)")


class PieceTest(NamedTuple):
    """A condition on one piece."""

    words: frozenset[str]
    is_negated: bool
    forms: int  # a bit for each form that passes


class Compound(NamedTuple):
    """Patterns under an operator: a space for a sequence, or one of | ? * +."""

    operator: str
    parts: Sequence["PieceTest | Compound"]


Pattern = PieceTest | Compound
_ANY = PieceTest(frozenset(), True, _ALL_FORMS)


class PatternAutomaton:
    """A nondeterministic automaton that reads LOOKBEHIND pieces, a span, and one more piece.

    A *position* is one use of a test. A set of positions is an integer with a bit for each, and a
    state is the set that may match next. The lowest bits stand for the rules that have matched.
    """

    def __init__(self, grammar: str, types: Sequence[str]) -> None:
        self._definitions: dict[str, Pattern] = {"any": _ANY}
        self._tests: dict[str, Pattern] = {}  # by their text, since most are written many times
        statements = _STATEMENT.findall(grammar)
        rules = [name for name, sign, _ in statements if sign == ":"]
        self.rule_types = [-1 if name == "O" else types.index(name) for name in rules]
        self._follows = [0] * len(rules)  # for each position, the set that may match after it
        # The positions whose tests have each list of words, each set of forms, and a negation.
        self._by_words: dict[frozenset[str], int] = defaultdict(int)
        self._by_forms: dict[int, int] = defaultdict(int)
        self._negated = 0
        self.start = self.span_starts = 0  # the first state; the first positions of all spans
        rule = 0
        for name, sign, text in statements:
            if sign == ":":
                self._add_rule(_ITEM.findall(text), 1 << rule)
                rule += 1
            else:
                self._definitions[name] = self._parse(iter(_ITEM.findall(text)))
        # For each listed word, the positions whose tests allow it. "" stands for all other words.
        self.words = {"": self._negated}
        for words, positions in self._by_words.items():
            for word in words:
                self.words[word] = self.words.get(word, self._negated) ^ positions

    def match_form(self, form: int) -> int:
        """Return the positions whose tests allow this form."""
        return sum(positions for forms, positions in self._by_forms.items() if forms >> form & 1)

    def follow(self, matched: int) -> int:
        """Return the state after a piece has matched these positions."""
        state = 0
        while matched:
            position = matched.bit_length() - 1
            state, matched = state | self._follows[position], matched ^ 1 << position
        return state

    def find_rule(self, state: int) -> int:
        """Return the first rule that has matched in this state, or -1."""
        rule = (state & -state).bit_length() - 1
        return rule if rule < len(self.rule_types) else -1

    def _add_rule(self, items: list[str], matched: int) -> None:
        """Add a rule with its contexts. `matched` is the bit that stands for it in a state."""
        first = items.index("<") + 1 if "<" in items else 0
        last = items.index(">") if ">" in items else len(items)
        before = [self._parse_test(item) for item in items[: max(first - 1, 0)]]
        after = self._parse_test(items[-1]) if last < len(items) else _ANY
        assert isinstance(after, PieceTest) and len(before) <= LOOKBEHIND, items
        ending = self._link(after._replace(forms=after.forms & ~_JOINING_PREVIOUS), matched)
        span = self._link(self._parse(iter(items[first:last])), ending)
        self.span_starts |= span
        self.start |= self._link(Compound(" ", [_ANY] * (LOOKBEHIND - len(before)) + before), span)

    def _link(self, pattern: Pattern, following: int) -> int:
        """Add the positions of a pattern that `following` follows, and return its first ones."""
        if isinstance(pattern, PieceTest):
            position = 1 << len(self._follows)
            self._follows.append(following)
            self._by_words[pattern.words] |= position
            self._by_forms[pattern.forms] |= position
            self._negated |= position * pattern.is_negated
            return position
        operator, parts = pattern
        if operator == " ":
            for part in reversed(parts):
                following = self._link(part, following)
            return following
        first = following if operator in "?*" else 0
        if operator in "|?":
            for part in parts:
                first |= self._link(part, following)
            return first
        # A loop's first positions are not known until it is linked, so a spare one stands in.
        spare = len(self._follows)
        self._follows.append(0)
        first |= self._link(parts[0], following | 1 << spare)
        for position in range(spare, len(self._follows)):
            if self._follows[position] >> spare & 1:
                self._follows[position] |= first
        return first

    def _parse(self, items: Iterator[str]) -> Pattern:
        """Parse items up to a closing bracket, or to their end."""
        choices: list[list[Pattern]] = [[]]
        for item in items:
            if item == ")":
                break
            if item == "|":
                choices.append([])
            elif item in "?*+":
                choices[-1].append(Compound(item, [choices[-1].pop()]))
            else:
                choices[-1].append(self._parse(items) if item == "(" else self._parse_test(item))
        sequences = [parts[0] if len(parts) == 1 else Compound(" ", parts) for parts in choices]
        return sequences[0] if len(sequences) == 1 else Compound("|", sequences)

    def _parse_test(self, item: str) -> Pattern:
        """Parse a test, or the bare name of any pattern."""
        if known := self._definitions.get(item) or self._tests.get(item):
            return known
        match = _TEST.fullmatch(item)
        assert match, item
        joins_previous, negation, listed, name, shapes, joins_next = match.groups()
        words, is_negated, forms = (
            self._get_test(name) if name else (self._list_words(listed), False, _ALL_FORMS)
        )
        forms &= sum(_SHAPE_FORMS[shape] for shape in shapes.split(",")) if shapes else _ALL_FORMS
        forms &= _JOINING_PREVIOUS if joins_previous else _ALL_FORMS
        forms &= _JOINING_NEXT if joins_next else _ALL_FORMS
        self._tests[item] = PieceTest(words, is_negated != bool(negation), forms)
        return self._tests[item]

    def _get_test(self, name: str) -> PieceTest:
        test = self._definitions[name]
        assert isinstance(test, PieceTest), name
        return test

    def _list_words(self, listed: str) -> frozenset[str]:
        """Return the words between a test's braces. A range's numbers are as wide as its first."""
        words: set[str] = set()
        for word in listed.split():
            if word[0] == "<" and len(word) > 1:
                words |= self._get_test(word[1:-1]).words
            elif ".." in word:
                low, high = word.split("..")
                words.update(str(n).zfill(len(low)) for n in range(int(low), int(high) + 1))
            else:
                words.add(word)
        return frozenset(words)

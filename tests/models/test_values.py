"""Dates, amounts and addresses: the English grammar, and the matcher against brute force."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.models.values import VALUE_TYPES, english, english_words, find_values
from streamtag.models.values.matcher import PatternMatcher
from streamtag.models.values.patterns import PatternAutomaton
from streamtag.models.values.pieces import SHAPES, split_into_pieces
from streamtag.models.values.weekdays import is_sure_weekday
from streamtag.tokeniser.english import tokenise_english

# Model-labelled. Each text has the values in brackets, all of one type, and no others.
EXAMPLES = {
    "DATE": [
        "It opened on [Monday, 3 June 2024], or [Sept. 11, 2001], or the [5th of May].",
        "Dated [2024-11-05], [2024-11-05T10:30:00Z], [05-Nov-24], [5.11.2024] and [12/03/24].",
        "The [1990s], the ['80s], [mid-March]; [2019-20], [1914\u20131918], [May 3-5] and [44 BC].",
        "About 2000 people came in [2000], and 1850 tons went in [1850].",
        "Theresa May joined the March for Life in [May], and August Wilson in [August].",
        "You may march 20 miles. Those aged 13-17 may not. We sat in the sun.",
        "ordered on [tue 3rd june], broken since [may], see you on [sat]",
        "PRICES MAY RISE ON [FRIDAY] OR IN [MAY]",
        "She read the Sunday Times on [Sunday], today and for three weeks.",
        "Order 2019, ticket #2021, version 1.10.12, 020 7946 2018, 1/2 a cup, 24/7, in his 60s.",
        "My card ending in 2014 failed in the year ending in [2014], and 1500 were refunded.",
        "The OTP was 2031 for INV-2023-0456 in Office 2019, on the [5th day of June, 2020].",
        "A [2000] coup, a 2000-strong crowd, its 2000 shops, and a parcel sent [07-Jul] to us.",
        "It beat [2017]'s record, the best since the [1970's], when Sheffield Wednesday won.",
    ],
    "TIME": [
        "Open [9:30am], [9.30 pm], [9 a.m.] daily, [9:00-17:00], [5 o'clock] and at [noon].",
        "It left at [8:47], [1200 GMT] or [10:30 p.m. EST].",
        "John 3:16, a ratio of 10:30, a 16:9 screen and a 3-2 win in 2:03:59.",
    ],
    "MONEY": [
        "It costs [US$5], [A$4.2m], [R$ 50], [GH¢20], [£1.5bn], [5,50 €], [50p] or [EUR 1,250.00].",
        "It costs [N5bn], [Ksh500], [Rs. 2 lakh crore], [RM5.5mil], [R25 000] or [P1.2-billion].",
        "A [$5] fee, [$5-$10], [20 usd], [5 to 10 euros] and [1.2 trillion won].",
        "[Two hundred and fifty rupees], [half a million US dollars] and a [3-million-euro] deal.",
        "It was [KD 5], [5,000/=], [450bn/-], [Rs 2 lakh-crore] or [VND10.2 quadrillion].",
        "We paid [PHP 40] and a fee of [SR 50] on SR 520.",
        "He weighs 200 pounds, bought 5 pounds of rice and paid [20 pounds].",
        "COP26, PHP 8, N95 masks, 720p, all 5,000 workers, two won, and 20 euro zone members.",
    ],
    "PERCENT": ["Up [12%], [5-10 per cent] or [twenty-five percent], not 2 percentage points."],
    "URL": ["See [https://example.org/a?b=1], [www.example.org] or [example.org], not Amazon.com."],
    "EMAIL": ["Write to <[a.b+c@example.co.uk]> or [o'neil@example.org]."],
    "HANDLE": ["Ask [@depot], [@_ann] or [@bob_1]'s friend @ home."],
}


def make_sentences(rows):
    words = [word for row in rows for word in row]
    column = DictColumn(Strings.from_texts(words), np.arange(len(words), dtype=np.int32))
    return Sentences(column.deduplicate(), np.cumsum([0, *map(len, rows)]))


def list_spans(spans):
    return list(zip(*(part.tolist() for part in spans), strict=True))


def list_values(rows):
    words = [word for row in rows for word in row]
    spans = list_spans(find_values(make_sentences(rows)))
    return [(" ".join(words[start:end]), VALUE_TYPES[kind]) for start, end, kind in spans]


@pytest.mark.parametrize("kind", VALUE_TYPES)
def test_values_in_raw_text(kind):
    for example in EXAMPLES[kind]:
        text = re.sub(r"[][]", "", example)
        tokens, words = tokenise_english(Strings.from_texts([text]), ())
        spans = find_values(Sentences(DictColumn(words, tokens.ids), tokens.row_offsets))
        for start, end, found in reversed(list_spans(spans)):
            first, last = tokens.starts[start], tokens.ends[end - 1]
            text = f"{text[:first]}[{text[first:last]}]{text[last:]}"
            assert VALUE_TYPES[found] == kind, text
        assert text == example


def test_ready_tokens_may_be_cut_in_any_way():
    rows = [["US$5bn"], ["US$", "5", "bn"], ["5%"], ["May", "3rd,", "2024"], ["9:30am"]]
    assert [text for text, _ in list_values(rows)] == [" ".join(row) for row in rows]


def test_a_year_is_not_taken_into_the_amount_after_it():
    row = ["In", "2019", "Rs", "500", "rose", "from", "2020", "to", "10", "%"]
    assert [text for text, _ in list_values([row])] == ["2019", "Rs 500", "2020", "10 %"]


def test_odd_sentences():
    assert list_values([]) == list_values([[], [""], ["$"], ["5"], ["%"]]) == []
    address = "https://example.org" + "/a1" * 5000
    assert list_values([[address, "1." * 5000]]) == [(address, "URL")]
    assert list_values([["one"] * 5000]) == []


def test_threads_that_share_a_new_matcher_agree():
    batches = [make_sentences([text.split() for text in texts]) for texts in EXAMPLES.values()] * 3
    matcher = PatternMatcher(PatternAutomaton(english_words.WORDS + english.GRAMMAR, VALUE_TYPES))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(matcher.find_spans, batches))
    assert list(map(list_spans, found)) == [list_spans(find_values(batch)) for batch in batches]


def find_shape(piece):
    if piece.isdigit():
        return {1: "short", 2: "short", 3: "three", 4: "four"}.get(len(piece), "long")
    if not piece.isalpha():
        return "mark"
    if re.search("[A-Z]", piece):
        return "upper" if re.fullmatch("[A-Z]+", piece) else "title"
    return "plural" if len(piece.encode()) > 3 and re.search("[^s]s$", piece) else "plain"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text("asAZé019.€£😀", max_size=9), max_size=5))
def test_pieces_match_a_regular_expression(words):
    expected = []
    for word in words:
        parts = re.findall(r"[a-zA-Zé]+|\d+|.", word) or [""]
        for number, part in enumerate(parts):
            joins = (number > 0) + 2 * (number < len(parts) - 1)
            expected.append((part.lower(), 4 * SHAPES.index(find_shape(part)) + joins))
    pieces = split_into_pieces(Strings.from_texts(words))
    assert list(zip(pieces.texts.to_list(), pieces.forms.tolist(), strict=True)) == expected


# Each pattern is paired with a regular expression. That reads a piece as three characters: < or ~
# for whether it starts its token, the piece, and > or ~ for whether it ends it. An edge is <#>.
TESTS = st.sampled_from(
    [
        ("{a}", ".[aA]."),
        ("{a 1..2}", ".[aA12]."),
        ("!{a -}:letters,digits", ".[b12]."),
        ("any:upper", ".A."),
        ("~{- 1}", "~[-1]."),
        ("{a b}~", ".[aAb]~"),
    ]
)
PATTERNS = st.recursive(
    TESTS,
    lambda parts: (
        st.builds(lambda a, b: (f"{a[0]} {b[0]}", a[1] + b[1]), parts, parts)
        | st.builds(lambda a, b: (f"({a[0]} | {b[0]})", f"(?:{a[1]}|{b[1]})"), parts, parts)
        | st.builds(lambda a, s: (f"({a[0]}){s}", f"(?:{a[1]}){s}"), parts, st.sampled_from("?*+"))
    ),
    max_leaves=4,
)
CONTEXTS = TESTS | st.sampled_from([("any", "..."), ("any:edge", "<#>")])
RULES = st.tuples(st.sampled_from("OXY"), CONTEXTS, TESTS, PATTERNS, CONTEXTS)
WORDS = st.sampled_from(["a", "A", "b", "1", "-", "a1", "b-2", "1a"])


def match_by_brute_force(rules, row):
    cells = ["<#>", *("<" + "~~".join(word) + ">" for word in row), "<#>"]
    start = 0
    while start < len(row):
        matches = (
            (end, kind)
            for end in range(len(row), start, -1)
            for kind, before, first, rest, after in rules
            if re.fullmatch(before[1], cells[start][-3:])
            and re.fullmatch(first[1] + rest[1], "".join(cells[start + 1 : end + 1]))
            and re.match(after[1], cells[end + 1])
        )
        end, kind = next(matches, (start + 1, "O"))
        if kind != "O":
            yield start, end, "XY".index(kind)
        start = end


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.lists(RULES, min_size=1, max_size=5), st.lists(st.lists(WORDS, max_size=6), max_size=4))
def test_matcher_agrees_with_brute_force(rules, rows):
    rows = [*rows, ["a", "a1", "A", "b-2", "1", "-", "a", "a", "1a", "b"]]
    grammar = "\n".join(f"{k}: {b[0]} < {f[0]} {r[0]} > {a[0]}" for k, b, f, r, a in rules)
    sentences = make_sentences(rows)
    expected = [
        (offset + start, offset + end, kind)
        for row, offset in zip(rows, sentences.offsets.tolist(), strict=False)
        for start, end, kind in match_by_brute_force(rules, row)
    ]
    matcher = PatternMatcher(PatternAutomaton(grammar, ("X", "Y")))
    assert list_spans(matcher.find_spans(sentences)) == expected


def test_a_weekday_is_sure_unless_a_name_may_follow():
    rows = [["Beijing", "Monday"], ["Sunday", "Adeyemi"], ["Rome", "Friday", ".", "1998"]]
    sentences = make_sentences(rows)
    is_sure = is_sure_weekday(sentences.tokens, sentences.offsets, find_values(sentences))
    assert is_sure.tolist() == [True, False, True, False]

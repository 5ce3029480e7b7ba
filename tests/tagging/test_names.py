"""The user's own names: matching them, and decoding around them with every kind and scheme."""

import json
import math
import pickle
import re
import unicodedata
from collections import Counter
from functools import cache
from itertools import accumulate, pairwise

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamtag
from streamtag.core.errors import UsageError
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.tagging import name_matching
from streamtag.tagging.name_lists import read_names

# The letters of a span of one, two and three tokens, and the letter that parts two spans.
LETTERS = {
    "bio": ("B", "BI", "BII", ""),
    "io": ("I", "II", "III", ""),
    "iob1": ("I", "II", "III", "B"),
    "bioes": ("S", "BE", "BIE", ""),
    "ioe2": ("E", "IE", "IIE", ""),
    "ioe1": ("I", "II", "III", "E"),
}
SENTENCES = ["Ida_Lund met Tom", "we met Ida_Ann_Lund Tom today", "Tom met us", "we left today"]


def write_tags(sentence, scheme):
    """Return the tokens and tags of a sentence whose people are capitalised and joined by _."""
    tokens, tags = [], []
    for words in (chunk.split("_") for chunk in sentence.split()):
        tokens += words
        if words[0].islower():
            tags.append("O")
            continue
        letters, parting = list(LETTERS[scheme][len(words) - 1]), LETTERS[scheme][3]
        if tags and tags[-1] != "O" and parting == "B":
            letters[0] = "B"
        elif tags and tags[-1] != "O" and parting == "E":
            tags[-1] = "E-PER"
        tags += [f"{letter}-PER" for letter in letters]
    return tokens, tags


@cache
def train(scheme="bio", kind="hmm"):
    pairs = [write_tags(sentence, scheme) for sentence in SENTENCES] * 5
    return streamtag.train(pairs, kind, scheme=scheme)


def read_spans(tags):
    """Read tags as conlleval does."""
    spans = []
    for position, (before, tag) in enumerate(pairwise(["O", *tags])):
        if before[0] in "BI" and tag[0] in "IE" and before[1:] == tag[1:]:
            spans[-1] = (spans[-1][0], position + 1, tag[2:])
        elif tag != "O":
            spans.append((position, position + 1, tag[2:]))
    return spans


@pytest.fixture(scope="module")
def ner():
    return streamtag.load("en-ner")


def find(tagger, text, names, **options):
    table = tagger.tag_table(pa.table({"text": [text]}), entities=True, names=names, **options)
    return [(entity["text"], entity["type"]) for entity in table["entities"][0].as_py()]


WORDS = st.lists(st.sampled_from(["a", "b", "ab", "-", "a-b", "b.", ".", "é", "北", "北京", "京"]))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(WORDS.map(lambda words: words[:3]).filter(bool), min_size=2), st.lists(WORDS))
def test_matches_are_those_of_brute_force(entries, sentences):
    def cut(words):
        return tuple(re.findall(r"[a-zé]+|\S", " ".join(words)))

    lists = {"X": entries[::2], "Y": entries[1::2]}
    types = {cut(entry): number for number in (1, 0) for entry in entries[number::2]}
    tokens = [token for sentence in sentences for token in sentence]
    offsets = [0, *accumulate(map(len, sentences))]
    candidates = []
    for first, last in pairwise(offsets):
        for start in range(first, last):
            for end in range(start + 1, last + 1):
                pieces = cut(tokens[start:end])
                if pieces not in types and tokens[end - 1] == "b.":
                    pieces = pieces[:-1]
                if pieces in types:
                    candidates.append((start - end, start, end, types[pieces]))
    expected = []
    for _, start, end, number in sorted(candidates):
        if all(end <= other[0] or other[1] <= start for other in expected):
            expected.append((start, end, number))

    names = read_names({name: list(map(" ".join, listed)) for name, listed in lists.items()})
    column = DictColumn(Strings.from_texts(tokens), np.arange(len(tokens), dtype=np.int32))
    found = name_matching.NameMatcher(names, None, ()).find_names(column, np.array(offsets))
    assert list(zip(*found, strict=True)) == sorted(expected)


@pytest.mark.parametrize(
    "name",
    [
        *("AT&T", "Coca-Cola", "Acme Inc.", "St. Louis", "McDonald's", "Yahoo!", "Yahoo! Finance"),
        *("Nestlé", "Don't Stop", "C++", "Rock - The Musical"),
    ],
)
def test_a_name_matches_however_it_is_cut(ner, name):
    for written in (name, unicodedata.normalize("NFD", name).replace("'", "\u2019")):
        text = f"we like {written} a lot, and they like {written}" + "." * (name[-1] not in ".!")
        assert find(ner, text, {"X": [name]}) == [(written, "X")] * 2
    table = pa.table({"tokens": [name.split(), re.findall(r"\w+|\S", name)]})
    for row in ner.tag_table(table, names={"X": [name]}).to_pylist():
        assert row["tags"] == ["B-X"] + ["I-X"] * (len(row["tokens"]) - 1)


def test_matches_keep_to_case_tokens_and_sentences(ner):
    text = "we saw zork, Zorks, Zo rk and a Big\n\nFoot."
    found = find(ner, text, {"X": ["Zork", "Big Foot"]})
    assert [name for name, kind in found if kind == "X"] == []


def test_o_removes_a_name_but_not_a_longer_one(ner):
    text = "Barack Obama flew to Paris. Obama said so."
    assert find(ner, text, None) == [("Barack Obama", "PER"), ("Paris", "LOC"), ("Obama", "PER")]
    assert find(ner, text, {"O": ["Obama", "to Paris"]}) == [("Barack Obama", "PER")]
    assert find(ner, "a fig tree, a fig", {"X": ["fig"], "O": ["fig tree"]}) == [("fig", "X")]


@pytest.mark.parametrize(
    ("scheme", "kind"),
    [*((scheme, "hmm") for scheme in LETTERS), ("iob1", "crf"), ("bio", "memm")],
)
def test_all_columns_agree_with_the_sum_over_paths(scheme, kind):
    tagger, names = train(scheme, kind), {"PER": ["Ida"], "CAR": ["big van", "van"]}
    text = "Tom Ida Lund met big van van"
    options = {"names": names, "spans": True, "confidence": True}
    tokens = pa.table({"tokens": [text.split()]})
    table = tagger.tag_table(tokens, nbest=1000, marginals=True, **options)
    [row], tags = table.to_pylist(), json.loads(table.schema.metadata[b"streamtag.tags"])
    assert tags[: len(tagger.tags)] == list(tagger.tags)
    assert len({tuple(path["tags"]) for path in row["nbest"]}) == len(row["nbest"])
    marginals, span_shares = np.zeros((7, len(tags))), Counter()
    for path in row["nbest"]:
        assert {(1, 2, "PER"), (4, 6, "CAR"), (6, 7, "CAR")} <= set(read_spans(path["tags"]))
        marginals[range(7), list(map(tags.index, path["tags"]))] += math.exp(path["score"])
        span_shares.update(dict.fromkeys(read_spans(path["tags"]), math.exp(path["score"])))
    assert row["tags"] == row["nbest"][0]["tags"]
    assert np.array(row["marginals"]) == pytest.approx(marginals, abs=1e-4)
    spans = [(span["start"], span["end"], span["type"]) for span in row["spans"]]
    assert spans == read_spans(row["tags"])

    [raw] = tagger.tag_table(pa.table({"text": [text]}), entities=True, **options).to_pylist()
    chosen = marginals[range(7), list(map(tags.index, row["tags"]))]
    assert raw["confidence"] == pytest.approx(chosen, abs=1e-4)
    shares = [entity["confidence"] for entity in raw["entities"]]
    assert shares == pytest.approx([span_shares[span] for span in spans], abs=1e-4)


@pytest.mark.parametrize("decoder", ["viterbi", "greedy", "beam", "posterior", "dijkstra"])
def test_every_decoder_obeys_names(decoder):
    names = {"CAR": ["van"], "O": ["Tom", "Lund"]}
    found = find(train(), "Ida Lund met Tom van", names, decoder=decoder)
    assert found == [("Ida Lund", "PER"), ("van", "CAR")]


@pytest.mark.parametrize("decoder", ["viterbi", "greedy", "beam", "posterior"])
def test_no_decoder_gives_what_is_never_a_name(ner, decoder):
    # The decoders disagree on which of these words are part of a longer name.
    words = ["Africa", "Lake", "Southern", "Miller", "Benz", "Norman", "Rose", "New", "Bank"]
    texts = [f"they saw {first} {second} again" for first in words for second in words]
    options = {"names": {"O": words[::2]}, "decoder": decoder, "row_per_entity": True}
    found = set(ner.tag_table(pa.table({"text": texts}), **options)["entity"].to_pylist())
    assert found and not found & set(words[::2])


@pytest.mark.parametrize(
    ("tags", "scheme", "expected"),
    [
        (["per_b", "per_i", "none"], "bio", ["CAR_b", "CAR_i", "CAR_b"]),
        (["B-PER", "L-PER", "O", "U-PER"], "bioes", ["B-CAR", "L-CAR", "U-CAR"]),
        (["PER", "PER", "O"], "io", ["CAR", "CAR", "B-CAR"]),
    ],
)
def test_new_tags_are_spelled_like_the_models(tags, scheme, expected):
    tagger = streamtag.train([(list("abcd"[: len(tags)]), tags)], "baseline", scheme=scheme)
    table = pa.table({"tokens": [["big", "van", "van"]]})
    tagged = tagger.tag_table(table, names={"CAR": ["big van", "van"]})
    assert tagged["tags"].to_pylist() == [expected]


def test_a_fixed_tag_beats_a_name():
    table = pa.table({"tokens": [["van", "met", "van"]], "kept": [["B-PER", None, None]]})
    tagged = train().tag_table(table, names={"CAR": ["van"]}, fixed_column="kept")
    assert tagged["tags"].to_pylist() == [["B-PER", "O", "B-CAR"]]


def test_files_of_names_with_several_models(tmp_path, caplog):
    lists = {"a": "\ufeffvan\r\n\r\n  red bus \r\n", "b": "cab\nTom", "c": "", "d": "van\n"}
    for name, text in lists.items():
        (tmp_path / name).write_bytes(text.encode())
    pq.write_table(pa.table({"text": ["van met red bus cab Tom"]}), tmp_path / "in.parquet")
    names = [f"{kind}={tmp_path / name}" for kind, name in zip("XXYZ", lists, strict=True)]
    models = {"pos": streamtag.train([(["a"], ["DET"])], "baseline"), "ner": train()}
    streamtag.tag_files(tmp_path / "in.parquet", tmp_path / "out.parquet", models, names=names)
    table = pq.read_table(tmp_path / "out.parquet")
    assert table["ner"].to_pylist() == [["B-X", "O", "B-X", "I-X", "B-X", "B-X"]]
    assert table["pos"].to_pylist() == [["DET"] * 6]
    metadata = pq.read_metadata(tmp_path / "out.parquet").metadata
    assert "I-X" in json.loads(metadata[b"streamtag.ner.tags"])
    assert "c holds no names" in caplog.text
    assert "'van' is listed as X and as Z, and counts as X" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"X": "missing.txt"}}, "missing.txt: cannot be read"),
        ({"names": ["names.txt"]}, "TYPE=FILE"),
        ({"names": {"X": ["a", None]}}, "must all be strings"),
        ({"names": {"": ["a"]}}, "no type of name"),
        ({"names": {"B-PER": ["a"]}}, "one of the model's tags"),
        ({"names": {"X": ["a"]}, "forbid": [("O", "O")]}, "`forbid`"),
    ],
)
def test_bad_names_are_refused(options, message):
    with pytest.raises(streamtag.StreamtagError, match=message):
        train().tag_table(pa.table({"tokens": [["a"]]}), **options)


def test_a_file_of_names_may_be_in_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "cars.txt").write_text("van\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert read_names(["CAR=~/cars.txt"]) == read_names({"CAR": ["van"]})


def test_a_table_is_not_taken_for_a_list_of_names(tmp_path):
    (tmp_path / "cars.csv").write_text("name,price\nvan,5\n")
    with pytest.raises(streamtag.StreamtagError, match="commas or quotes of CSV"):
        read_names({"CAR": tmp_path / "cars.csv"})


def test_a_model_without_spans_refuses_names(hmm_file):
    with pytest.raises(UsageError, match="`names` needs a model whose tags mark spans"):
        streamtag.load(hmm_file).tag_table(pa.table({"tokens": [["a"]]}), names={"X": ["a"]})


def test_a_job_resumes_only_with_the_same_names(tmp_path):
    pq.write_table(pa.table({"text": ["we met a van"]}), tmp_path / "in.parquet")
    (tmp_path / "cars.txt").write_text("van\n")
    job = tmp_path / "in.parquet", f"{tmp_path}/shards/", train()
    streamtag.tag_files(*job, names={"CAR": tmp_path / "cars.txt"})
    assert streamtag.tag_files(*job, names={"CAR": ["van"]}, resume=True)["reused_shards"] == 1
    (tmp_path / "cars.txt").write_text("bus\n")
    with pytest.raises(streamtag.StreamtagError, match="decoding options"):
        streamtag.tag_files(*job, names={"CAR": tmp_path / "cars.txt"}, resume=True)


def test_chunks_and_workers_share_one_reading_of_the_names(tmp_path):
    (tmp_path / "cars.txt").write_text("old tram\n")
    expression = train().text_expr("text", names={"CAR": tmp_path / "cars.txt"})
    (tmp_path / "cars.txt").unlink()
    built = name_matching._build_matcher.cache_info().misses
    tagged = pl.DataFrame({"text": ["we met old tram"]}).select(expression).unnest("tagged")
    assert tagged["tags"].to_list() == [["O", "O", "B-CAR", "I-CAR"]]
    sent = pickle.loads(pickle.dumps(read_names({"CAR": ["old tram"]})))
    name_matching.get_name_matcher(sent, None, ())
    assert name_matching._build_matcher.cache_info().misses == built

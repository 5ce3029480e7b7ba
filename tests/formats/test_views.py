"""The views of tagged rows: on a terminal, on an HTML page and in a notebook."""

import contextlib
import json
import os
import pickle
import pty
import re
import sys
import tty
from html.parser import HTMLParser
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag
from streamtag import StreamtagError
from streamtag.formats.views import page as page_module

# The user's names make the entities of these tests independent of what the model has learned.
NAMES = {"PER": ["Ann Lee"], "LOC": ["Leeds"], "SHIP": ["Sea <Gull>"]}


class Page(HTMLParser):
    """What a page holds: its elements, and the text of each element by its class or its name."""

    def __init__(self, source):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.elements.append({"tag": tag, "text": "", **dict(attrs)})
        if tag not in ("meta", "br"):
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        assert self._open.pop()["tag"] == tag

    def handle_data(self, data):
        for element in self._open:
            element["text"] += data.replace("\xa0", "/")  # which parts an entity from its label

    def find(self, name, key="text"):
        return [each[key] for each in self.elements if name in (each["tag"], each.get("class"))]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def ner():
    words = ["we", "met", "in", "at", "the", "dock", "."]
    pairs = [(["Ann", "Lee", *words, "Leeds"], ["B-PER", "I-PER", *"OOOOOOO", "B-LOC"])]
    return streamtag.train(pairs * 3 + [([word], ["O"]) for word in "abcdefgh"], "baseline")


def write_rows(values, column="text", name="in.jsonl"):
    Path(name).write_text("".join(json.dumps({column: value}) + "\n" for value in values))
    return name


def write_page(source, model, **options):
    streamtag.tag_files(source, "out.html", model, threads=1, overwrite=True, **options)
    return Page(Path("out.html").read_text(encoding="utf-8"))


@pytest.fixture
def on_terminal(monkeypatch):
    """Run `tag_files` with a real terminal as standard output, and return what that received."""
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def run(source, model, **options):
        reader, terminal = pty.openpty()
        tty.setraw(terminal)
        with open(terminal, "w") as stream, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            streamtag.tag_files(source, None, model, threads=1, **options)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(reader, 4096):
                shown += chunk
        os.close(reader)
        return shown.decode()

    return run


def test_a_terminal_shows_entities_in_the_text(on_terminal, ner):
    source = write_rows(["😀 we met Ann Lee\r\nin Leeds.", None, ""])
    shown = on_terminal(source, ner, entities=True)
    assert re.sub(r"\x1b\[[\d;]*m", "", shown) == (
        "   1  😀 we met [Ann Lee PER]\n      in [Leeds LOC].\n   2  (null)\n   3  (empty)\n"
    )
    assert len(set(re.findall(r"\x1b\[([\d;]*)m\[", shown))) == 2


@pytest.mark.parametrize(("name", "value"), [("NO_COLOR", "1"), ("TERM", "dumb")])
def test_no_control_code_reaches_a_plain_terminal(on_terminal, ner, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    source = write_rows(["we \x1b]0;a\x07 \x9b met \u202e in Leeds"])
    shown = on_terminal(source, ner, entities=True)
    assert shown == "   1  we \\x1b]0;a\\x07 \\x9b met \\u202e in [Leeds LOC]\n"
    tokens = write_rows([["\x1b[2J\n", "Leeds"]], "tokens")
    assert on_terminal(tokens, ner) == "\\x1b[2J\\n Leeds\nO         B-LOC\n\n"


def test_a_pipe_and_what_a_terminal_cannot_show_get_json(on_terminal, ner, capsys):
    source = write_rows(["in Leeds"])
    streamtag.tag_files(source, None, ner, entities=True)
    outputs = [capsys.readouterr().out]
    for options in ({"spans": True}, {"select": "entities"}, {"output_format": "jsonl"}):
        outputs.append(on_terminal(source, ner, entities=True, **options))
    expected = [{"text": "Leeds", "type": "LOC", "start": 3, "end": 8}]
    assert [json.loads(output)["entities"] for output in outputs] == [expected] * 4


def test_a_page_shows_escaped_text_with_entities_and_a_legend(ner):
    texts = ["𝒳 <script>a</script> & Ann Lee\n\tin Leeds", None, "", "RT زار مدينة Leeds ثم غادر"]
    page = write_page(write_rows([*texts, "the Sea <Gull>"]), ner, names=NAMES)
    assert page.find("text") == [
        "𝒳 <script>a</script> & Ann Lee/PER\n\tin Leeds/LOC",
        "RT زار مدينة Leeds/LOC ثم غادر",
        "the Sea <Gull>/SHIP",
    ]
    assert page.find("text", "dir") == ["ltr", "rtl", "ltr"]
    assert (page.find("number"), page.find("note")) == ([*"12345"], ["(null)", "(empty)"])
    assert page.find("legend") == ["LOC 2 PER 1 SHIP 1"]
    assert len(set(page.find("mark", "class"))) == 3
    assert not page.find("script") and not re.search("src=|href=|url\\(", page.find("style")[0])


def test_a_page_shows_the_entities_of_tokens_and_of_html(ner):
    tokens = write_rows([["Ann", "Lee", "in", "Leeds", "."]], "tokens")
    for entities in (False, True):
        page = write_page(tokens, ner, entities=entities)
        assert page.find("text") == ["Ann Lee/PER in Leeds/LOC ."]
    source = write_rows(["<p>😀 &amp; <b>Ann</b>\n Lee<style>b{}</style></p><p>in <i>Leeds</i>"])
    assert write_page(source, ner, markup="html").find("text") == ["😀 & Ann Lee/PER\nin Leeds/LOC"]


def test_a_page_shows_every_model_and_confidence():
    source, models = write_rows([{"body": "We love London."}], "post"), ["a=en-upos", "b=en-ner"]
    page = write_page(source, models, confidence=True, text_column="post.body")
    assert re.fullmatch(r"We love London/LOC [01]\.\d\d\.", *page.find("text"))
    words = re.sub(r"[01]\.\d{4}", "!", *page.find("words"))
    assert words == "We PRON! love VERB! London PROPN! . PUNCT!"


def test_a_page_shows_lemmas_and_morphology():
    row = {"tokens": ["dogs"], "tags": ["N"], "lemmas": ["dog"], "morphology": ["A=b|C=d"]}
    tagger = streamtag.train(pa.Table.from_pylist([row] * 3), "baseline")
    page = write_page(write_rows([["dogs"]], "tokens"), tagger, lemmas=True, morphology=True)
    assert page.find("small") == ["N", "dog", "A=bC=d"]


def test_a_page_counts_the_rows_that_it_leaves_out_without_tagging_them(ner, caplog):
    # Tagging would refuse the second file's rows, and its own column makes it a batch of its own.
    for name, rows in {"a": [["in"]] * 1200, "b": [[None]] * 34}.items():
        column = pa.array(rows, pa.list_(pa.string()))
        pq.write_table(pa.table({"tokens": column, name: [0] * len(rows)}), f"{name}.parquet")
    page = write_page(["a.parquet", "b.parquet"], ner)
    assert page.find("number")[-2:] == ["999", "1000"]
    said = "shows the first 1,000 rows of 1,234, and leaves out 234"
    assert said in page.find("p")[0] and said in caplog.text


def test_a_page_says_that_it_cuts_long_rows(ner, caplog, monkeypatch):
    monkeypatch.setattr(page_module, "_PAGE_TOKENS", 5)
    monkeypatch.setattr(page_module, "_ROW_TOKENS", 2)
    page = write_page(write_rows(["we met in Leeds", "in Ann Lee in Leeds"]), ner)
    assert page.find("text") == ["we met in Leeds/LOC", "in Ann/PER"]
    assert page.find("note") == ["… and 3 more tokens"] and "1 row cut short" in caplog.text


@pytest.mark.parametrize(
    "options", [{"select": "text"}, {"row_per_entity": True}, {"marginals": True}]
)
def test_a_page_refuses_what_it_cannot_show(options):
    with pytest.raises(StreamtagError, match=r"html format cannot hold .*; write Parquet"):
        write_page(write_rows(["in Leeds"]), "en-ner", **options)
    assert os.listdir() == ["in.jsonl"]


def test_a_notebook_shows_plain_lists_with_their_entities(ner):
    texts = ner.tag_text(["<i>Ann  Lee</i> in Leeds.", None] + ["we"] * 30, markup="html")
    page = Page(texts._repr_html_())
    assert page.find("text")[0] == "Ann Lee/PER in Leeds/LOC."
    assert page.find("note") == ["(null)", "… and 7 more, left out"]
    tags = ner.tag([["<b>", "Leeds"], []])
    assert Page(tags._repr_html_()).find("text") == ["<b> Leeds/LOC"]
    for result in (texts, tags):
        copy = pickle.loads(pickle.dumps(result))
        assert type(copy) is list and copy == result == type(result)(copy)
    tags[0][1] = "O"
    assert tags._repr_html_() is None

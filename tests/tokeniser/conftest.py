import re

import pytest


def _block(marked):
    """`|` parts tokens without a space, `du=de+le` is a multiword token, and `_` is a space."""
    rows, text, number = [], "", 0
    for token, gap in re.findall(r"([^ |]+)([ |]?)", marked):
        form, _, words = token.replace("_", " ").partition("=")
        words, misc = words.split("+") if words else [form], "SpaceAfter=No" if gap == "|" else "_"
        text += form + gap.strip("|")
        if len(words) > 1:
            rows.append([f"{number + 1}-{number + len(words)}", form, *"_" * 7, misc])
            misc = "_"
        for number, word in enumerate(words, number + 1):  # noqa: B020
            tag = "PUNCT" if not word[-1].isalnum() else "ADP" if len(word) < 4 else "NOUN"
            rows.append([str(number), word, "_", tag, *"_" * 5, misc])
    return f"# text = {text}\n" + "".join("\t".join(row) + "\n" for row in rows) + "\n"


@pytest.fixture
def treebank(tmp_path):
    """Write marked sentences as CoNLL-U."""

    def write(sentences, name="train.conllu"):
        (tmp_path / name).write_text("".join(map(_block, sentences)), encoding="utf-8")
        return tmp_path / name

    return write

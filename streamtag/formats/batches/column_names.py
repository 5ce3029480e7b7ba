"""Which columns of a table hold the tokens, tags, text and sentence ids."""

import re
from collections.abc import Sequence
from functools import lru_cache

from streamtag.core.errors import StreamtagError

TOKENS = ("tokens", "token", "words", "word", "form")
TAGS = (
    "tags",
    "tag",
    "labels",
    "label",
    "upos",
    "ner_tags",
    "pos_tags",
    "ner",
    "pos",
    "ne-coarse-lit",
)
TEXTS = ("text",)
SENTENCES = (
    "sentence_id",
    "sent_id",
    "sentence",
    "sentence #",
    "sentence_idx",
    "sentence_no",
    "sentence_num",
    "sentence_number",
    "sent_no",
    "sent_num",
)
DOCUMENTS = ("doc_id", "document_id")
PREDICTIONS = re.compile(r"(?i)(\w+_)?pred(s|icted|ictions?)?([ _-](tag|label|ner|pos)\w*)?")
KNOWN_HEADERS = {*TOKENS, *TAGS, *TEXTS, *SENTENCES}


def token_names(remembered: str | None) -> tuple[str, ...]:
    """With a model's own first, unless that is likely to mean something else in another table."""
    is_vague = (remembered or "0").isdigit() or present(
        [remembered or ""], ("form", *TEXTS, *SENTENCES)
    )
    return TOKENS if is_vague or not remembered else (remembered, *TOKENS)


def find_column(names: Sequence[str], wanted: str) -> str | None:
    """As spelled, or else in another letter case or spacing, as `Sentence ID` for `sentence_id`."""
    if wanted in names:
        return wanted
    alike = [name for name in names if _bare(name) == _bare(wanted)]
    return alike[0] if len(alike) == 1 else None


def present(names: Sequence[str], wanted: Sequence[str | None]) -> list[str]:
    """Those of the wanted columns that there are, in the order wanted."""
    return list(dict.fromkeys(filter(None, (find_column(names, name) for name in wanted if name))))


@lru_cache(maxsize=4096)
def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def chosen_column(
    input_name: str, names: Sequence[str], given: str | None, usual: Sequence[str]
) -> str | None:
    """The column that the user names, which must exist; or else the first of the usual names."""
    if given is None:
        return next(filter(None, (find_column(names, name) for name in usual)), None)
    if (found := find_column(names, given)) is None:
        raise no_column(input_name, names, given, "name one of those")
    return found


def no_column(input_name: str, names: Sequence[str], wanted: str, cure: str) -> StreamtagError:
    return StreamtagError(
        f"{input_name}: no column {wanted!r}; its columns are {', '.join(names) or 'none'}; {cure}"
    )

"""Which columns of a table hold the tokens, tags, text and sentence ids."""

import re
from collections.abc import Sequence

from streamtag.core.errors import StreamtagError

TOKENS = ("tokens", "token", "words", "word", "form")
TAGS = ("tags", "tag", "labels", "label", "upos", "ner_tags", "pos_tags", "ner", "pos")
TEXTS = ("text",)
SENTENCES = ("sentence_id", "sent_id", "sentence", "sentence #")
KNOWN_HEADERS = {*TOKENS, *TAGS, *TEXTS, *SENTENCES}


def find_column(names: Sequence[str], wanted: str) -> str | None:
    """As spelled, or else in another letter case or spacing, as `Sentence ID` for `sentence_id`."""
    alike = [name for name in names if _bare(name) == _bare(wanted)]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def chosen_column(
    source: str, names: Sequence[str], given: str | None, usual: Sequence[str]
) -> str | None:
    """The column that the user names, which must exist; or else the first of the usual names."""
    if given is None:
        return next(filter(None, (find_column(names, name) for name in usual)), None)
    if (found := find_column(names, given)) is None:
        raise no_column(source, names, given, "name one of those")
    return found


def no_column(source: str, names: Sequence[str], wanted: str, cure: str) -> StreamtagError:
    return StreamtagError(
        f"{source}: no column {wanted!r}; its columns are {', '.join(names) or 'none'}; {cure}"
    )

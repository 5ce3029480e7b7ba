"""How the items of a sentence a line join a word to its tags: `dog/NN`, `dog_NN`, `dog|NN|O`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from streamtag.formats.choosing.content import Column
from streamtag.formats.text.sample import mostly


class ItemShape(NamedTuple):
    separator: str = "/"
    tag_count: int = 1  # the fields after the word

    def __str__(self) -> str:
        return self.separator.join(["word", *["TAG"] * self.tag_count])


def first_items(lines: Iterable[str], count: int = 100) -> list[str]:
    return list(islice((item for line in lines for item in line.split(None, 100)[:100]), count))


def item_shape(items: Sequence[str], needs_evidence: bool = False) -> ItemShape | None:
    """Slashes need only be there; other separators are common in words, so tags must follow."""
    for separator in "/|_":
        parts = [item.rpartition(separator) for item in items]
        if not mostly([bool(w and tag) and "://" not in f"{w[:9]}/" for w, _, tag in parts]):
            continue
        if (separator == "/" and not needs_evidence) or _end_in_tags(parts):
            return ItemShape(separator, _tag_count(items, separator))
    return None


def _end_in_tags(parts: Sequence[tuple[str, str, str]]) -> bool:
    words, tags = (Column("", [part[side] for part in parts], []) for side in (0, 2))
    has_few_tags = len(parts) >= 50 and 1 < len(tags.counts) <= len(words.counts) / 2
    return tags.is_shaped_like_tags or tags.has_spans or has_few_tags


def _tag_count(items: Sequence[str], separator: str) -> int:
    """More than one only if nearly every item has as many, as a word such as 1/2 does not show."""
    count = Counter(item.count(separator) for item in items).most_common(1)[0][0]
    if count < 2 or not mostly([item.count(separator) >= count for item in items]):
        return 1
    fields = [item.rsplit(separator, count) for item in items if item.count(separator) >= count]
    inner = [Column("", [each[index] for each in fields], []) for index in range(1, count)]
    return count if separator == "|" or any(column.is_surely_tags for column in inner) else 1

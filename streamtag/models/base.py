"""What every model is: a way to fill a lattice, and plain data to store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.lattice.chain import Chain
from streamtag.lattice.lattice import Lattice
from streamtag.models.spans import SCHEMES, illegal_pairs, split_tags
from streamtag.models.stored import Stored, require

MAX_TAGS = 4096
START, STOP = "<s>", "</s>"


@dataclass(frozen=True)
class About:
    """What all kinds of model record."""

    kind: str
    tags: tuple[str, ...]
    tag_column: str | None = None  # as the training file knew it, such as "xpos"
    scheme: str | None = None  # one of SCHEMES, where the tags mark spans
    segments: bool = False  # it tags characters, to join them into words
    induced: bool = False  # its tags are states that were found without labels
    # JSON: options, corpus size, `history` (a list of flat dicts), `stopped` (the reason).
    # It holds no time or date, so that the same training gives the same bytes.
    training: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_tag_count(len(self.tags))

    def to_header(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_stored(stored: Stored) -> "About":
        tags, scheme = stored.value("tags", list), stored.value("scheme", str | None)
        require(
            tags and all(isinstance(tag, str) for tag in tags) and len(set(tags)) == len(tags),
            "tags",
        )
        require(scheme is None or (scheme in SCHEMES and split_tags(tags)), "scheme")
        return About(
            stored.value("kind", str),
            tuple(tags),
            stored.value("tag_column", str | None),
            scheme,
            stored.value("segments", bool),
            stored.value("induced", bool),
            stored.value("training", dict),
        )


def check_tag_count(count: int) -> None:
    if count > MAX_TAGS:
        raise StreamtagError(
            f"there are over {MAX_TAGS:,} different tags; check that --tag-column names the tags"
        )


class Section(NamedTuple):
    """A table of what a model has learned."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def numeric_columns(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [not "".join(map(str, column)).strip("0123456789.-") for column in columns]


class Model(ABC):
    """Immutable, and safe to share between threads."""

    columns: Mapping[str, str] = {}  # what it reads besides the tokens, and what needs each
    has_probabilities = True  # whether path scores are log probabilities, up to a constant
    is_storable = True  # if not, `to_stored` says why
    is_generative = False  # whether they are P(words, tags), so that a sentence has a likelihood

    def __init__(self, about: About, chain: Chain) -> None:
        self.about = about
        self.chain = (
            chain
            if about.scheme is None
            else chain.forbidding(illegal_pairs(about.tags, about.scheme))
        )

    @abstractmethod
    def lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        """Lattices over `self.chain` for consecutive runs of the sentences, covering them all."""

    @abstractmethod
    def knows(self, words: Strings) -> Array:
        """Whether training saw each word."""

    @abstractmethod
    def describe(self, top: int) -> list[Section]:
        """What it has learned, with the `top` items of each list."""

    @abstractmethod
    def to_stored(self) -> Stored:
        """Everything but `about`."""

    @classmethod
    @abstractmethod
    def from_stored(cls, about: About, stored: Stored) -> "Model":
        """Checks all that a kernel will index with."""

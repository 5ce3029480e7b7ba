"""The base class of all models, and the metadata that every model records."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Option, Phrase
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.features.word_normalisation import WordNormaliser
from streamtag.lattice.lattice import Lattice
from streamtag.lattice.transitions import Chain
from streamtag.models.language_profile import LanguageProfile, RankedWords, build_language_profile
from streamtag.models.spans import SCHEMES, SpanTags, build_span_tags, find_illegal_transitions
from streamtag.models.stored_data import StoredData, require

if TYPE_CHECKING:
    from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser

MAX_TAGS = 4096
START, STOP = "<s>", "</s>"
_FORMAT_1_DEFAULTS = {"token_column": None, "plain_forms": False}  # fields that format 1 lacks


@dataclass(frozen=True)
class ModelMetadata:
    """The kind, tag set and training record of a model. The field names are keys in its file."""

    kind: str
    tags: tuple[str, ...]
    tag_column: str | None = None  # the column's name in the training file, such as "xpos"
    scheme: str | None = None  # a key of SCHEMES, if the tags mark spans
    segments: bool = False  # whether it tags characters, to segment text into words
    induced: bool = False  # whether its tags are states that were learned without labels
    # JSON: options, corpus size, `history` (a list of flat dicts), `stopped` (the reason).
    # It holds no time or date, so that the same training gives the same bytes.
    training: dict[str, Any] = field(default_factory=dict)
    token_column: str | None = None  # the column's name in the training file
    plain_forms: bool = False  # whether it normalises ligatures, typographic quotes and the like

    def __post_init__(self) -> None:
        check_tag_count(len(self.tags))

    @cached_property
    def span_tags(self) -> SpanTags | None:
        """The role and type of each tag, or None if the tags do not mark spans."""
        return build_span_tags(self.tags, self.scheme)

    @property
    def tag_names(self) -> tuple[str, ...]:
        """The names that the user gave for the training data's integer tags, if any."""
        names = self.training.get("tag_names")
        return tuple(map(str, names)) if isinstance(names, list) else ()

    def to_header(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_stored(stored: StoredData) -> "ModelMetadata":
        """Read and validate the metadata in a model file's header."""
        stored = StoredData(_FORMAT_1_DEFAULTS | stored.header)
        tags, scheme = stored.get_value("tags", list), stored.get_value("scheme", str | None)
        require(
            tags and all(isinstance(tag, str) for tag in tags) and len(set(tags)) == len(tags),
            "tags",
        )
        require(scheme is None or (scheme in SCHEMES and build_span_tags(tags, scheme)), "scheme")
        return ModelMetadata(
            stored.get_value("kind", str),
            tuple(tags),
            stored.get_value("tag_column", str | None),
            scheme,
            stored.get_value("segments", bool),
            stored.get_value("induced", bool),
            stored.get_value("training", dict),
            stored.get_value("token_column", str | None),
            stored.get_value("plain_forms", bool),
        )


def check_tag_count(count: int) -> None:
    """Raise an error if `count` is more tags than a model may have."""
    if count > MAX_TAGS:
        raise StreamtagError(
            f"there are over {MAX_TAGS:,} different tags",
            Phrase("check that ", Option("tag_column"), " names the tags"),
        )


class ReportSection(NamedTuple):
    """A titled table in a printed report, such as a model's strongest features."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def find_numeric_columns(self) -> list[bool]:
        """Return, for each column, whether it holds only numbers and dashes."""
        columns = zip(*self.rows, strict=True)
        return [not "".join(map(str, column)).strip("0123456789.-") for column in columns]


class Model(ABC):
    """A tagging model, which scores sentences as lattices that any decoder can search.

    A model is immutable, and safe to share between threads. One that can be saved also has a class
    method `from_stored`, which `loading` calls to undo `to_stored`. It must validate every value
    that a kernel will use as an index.
    """

    # The input columns that it reads besides the tokens, each with a description of what needs it.
    required_columns: Mapping[str, str] = {}
    has_probabilities = True  # whether path scores are log probabilities, up to a constant
    reads_documents = False  # whether a sentence's scores depend on the rest of its document
    is_storable = True  # if not, `to_stored` raises an error that explains why
    is_generative = False  # whether path scores are log P(words, tags), which gives likelihoods

    tokeniser: "LearnedTokeniser | None" = None  # if None, the English rules tokenise raw text
    # For "lemmas" and "morphology", if it has them: stored data with a part of that name.
    # `lexical_parts.py` restores the part when it is first used.
    lexical_parts: Mapping[str, StoredData] = {}
    file_bytes: bytes | None = None  # the model file's bytes, which `loading` caches here
    file_name = "the model"  # what errors call its file

    def __init__(self, metadata: ModelMetadata, chain: Chain) -> None:
        """Keep the transitions of `chain`, and forbid those that the tagging scheme rules out."""
        if metadata.scheme is not None:
            chain = chain.with_forbidden(find_illegal_transitions(metadata.tags, metadata.scheme))
        self.metadata = metadata
        self.chain = chain

    @cached_property
    def _word_forms(self) -> WordNormaliser:
        return WordNormaliser(self.knows)

    @cached_property
    def restored_parts(self) -> dict[str, Any]:
        """Those of `lexical_parts` that have been restored."""
        return {}

    @cached_property
    def language(self) -> LanguageProfile | None:
        """What its words say about its language, or None if that is too little to judge by."""
        return build_language_profile(self.count_words())

    def normalise_words(self, words: Strings) -> Strings:
        """Return the words in the form that this model's `build_lattices` and `knows` expect."""
        return self._word_forms.normalise(words) if self.metadata.plain_forms else words

    @abstractmethod
    def build_lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        """Yield lattices over `self.chain` for consecutive slices that cover all the sentences."""

    @abstractmethod
    def knows(self, words: Strings) -> Array:
        """Return, for each word, whether it was in the training data."""

    @abstractmethod
    def count_words(self) -> RankedWords:
        """Return the words of the training data, and how common each was."""

    @abstractmethod
    def describe(self, top: int) -> list[ReportSection]:
        """Return tables of what the model has learned, with at most `top` items in each ranking."""

    @abstractmethod
    def to_stored(self) -> StoredData:
        """Return the model's parameters as plain data, without its metadata and tokeniser."""


def store_model(model: Model, with_lexical_parts: bool = True) -> StoredData:
    """Return a model as plain data: its parameters, metadata, tokeniser and lexical parts."""
    stored = model.to_stored()
    stored.header.update(model.metadata.to_header())
    if model.tokeniser is not None:
        from streamtag.models.stored_tokeniser import store_tokeniser

        stored.put_part("tokeniser", store_tokeniser(model.tokeniser))
    for name, holder in model.lexical_parts.items() if with_lexical_parts else ():
        stored.put_part(name, holder.get_part(name))
    return stored


About = ModelMetadata  # pickles of earlier releases use this name

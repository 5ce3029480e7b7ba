"""The options of tagging: how to decode, and which columns to add besides the tags."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from streamtag.core.api_types import TagPairs
from streamtag.core.arguments import build_options
from streamtag.core.errors import UsageError, check_choice
from streamtag.core.messages import Option, Phrase, Text
from streamtag.formats.batches.batch import BATCH_TOKENS, ReadOptions
from streamtag.lattice.decoders import DECODERS
from streamtag.lattice.transitions import Chain
from streamtag.models.base import START, STOP, Model
from streamtag.models.span_spelling import SpanSpelling
from streamtag.models.value_model import ValueModel
from streamtag.tagging.name_lists import NameLists, read_names
from streamtag.tagging.output_columns import OUTPUT_COLUMNS, PROBABILITIES, OutputColumn

if TYPE_CHECKING:
    from streamtag.tagging.name_matching import NameMatcher

DEFAULT_BEAM = 4
MAX_NBEST = 1000


@dataclass(frozen=True, kw_only=True)
class TagOptions:
    """The options of tagging, checked. Shard manifests store the names of these fields."""

    decoder: str | None = None  # None means viterbi, or beam if `beam` is given
    beam: int | None = None
    confidence: bool = False
    nbest: int | None = None
    spans: bool = False
    forbid: TagPairs = ()  # (tag, next tag) pairs
    fixed_column: str | None = None  # holds the tags that tokens must get, and null for a free one
    entities: bool = False
    marginals: bool = False
    abbreviations: tuple[str, ...] = ()  # the user's own, for the tokeniser
    row_per_entity: bool = False
    lemmas: bool = False
    morphology: bool = False
    names: NameLists | None = None  # the user's own

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], **overrides: Any) -> "TagOptions":
        """Build the options from the arguments of a command or public function, by their names."""
        abbreviations: tuple[str, ...] = ()
        if (given := arguments.get("abbreviations")) is not None:
            # Tagging ready tokens need not import the tokeniser.
            from streamtag.tokeniser.abbreviations import resolve_abbreviations

            abbreviations = resolve_abbreviations(given)
        names = read_names(arguments.get("names"))
        return build_options(cls, arguments, abbreviations=abbreviations, names=names, **overrides)

    def __post_init__(self) -> None:
        # The pairs become tuples, so that a job's identity does not depend on how they were given.
        pairs = tuple(pair if isinstance(pair, str) else tuple(pair) for pair in self.forbid)
        object.__setattr__(self, "forbid", pairs)
        check_choice("decoder", self.chosen_decoder, DECODERS)
        if self.beam is not None and (self.beam < 1 or self.chosen_decoder != "beam"):
            raise UsageError(
                Phrase(
                    Option("beam"),
                    " takes a width of at least 1, and only with ",
                    Option("decoder", "beam"),
                )
            )
        if self.nbest is not None and not 1 <= self.nbest <= MAX_NBEST:
            raise UsageError(Phrase(Option("nbest"), f" takes a number from 1 to {MAX_NBEST}"))

    @property
    def chosen_decoder(self) -> str:
        return self.decoder or ("viterbi" if self.beam is None else "beam")

    @property
    def columns(self) -> list[OutputColumn]:
        """The optional columns that these options ask for."""
        return [column for column in OUTPUT_COLUMNS if getattr(self, column.name)]

    def with_only_columns(self, names: Collection[str]) -> "TagOptions":
        """Return these options without the optional columns that are not in `names`."""
        dropped = [column.name for column in self.columns if column.name not in names]
        defaults = {name: getattr(TagOptions, name) for name in dropped}
        return replace(self, **defaults) if dropped else self

    def get_name_matcher(self, first: Model) -> "NameMatcher | None":
        """Return what finds the names, if there are any, in text that the `first` model cuts."""
        if self.names is None:
            return None
        from streamtag.tagging.name_matching import get_name_matcher

        return get_name_matcher(self.names, first.tokeniser, self.abbreviations)

    def spell_spans(self, model: Model) -> SpanSpelling:
        """Return the tags of a model that takes names, with those that its forced spans need."""
        assert model.metadata.scheme is not None
        types = [
            *(self.names.span_types if self.names else ()),
            *(model.value_types if isinstance(model, ValueModel) else ()),
        ]
        return SpanSpelling.build(model.metadata.tags, model.metadata.scheme, types)

    def list_tags(self, model: Model) -> tuple[str, ...]:
        """Return the tags that `model` can give: its own, then those that the names add."""
        has_names = self.names and takes_names(model)
        return self.spell_spans(model).tags if has_names else model.metadata.tags

    def list_extra_columns(self, model: Model) -> dict[str, Text]:
        """Return the input columns that tagging reads besides the tokens, with what needs each."""
        columns: dict[str, Text] = dict(model.required_columns)
        if self.fixed_column:
            columns[self.fixed_column] = Option("fixed_column")
        return columns

    def adapt_read_options(
        self, options: ReadOptions, model: Model, batch_tokens: int = BATCH_TOKENS
    ) -> ReadOptions:
        """Return `options` with the model's columns, and smaller batches for large results."""
        values_per_token = self.nbest or 1
        if self.marginals:
            values_per_token += len(self.list_tags(model)) // 4
        return replace(
            options,
            model_tag_column=model.metadata.tag_column,
            model_token_column=model.metadata.token_column,
            model_tags=model.metadata.tags,
            whole_documents=options.whole_documents or model.reads_documents,
            extra_columns=tuple(self.list_extra_columns(model)),
            batch_tokens=min(options.batch_tokens, batch_tokens // values_per_token),
        )

    def split_by_model(self, models: Sequence[Model]) -> list["TagOptions"]:
        """Return for each model the options that it can serve, and raise for one that none can."""
        requirements = [(column.name, column.requirement) for column in self.columns]
        if self.decoder == "posterior":
            requirements.append(("decoder", PROBABILITIES))
        for option, requirement in requirements:
            if requirement and not any(map(requirement.is_met, models)):
                raise requirement.make_error(models[0], option)
        for pair in self.forbid:
            if not any(_knows_pair(model, pair) for model in models):
                nearest = max(models, key=lambda model: len({*pair} & {*model.metadata.tags}))
                _check_pair(nearest.metadata.tags, pair)
        restricted = [self._restrict_to(model) for model in models]
        if self.names and not any(options.names for options in restricted):
            raise UsageError(
                Phrase(Option("names"), " needs a model whose tags mark spans among other words"),
                "use a model of entities, such as en-ner",
            )
        for options, model in zip(restricted, models, strict=True):
            options._check_names(model)
        return restricted

    def _check_names(self, model: Model) -> None:
        """Raise an error if the names do not suit `model`, or the other options for it."""
        if self.names is None:
            return
        if self.forbid:
            raise UsageError(
                Phrase(Option("names"), " may need a pair that ", Option("forbid"), " rules out"),
                "give only one of the two",
            )
        span_tags = model.metadata.span_tags
        assert span_tags is not None
        for name in self.names.span_types:
            if name in model.metadata.tags and name not in span_tags.type_names:
                raise UsageError(
                    f"{name!r} is one of the model's tags, and not a type of name",
                    f"give a type, such as {span_tags.type_names[0] or 'PRODUCT'}",
                    "give O for what is never a name",
                )

    def _restrict_to(self, model: Model) -> "TagOptions":
        """Return a copy without the columns, pairs, names or decoder that do not suit `model`."""
        served = [
            column.name
            for column in self.columns
            if column.requirement is None or column.requirement.is_met(model)
        ]
        has_decoder = self.decoder != "posterior" or model.has_probabilities
        return replace(
            self.with_only_columns(served),
            decoder=self.decoder if has_decoder else None,
            forbid=[pair for pair in self.forbid if _knows_pair(model, pair)],
            names=self.names if takes_names(model) else None,
        )


def takes_names(model: Model) -> bool:
    """Return whether the model's tags mark spans of words, and have a tag for the other words."""
    span_tags = model.metadata.span_tags
    return span_tags is not None and span_tags.outside is not None and not model.metadata.segments


def _knows_pair(model: Model, pair: Sequence[str]) -> bool:
    if isinstance(pair, str) or len(pair) != 2:
        return False
    return pair[0] in (*model.metadata.tags, START) and pair[1] in (*model.metadata.tags, STOP)


def _check_pair(tags: Sequence[str], pair: Sequence[str]) -> None:
    if isinstance(pair, str) or len(pair) != 2:
        given = pair if isinstance(pair, str) else " ".join(map(str, pair))
        raise UsageError(f"cannot forbid {given!r}", "give two tags, the first and the next")
    check_choice("tag to forbid", pair[0], (*tags, START))
    check_choice("tag to forbid", pair[1], (*tags, STOP))


def forbid_pairs(chain: Chain, tags: Sequence[str], forbid: TagPairs) -> Chain:
    """Return `chain` with the transitions of these (tag, next tag) pairs made impossible."""
    if not forbid:
        return chain
    forbidden = np.zeros((len(tags) + 1,) * 2, bool)
    for pair in forbid:
        _check_pair(tags, pair)
        forbidden[(*tags, START).index(pair[0]), (*tags, STOP).index(pair[1])] = True
    return chain.with_forbidden(forbidden)

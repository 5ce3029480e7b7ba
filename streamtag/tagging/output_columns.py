"""The table of the columns that tagging can add: each one's name, requirement and builder.

To add a column, write its builder, list it in `OUTPUT_COLUMNS`, and give `TagOptions`, the public
functions and the `tag` command an option of the same name.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import build_list_array, concat_ranges, lengths_to_offsets, to_arrow
from streamtag.core.errors import UsageError
from streamtag.core.messages import Option, Phrase
from streamtag.core.sentences import DictColumn
from streamtag.models.base import Model
from streamtag.models.lexical_parts import predict_lexical_column
from streamtag.tagging.decoded_batch import DecodedBatch
from streamtag.tagging.span_columns import build_entity_column, build_span_column


class Requirement(NamedTuple):
    """Something that only some models can give."""

    is_met: Callable[[Model], bool]
    make_error: Callable[[Model, str], UsageError]  # given the model and the option that asked


class OutputColumn(NamedTuple):
    """A column that tagging can add."""

    name: str  # but for `tags`, also the name of the option that asks for it
    build: Callable[[DecodedBatch], pa.Array]
    requirement: Requirement | None = None  # None if every model can give it
    also_uses: tuple[str, ...] = ()  # the options of other columns that add to this one


def _make_no_probabilities_error(model: Model, option: str) -> UsageError:
    return UsageError(
        f"a {model.metadata.kind} model gives no probabilities, which confidence, marginals, "
        "n-best and the posterior decoder need",
        "use a crf, memm or hmm",
    )


def _make_no_spans_error(model: Model, option: str) -> UsageError:
    return UsageError(
        "the model's tags do not mark spans",
        "use a model of entities, such as en-ner, train it with another scheme",
        Phrase("leave out ", Option(option)),
    )


def _make_no_part_error(model: Model, option: str) -> UsageError:
    field = "LEMMA" if option == "lemmas" else "FEATS"
    return UsageError(
        f"the model has no {option}",
        "use en-upos for English",
        f"train one on CoNLL-U with {field} or on a table with a column {option!r}",
        Phrase("leave out ", Option(option)),
    )


PROBABILITIES = Requirement(lambda model: model.has_probabilities, _make_no_probabilities_error)
SPANS = Requirement(lambda model: bool(model.metadata.scheme), _make_no_spans_error)


def _build_tag_column(decoded: DecodedBatch) -> pa.Array:
    tags = DictColumn(decoded.tag_names, decoded.output.tags)
    return tags.to_arrow(decoded.encoded.row_offsets, decoded.encoded.valid)


def _build_lexical_column(name: str, decoded: DecodedBatch) -> pa.Array:
    assert decoded.model is not None
    encoded, tags = decoded.encoded, decoded.output.tags
    # The part does not know the tags that the user's names add, so the first tag stands for them.
    if decoded.tag_names.size > (known := len(decoded.model.metadata.tags)):
        tags = np.where(tags < known, tags, 0)
    values = predict_lexical_column(decoded.model, name, encoded.sentences, tags)
    return values.to_arrow(encoded.row_offsets, encoded.valid)


def _declare_lexical_column(name: str) -> OutputColumn:
    """Return the column that the model's part "lemmas" or "morphology" gives."""
    requirement = Requirement(lambda model: name in model.lexical_parts, _make_no_part_error)
    return OutputColumn(name, partial(_build_lexical_column, name), requirement)


def _build_confidence_column(decoded: DecodedBatch) -> pa.Array:
    assert decoded.output.confidence is not None
    return _group_by_row(decoded, to_arrow(decoded.output.confidence))


def _build_marginals_column(decoded: DecodedBatch) -> pa.Array:
    """Build `list<list<float32>>`: for each token, the probability of every tag."""
    marginals, encoded = decoded.output.marginals, decoded.encoded
    assert marginals is not None
    if marginals.size >= 1 << 31:  # the offsets of an Arrow list have 32 bits
        longest = encoded.row_offsets[np.diff(encoded.row_offsets).argmax()]
        raise encoded.make_row_error(np.array([longest]), "too long for marginals", "split it")
    offsets = np.arange(len(marginals) + 1) * marginals.shape[1]
    return _group_by_row(decoded, build_list_array(offsets, to_arrow(marginals.ravel())))


def _build_nbest_column(decoded: DecodedBatch) -> pa.Array:
    """Build `list<struct<tags, score>>`, best first and without the paths that are impossible."""
    paths, offsets = decoded.output.nbest, decoded.encoded.sentences.offsets
    assert paths is not None
    if offsets is not decoded.encoded.row_offsets:
        raise UsageError(
            "n-best needs one sentence a row, and these rows are documents",
            Phrase("leave out ", Option("nbest")),
        )
    lengths = np.diff(offsets)
    sentences, ranks = np.nonzero((paths.scores > -np.inf) & (lengths > 0)[:, None])
    path_starts = ranks * offsets[-1] + offsets[sentences]  # in `paths.tags` [ranks, tokens]
    tags = paths.tags.ravel()[concat_ranges(path_starts, lengths[sentences])]
    names = decoded.tag_names.take(tags).to_arrow()
    fields = [
        build_list_array(lengths_to_offsets(lengths[sentences]), names),
        to_arrow(paths.scores[sentences, ranks]),
    ]
    items = pa.StructArray.from_arrays(fields, ["tags", "score"])
    row_offsets = np.searchsorted(sentences, np.arange(len(offsets)))
    return build_list_array(row_offsets, items, decoded.encoded.valid)


def _group_by_row(decoded: DecodedBatch, token_values: pa.Array) -> pa.Array:
    return build_list_array(decoded.encoded.row_offsets, token_values, decoded.encoded.valid)


TAG_COLUMN = OutputColumn("tags", _build_tag_column)
# The optional columns, in the order in which they follow the tags.
OUTPUT_COLUMNS = (
    OutputColumn("confidence", _build_confidence_column, PROBABILITIES),
    OutputColumn("nbest", _build_nbest_column, PROBABILITIES),
    OutputColumn("spans", build_span_column, SPANS),
    OutputColumn("entities", build_entity_column, SPANS, also_uses=("confidence",)),
    OutputColumn("marginals", _build_marginals_column, PROBABILITIES),
    _declare_lexical_column("lemmas"),
    _declare_lexical_column("morphology"),
)

"""Tags a Spark DataFrame through `mapInArrow`."""

import inspect
import logging
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import pyarrow as pa

from streamtag.core.api_types import Decoder, Markup, Names, TagPairs
from streamtag.core.boundary import api_boundary, render_errors_for
from streamtag.core.errors import make_missing_extra_error
from streamtag.core.files import PathLike
from streamtag.core.messages import Caller, Message, Option, Phrase
from streamtag.formats.batches.added_columns import choose_spare_name
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.column_choices import ColumnChoices
from streamtag.formats.batches.row_per_token import has_row_per_token
from streamtag.models.loading import BUNDLED_MODELS
from streamtag.tagging.column_selection import list_selected
from streamtag.tagging.entity_rows import ROW_COLUMN
from streamtag.tagging.name_lists import read_names
from streamtag.tagging.stream_tagging import TaggedStream
from streamtag.tagging.tagger import Tagger, as_model, as_tagger, tag_chunk

_POSITION = "streamtag_position"
SparkFrame = TypeVar("SparkFrame", bound=Any)  # a `pyspark.sql.DataFrame`; PySpark is optional


@api_boundary
def tag_spark(
    frame: SparkFrame,
    model: Tagger | PathLike = BUNDLED_MODELS[0],
    *,
    token_column: str | None = None,
    text_column: str | None = None,
    decoder: Decoder | None = None,
    beam: int | None = None,
    confidence: bool = False,
    nbest: int | None = None,
    spans: bool = False,
    entities: bool = False,
    row_per_entity: bool = False,
    names: Names | None = None,
    lemmas: bool = False,
    morphology: bool = False,
    marginals: bool = False,
    forbid: TagPairs = (),
    fixed_column: str | None = None,
    markup: Markup | None = None,
    abbreviations: PathLike | Sequence[str] | None = None,
    select: str | Sequence[str] = (),
    threads: int | None = 1,
) -> SparkFrame:
    """Tag a column of a Spark DataFrame. This needs the `spark` extra.

    The model is sent with the tasks, and is loaded once in each Python worker.

    Args:
        frame: A DataFrame with a column of token arrays or of raw text.
        model: A tagger, a model file or the name of a bundled model.
        token_column: The column of token lists. By default it is found by its name and content.
        text_column: A column of raw text to tokenise, in place of ready tokens.
        decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if `beam`
            is given.
        beam: The width of the beam decoder, 4 by default.
        confidence: Add `confidence`, the probability of each chosen tag and of each entity.
        nbest: Add `nbest`, this many best tag sequences of each sentence with their scores.
        spans: Add `spans`, each with its start and end in tokens, its type and its text.
        entities: Add `entities`, each with its text, its type, and its start and end in characters
            of the raw text.
        row_per_entity: Give a row for each entity: the input's columns but the text, then
            `row`, `entity`, `type`, `start` and `end`. Here `row` is an id of the frame's row,
            which counts from 0 only in the first partition.
        names: Your own names by type, each as a list or a file with one on each line. They get
            that type whatever the model says. The type "O" lists what is never a name.
        lemmas: Add `lemmas`, the dictionary form of each token.
        morphology: Add `morphology`, each token's features as CoNLL-U spells them.
        marginals: Add `marginals`, the probability of every tag at each token.
        forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the ends
            of a sentence.
        fixed_column: A column of tags that must be kept, with null for a free token.
        markup: With "html", the tags, comments, scripts and styles of raw text are not tokens, and
            block tags end sentences. Offsets still count the original text.
        abbreviations: Words of raw text that keep their full stop, or a file with one on each line.
        select: The columns to return, the input's or added ones, in this order. Others are not
            computed. The default is all.
        threads: How many threads each Spark task uses. Spark itself provides the parallelism.

    Returns:
        A lazy DataFrame with the columns that `Tagger.tag_table` would add. Spark ignores the case
            of names, so an input's `Tags` is kept as `gold_tags`, as its `tags` would be.

    Raises:
        StreamtagError: PySpark is missing, no column can be tagged, or an option does not suit the
            model. A bad row fails its Spark task later.

    Example:
        With a `SparkSession` called `spark`:

        >>> import streamtag
        >>> frame = spark.createDataFrame([("We stay.",)], "text string")
        >>> streamtag.tag_spark(frame, "en-upos").first()["tags"]
        ['PRON', 'VERB', 'PUNCT']
    """
    options = dict(locals())
    del options["frame"], options["model"]
    options["names"] = read_names(names)  # here, since the workers may not have the files
    options["select"] = select = list_selected(select)
    try:
        from pyspark.sql.pandas import types
    except ImportError:
        raise make_missing_extra_error("spark", "tag_spark") from None
    tagger = as_tagger(model)
    takes_zone = "timezone" in inspect.signature(types.to_arrow_schema).parameters
    given = types.to_arrow_schema(frame.schema, **({"timezone": "UTC"} if takes_zone else {}))
    # Tagging no rows finds the output's schema, and any mistake in the options, on the driver.
    no_rows = pa.RecordBatch.from_arrays([pa.nulls(0, f.type) for f in given], schema=given)
    stream = tag_chunk(tagger, ColumnChoices(), no_rows, **options)
    tagged = stream.reader.schema
    schema = types.from_arrow_schema(tagged, prefer_timestamp_ntz=True)
    for field, result in zip(schema, tagged, strict=True):
        # Converting through Arrow would lose a vector's type and metadata.
        if (origin := stream.origins.get(field.name)) and result.with_name(origin) in given:
            field.dataType = frame.schema[origin].dataType
            field.metadata = frame.schema[origin].metadata

    columns = tagged.names
    if frame.sparkSession.conf.get("spark.sql.caseSensitive").lower() != "true":
        columns = _resolve_case_collisions(stream.case_collisions, columns)
    for field, name in zip(schema, columns, strict=True):
        field.name = name

    model_token_column = as_model(tagger).metadata.token_column
    reading = ReadOptions.from_arguments(options, model_token_column=model_token_column)
    if has_row_per_token(given, reading):
        frame = _gather_into_one_partition(frame)
    elif select:
        frame = _drop_unused_columns(frame, stream)
    if row_per_entity and ROW_COLUMN in tagged.names:
        frame = _add_row_ids(frame)
        options["select"] = [_POSITION if name == ROW_COLUMN else name for name in tagged.names]
    tag_partition = partial(_tag_partition, tagger, options, columns)
    return frame.mapInArrow(tag_partition, type(schema)(schema.fields))


def _resolve_case_collisions(collisions: dict[str, str], tagged: list[str]) -> list[str]:
    """Return the names `tagged`, with a new one for each that Spark would take for an added one."""
    names = list(tagged)
    for name, added in collisions.items():
        spare = choose_spare_name(added, [taken.lower() for taken in names])
        names[names.index(name)] = spare
        logging.getLogger("streamtag").warning(
            "%r and the added %r are one name to Spark, so %r is now %r", name, added, name, spare
        )
    return names


def _drop_unused_columns(frame: Any, stream: TaggedStream) -> Any:
    """Drop the columns that are neither read nor selected, so that Spark does not send them."""
    used = {name.lower() for name in (*stream.origins.values(), *stream.read_columns)}
    # A name that is taken decides what another column is renamed to.
    unused = (name for name in frame.columns if not name.startswith("gold_"))
    return frame.drop(*(name for name in unused if name.lower() not in used))


def _add_row_ids(frame: Any) -> Any:
    """Add the column that is given as `row`, since a task cannot know the rows before its own."""
    from pyspark.sql.functions import monotonically_increasing_id

    message = Message(
        f"Spark does not number rows, so {ROW_COLUMN!r} is an id that counts from 0 only in the "
        "first partition",
        Phrase("to leave it out, list the other columns in ", Option("select")),
    )
    logging.getLogger("streamtag").warning(message)
    return frame.withColumn(_POSITION, monotonically_increasing_id())


def _gather_into_one_partition(frame: Any) -> Any:
    """Move all rows into one partition, in order, so that no sentence is cut between two tasks."""
    from pyspark.sql.functions import monotonically_increasing_id

    logging.getLogger("streamtag").warning(
        "the frame has a row for each token, so one task tags it all, in order; "
        "to tag in parallel, gather each sentence's tokens into an array first"
    )
    numbered = frame.withColumn(_POSITION, monotonically_increasing_id())
    return numbered.repartition(1).sortWithinPartitions(_POSITION).drop(_POSITION)


def _tag_partition(
    tagger: Tagger, options: dict[str, Any], names: list[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Tag a partition's batches as one stream, since a sentence's tokens may lie in two batches."""
    if (first := next(batches, None)) is not None:
        with render_errors_for(Caller(is_command=False, options=options)):
            tagged = tag_chunk(tagger, ColumnChoices(), chain([first], batches), **options)
        for rows in tagged.reader:
            yield rows.rename_columns(names)

"""`tag_files`, which is the `tag` command as a function."""

import json
import logging
import os
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from streamtag.core.api_types import (
    Compression,
    Decoder,
    InputFormat,
    Markup,
    Names,
    OnError,
    OutputFormat,
    TagPairs,
)
from streamtag.core.boundary import api_boundary
from streamtag.core.errors import UsageError
from streamtag.core.files import PathLike, check_output, write_atomically
from streamtag.core.messages import Message, Option, Phrase
from streamtag.formats.catalogue import PAGE
from streamtag.formats.writing import choose_output_format
from streamtag.jobs.job import BatchTransform, Job
from streamtag.jobs.runner import run_job
from streamtag.jobs.tag_transform import NamedModel, TagTransform
from streamtag.models.loading import BUNDLED_MODELS
from streamtag.tagging.batch_tagger import UNNAMED
from streamtag.tagging.entity_rows import report_rows_left_out
from streamtag.tagging.options import TagOptions
from streamtag.tagging.output_columns import SPANS
from streamtag.tagging.tagger import Tagger, as_model

OneModel = Tagger | PathLike
Models = OneModel | Sequence[OneModel] | Mapping[str, OneModel]
_NAMED = re.compile(r"([^=/\\]+)=(.+)", re.DOTALL)  # with a slash, it is a path like day=1/a.model


@api_boundary
def tag_files(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike | None,
    model: Models = BUNDLED_MODELS[0],
    *,
    decoder: Decoder | None = None,
    beam: int | None = None,
    forbid: TagPairs = (),
    fixed_column: str | None = None,
    confidence: bool = False,
    marginals: bool = False,
    nbest: int | None = None,
    spans: bool = False,
    entities: bool = False,
    row_per_entity: bool = False,
    names: Names | None = None,
    lemmas: bool = False,
    morphology: bool = False,
    format: InputFormat | None = None,
    token_column: str | None = None,
    tag_column: str | None = None,
    text_column: str | None = None,
    sentence_column: str | None = None,
    encoding: str | None = None,
    no_header: bool = False,
    markup: Markup | None = None,
    abbreviations: PathLike | Sequence[str] | None = None,
    on_error: OnError = "stop",
    select: str | Sequence[str] = (),
    source_column: str | None = None,
    compression: Compression | None = None,
    keep_partitions: bool = False,
    output_format: OutputFormat | None = None,
    csv_escape: bool = True,
    summary: PathLike | None = None,
    count_unknown: bool = True,
    shard_tokens: int | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> dict[str, float]:
    """Tag files and write the result, as `streamtag tag` does.

    Args:
        inputs: Files, folders, globs or URIs, or "-" for standard input.
        output: The file to write, a string that ends in "/" for a folder of Parquet shards, or None
            for standard output. A name that ends in ".html" gets a page of the first 1,000 rows.
        model: A tagger, a model file or the name of a bundled model. For several models, give a
            dict of those, whose keys name each model's columns.
        decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if `beam`
            is given.
        beam: The width of the beam decoder, 4 by default.
        forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the ends
            of a sentence.
        fixed_column: A column of tags that must be kept, with null for a free token.
        confidence: Add `confidence`, the probability of each chosen tag and of each entity.
        marginals: Add `marginals`, the probability of every tag at each token.
        nbest: Add `nbest`, this many best tag sequences of each sentence with their scores.
        spans: Add `spans`, each with its start and end in tokens, its type and its text.
        entities: Add `entities`, each with its text, its type, and its start and end in characters
            of the raw text.
        row_per_entity: Give a row for each entity: the input's columns but the text, then
            `row`, `entity`, `type`, `start` and `end`.
        names: Your own names by type, each as a list or a file with one on each line. They get
            that type whatever the model says. The type "O" lists what is never a name.
        lemmas: Add `lemmas`, the dictionary form of each token.
        morphology: Add `morphology`, each token's features as CoNLL-U spells them.
        format: The format of the inputs. By default it is found from each file's name and content.
        token_column: The column of tokens: a name, or a number from 1 for CoNLL columns. By default
            it is found by its name and content.
        tag_column: The column of the input's own tags, which are kept as `gold_tags`.
        text_column: A column of raw text to tokenise, in place of ready tokens.
        sentence_column: The column of sentence ids in a table that has a row for each token.
        encoding: The encoding of text files, such as "cp1252". The default is UTF-8 or UTF-16.
        no_header: A CSV or TSV input has no header. Its columns are named "1", "2" and so on.
        markup: With "html", the tags, comments, scripts and styles of raw text are not tokens, and
            block tags end sentences. Offsets still count the original text. That is the default for
            `.html` and `.htm` files.
        abbreviations: Words of raw text that keep their full stop, or a file with one on each line.
        on_error: Whether to stop at a bad record, or to skip it and write it to a file of rejected
            records beside the output.
        select: The columns to write, the input's or added ones, in this order. The default is all.
        source_column: Add a column of this name, which holds the name of each row's input file.
        compression: The codec for Parquet output, "snappy" by default. Copied columns keep their
            own.
        keep_partitions: Mirror the inputs' `name=value` folders in a folder of shards.
        output_format: The format to write. By default the output's extension decides.
        csv_escape: Keep spreadsheets from reading a CSV or TSV cell as a formula.
        summary: Also write the returned summary to this JSON file.
        count_unknown: Count the tokens whose word the model never saw, which takes a little time.
        shard_tokens: About how many tokens each shard holds, 8 million by default.
        threads: How many threads to use, by default one for each core. Results do not depend on it.
        resume: Keep the valid shards in the output folder, and tag only what is missing or changed.
        overwrite: Replace an existing output.
        scheduler: The address of a Dask scheduler, whose workers then write the shards.

    Returns:
        A summary of this run: `rows`, `tokens`, `skipped` and `seconds`; `foreign_rows`, which do
            not look like the model's language; `unknown_tokens` and `unknown_rate` if they were
            counted; and `shards` and `reused_shards` for a folder.

    Raises:
        StreamtagError: An input cannot be read or has a bad record, the output exists, or the
            options do not suit each other or the model.

    Example:
        >>> import polars as pl
        >>> import streamtag
        >>> pl.DataFrame({"text": ["It is late. We stay."]}).write_parquet("in.parquet")
        >>> summary = streamtag.tag_files("in.parquet", "out.parquet", "en-upos")
        >>> summary["rows"], summary["tokens"]
        (1, 7)
    """
    arguments, started = dict(locals()), time.monotonic()
    options = TagOptions.from_arguments(arguments)
    arguments["inputs"] = _as_names(inputs)
    arguments["output"] = None if output is None else os.fspath(output)
    arguments["select"] = _as_names(() if select is None else select)
    job = Job.from_arguments(arguments)
    models = _load_models(model)
    has_other_columns = any(column.name != "confidence" for column in options.columns)
    needs_table = has_other_columns or job.select or source_column
    if len(models) == 1 and not (needs_table or job.has_named_columns):
        # Formats such as CoNLL show the confidence only if its column has the plain name.
        models = [models[0]._replace(name=UNNAMED)]
    transform = _build_transform(job, models, options, count_unknown)
    if summary:
        check_output(summary, overwrite or resume, [*job.inputs, *transform.files_read])
    totals = run_job(job, transform)
    totals.foreign.warn_if_many(totals["rows"], job.reading.choices)
    report_rows_left_out(totals["rows_left_out"], totals["rows"])
    _advise_on_entities(job, options, models)

    report: dict[str, float] = {name: totals[name] for name in ("rows", "tokens", "skipped")}
    report["foreign_rows"] = totals.foreign.row_count
    if count_unknown:
        report["unknown_tokens"] = totals["unknown_tokens"]
        report["unknown_rate"] = totals["unknown_tokens"] / max(totals["tokens"], 1)
    report["seconds"] = round(time.monotonic() - started, 3)
    if job.is_sharded:
        report |= {name: totals[name] for name in ("shards", "reused_shards")}
    if summary:
        with write_atomically(summary) as partial:
            partial.write_text(json.dumps(report, indent=2) + "\n")
    return report


def _build_transform(
    job: Job, models: Sequence[NamedModel], options: TagOptions, counts_unknown: bool
) -> BatchTransform:
    """Return the transform for a view if the output is one, and otherwise that for a file.

    A terminal gets JSON Lines for results that its view does not show, and a page refuses them.
    """
    view = job.view
    is_page = view is PAGE
    wants_table = job.select or job.source_column or options.row_per_entity
    wants_columns = options.spans or options.nbest or options.marginals
    if view is None or wants_table or (wants_columns and not is_page):
        return TagTransform(models, options, job.select, counts_unknown)
    from streamtag.jobs.view_transform import ViewTransform

    return ViewTransform(models, options, counts_unknown, is_page)


def _advise_on_entities(job: Job, options: TagOptions, models: Sequence[NamedModel]) -> None:
    """Warn of entities that were written as JSON in a cell, and of a model that gave no rows."""
    log, option = logging.getLogger("streamtag"), Option("row_per_entity")
    format = None if job.is_sharded else choose_output_format(job.output, job.output_format)
    if options.row_per_entity:
        for model, _, name in models:
            if not SPANS.is_met(model):
                cause = f"the model {name!r} marks no entities, so its tags are not among the rows"
                log.warning(Message(cause, Phrase("to keep them, leave out ", option)))
    elif options.entities and format in ("csv", "tsv"):
        cause = f"{format.upper()} holds each text's entities as JSON in one cell"
        log.warning(Message(cause, Phrase("for a row for each entity, pass ", option)))


def _as_names(given: PathLike | Sequence[PathLike]) -> tuple[str, ...]:
    """Return one name or path, or a list of them, as a tuple of strings."""
    names = [given] if isinstance(given, str | os.PathLike) else given
    try:
        return tuple(os.fspath(name) for name in names)
    except TypeError:
        raise UsageError(
            f"this {type(given).__name__} is not a name or a list of names",
            "give those",
            "for a table in memory use tag_table",
        ) from None


def _load_models(given: Models) -> list[NamedModel]:
    """Load the models of `tag_files`, and check that each of several has a name of its own."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_one = isinstance(given, Tagger | str | os.PathLike)
        pairs = list(map(_split_name, [given] if is_one else given))  # type: ignore[arg-type]
    names = [name for name, _ in pairs]
    if not names or (len(names) > 1 and UNNAMED in names):
        raise UsageError("give one model, or a name for each, as in 'pos=en-upos' and 'ner=en-ner'")
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"two models are called {twice[0]!r}", "give each a name of its own")
    return [
        NamedModel(as_model(model), "" if isinstance(model, Tagger) else os.fspath(model), name)
        for name, model in pairs
    ]


def _split_name(model: OneModel) -> tuple[str, OneModel]:
    """Split "NAME=MODEL" in two. Anything else, and the name of an existing file, has no name."""
    if isinstance(model, str) and (named := _NAMED.fullmatch(model)) and not Path(model).is_file():
        return named[1], named[2]
    return UNNAMED, model

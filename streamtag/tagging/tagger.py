"""The object that users of the library hold."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streamtag.core.errors import UsageError
from streamtag.core.files import PathLike, check_output, replacing
from streamtag.core.threads import ordered_map
from streamtag.core.version import VERSION
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.batches.columns import plain_type
from streamtag.formats.reading import read_arrow
from streamtag.models import file, loading
from streamtag.models.base import Model
from streamtag.tagging.annotator import Annotator
from streamtag.tagging.corpus import word_lists
from streamtag.tagging.display import Tagged
from streamtag.tagging.likelihood import Scorer
from streamtag.tagging.options import TagOptions

if TYPE_CHECKING:
    import polars as pl

Pairs = Sequence[tuple[str, str]]
_BATCH_TOKENS = 1 << 18  # small enough that a table in memory keeps all threads busy


class Tagger:
    """A model, from `load`, `train`, `induce` or `hmm`. Immutable, thread-safe and picklable."""

    def __init__(self, _model: Model, _data: bytes | None = None) -> None:
        self._model = _model
        if _data is not None:
            self._data = _data

    @property
    def kind(self) -> str:
        return self._model.about.kind

    @property
    def tags(self) -> tuple[str, ...]:
        """The tag set, in the order that breaks ties."""
        return self._model.about.tags

    def __repr__(self) -> str:
        return f"<streamtag.Tagger: {self.kind}, {len(self.tags)} tags>"

    def __reduce__(self) -> tuple[Any, ...]:
        return (_unpickle, (self._data,)) if self._model.is_storable else (Tagger, (self._model,))

    @cached_property
    def _data(self) -> bytes:
        return file.pack(loading.store(self._model))

    @cached_property
    def _metadata(self) -> dict[str, str]:
        """What an output says of the model that made it."""
        return {
            "streamtag.model": self.kind,
            "streamtag.checksum": file.checksum(self._data) if self._model.is_storable else "",
            "streamtag.tags": json.dumps(self.tags, ensure_ascii=False),
            "streamtag.version": VERSION,
        }

    def save(self, path: PathLike) -> None:
        """Write the model file. A file already at `path` is replaced once the new one is whole."""
        data = self._data
        check_output(path, overwrite=True)
        with replacing(path) as partial_path:
            partial_path.write_bytes(data)

    def tag(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        decoder: str | None = None,
        beam: int | None = None,
        forbid: Pairs = (),
        fixed: Iterable[Sequence[str | None] | None] | None = None,
        threads: int | None = None,
    ) -> list[list[str]]:
        """The tags of each list of tokens.

        `fixed` gives tags that must be kept, and None elsewhere.
        """
        if self._model.columns:
            raise UsageError(
                f"this model also reads the columns {', '.join(self._model.columns)}; use tag_table"
            )
        sentences = [sentences] if isinstance(sentences, str) else list(sentences)
        options = TagOptions(
            decoder, beam, forbid=forbid, fixed_column=None if fixed is None else "fixed"
        )
        tagged = self._stream(_table(sentences, fixed=fixed), options, ReadOptions(), threads)
        return Tagged(tagged.read_all()["tags"].to_pylist(), sentences)

    def tag_table(self, table: Any, **options: Any) -> Any:
        """An Arrow table or batch, or a Polars frame, with `tags` added. Options: `tag_batches`."""
        if not hasattr(table, "__arrow_c_stream__"):
            raise UsageError(
                "tag_table takes an Arrow table or a Polars DataFrame, not "
                f"{type(table).__name__}; "
                "use expr in a lazy query, and tag for lists"
            )
        tagged = self.tag_batches(table, **options)
        if isinstance(table, pa.RecordBatch):
            return pa.concat_batches(list(tagged))
        if type(table).__module__.startswith("polars"):
            import polars as pl

            return pl.from_arrow(tagged.read_all(), rechunk=False)
        return tagged.read_all()

    def tag_batches(
        self,
        reader: Any,
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: str | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        forbid: Pairs = (),
        fixed_column: str | None = None,
        threads: int | None = None,
    ) -> pa.RecordBatchReader:
        """An Arrow stream with `tags` added, read as it is needed. Options are those of `tag`."""
        options = TagOptions(decoder, beam, confidence, nbest, spans, forbid, fixed_column)
        return self._stream(
            reader,
            options,
            ReadOptions(token_column=token_column, text_column=text_column),
            threads,
        )

    def expr(
        self,
        tokens: "str | pl.Expr" = "tokens",
        *,
        decoder: str | None = None,
        beam: int | None = None,
        forbid: Pairs = (),
    ) -> "pl.Expr":
        """A Polars expression for the tags of a list column. It streams in a lazy query."""
        import polars as pl

        options = TagOptions(decoder, beam, forbid=forbid)
        Annotator(self._model, options)  # so that a bad option fails here, not inside the query
        column = pl.col(tokens) if isinstance(tokens, str) else tokens
        fields = pl.struct(column.alias(_EXPRESSION), *self._model.columns)
        tag_chunk = partial(_tag_series, self, options)
        return fields.map_batches(tag_chunk, pl.List(pl.String), is_elementwise=True).alias("tags")

    def score(
        self,
        sentences: Iterable[Sequence[str]],
        tags: Iterable[Sequence[str]] | None = None,
        *,
        recursion: str = "forward",
    ) -> list[float]:
        """log P(words) of each sentence under an HMM, by the forward or the backward recursion.

        With `tags`: log P(words, tags) under an HMM, and log P(tags | words) under other models.
        """
        scorer = Scorer(self._model, tags is not None, recursion)
        batches = read_arrow(_table(sentences, tags=tags), ReadOptions())
        return [
            score
            for batch in batches
            for score in scorer.score(batch).batch.rows["log_likelihood"].to_pylist()
        ]

    def sample(
        self, n: int, *, seed: int = 0, length: int | None = None
    ) -> list[tuple[list[str], list[str]]]:
        """`n` (tokens, tags) pairs drawn from an HMM, from START to STOP or of a given length."""
        from streamtag.tagging.sampling import sampled_batches

        batches = sampled_batches(self._model, n, seed, length)
        return [(row["tokens"], row["tags"]) for batch in batches for row in batch.rows.to_pylist()]

    def _stream(
        self, data: Any, options: TagOptions, reading: ReadOptions, threads: int | None
    ) -> pa.RecordBatchReader:
        annotator = Annotator(self._model, options)

        metadata = {key.encode(): value for key, value in self._metadata.items()}

        def tag_batch(batch: Batch) -> pa.RecordBatch:
            tagged = annotator.annotate(batch).batch
            # Our own columns are dictionary-coded; the user's stay as they came.
            for name in {"tags", "tokens" if batch.text_column else "tags"} & {
                *tagged.rows.schema.names
            }:
                column = tagged.rows.column(name)
                tagged = tagged.with_column(name, column.cast(plain_type(column.type)))
            return tagged.rows.replace_schema_metadata(
                (tagged.rows.schema.metadata or {}) | metadata
            )

        batches: Iterator[Batch] = read_arrow(
            data, options.reading(reading, self._model, _BATCH_TOKENS)
        )
        first = tag_batch(next(batches))  # it gives the schema
        return pa.RecordBatchReader.from_batches(
            first.schema, chain([first], ordered_map(tag_batch, batches, threads))
        )


_EXPRESSION = "the expression"


def _table(sentences: Iterable[Sequence[str]], **others: Iterable[Any] | None) -> pa.Table:
    columns = {"tokens": word_lists(list(sentences))}
    for name, rows in others.items():
        if rows is not None:
            columns[name] = word_lists(list(rows))
            if len(columns[name]) != len(columns["tokens"]):
                raise UsageError(f"`{name}` needs one item for each sentence")
    return pa.table(columns)


def _tag_series(tagger: Tagger, options: TagOptions, fields: "pl.Series") -> "pl.Series":
    import polars as pl

    tagged = tagger._stream(
        fields.struct.unnest(), options, ReadOptions(token_column=_EXPRESSION), None
    )
    return pl.Series(tagged.read_all()["tags"])


@lru_cache(maxsize=2)
def _unpickle(data: bytes) -> Tagger:
    """Engines ship the same tagger with every task; a worker compiles it only once."""
    return Tagger(loading.from_bytes(data, "the pickled tagger"), data)


def load(model: PathLike = loading.BUNDLED[0]) -> Tagger:
    """A model file, or a bundled English model: `en-upos` (the default) or `en-ptb`."""
    data = loading.read_model_file(model)
    return Tagger(loading.from_bytes(data, str(model)), data)


def as_tagger(model: Tagger | PathLike) -> Tagger:
    return model if isinstance(model, Tagger) else load(model)

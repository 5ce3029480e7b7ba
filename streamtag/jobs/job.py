"""The two descriptions that a run needs: a `Job` of inputs and output, and a `BatchTransform`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamtag.core.arguments import build_options
from streamtag.core.errors import UsageError, check_choice, without_secrets
from streamtag.core.messages import Option, OptionList, Phrase
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, Batch, ReadOptions
from streamtag.formats.catalogue import FORMATS
from streamtag.formats.interface import FileFormat
from streamtag.formats.writing import choose_output_format, choose_view
from streamtag.tagging.encoding import BadRecordHandler
from streamtag.tagging.foreign_rows import ForeignRows


class Counts(Counter[str]):
    """Rows, tokens and whatever else a transform reports, summed over a job with `update`."""

    foreign = ForeignRows()  # it keeps the place that came first, so update in the input's order

    def update(self, other: Any = None, /, **counts: int) -> None:
        super().update(other, **counts)
        if isinstance(other, Counts):
            self.foreign = self.foreign.join(other.foreign)

    @property
    def written_rows(self) -> int:
        """The rows of the output. `rows` counts those of the input, which may be other ones."""
        return self.get("entities", self["rows"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, (dict(self),), vars(self)  # a `Counter` is pickled without its attributes


@dataclass(frozen=True, kw_only=True)
class Job:
    """The inputs and output of a job, and how to read and write them.

    The fields are named like the options of `streamtag tag`. An `output` that ends in a slash is a
    folder of shards.
    """

    inputs: Sequence[str]
    output: str | None  # None: standard output
    reading: ReadOptions = field(default_factory=ReadOptions)
    output_format: str | None = None
    csv_escape: bool = True
    on_error: str = "stop"
    threads: int | None = None
    overwrite: bool = False
    resume: bool = False
    shard_tokens: int | None = None
    scheduler: str | None = None
    select: Sequence[str] = ()  # the output's columns, in this order; empty for all
    source_column: str | None = None  # a column to add, with the name of each row's input file
    compression: str | None = None  # the codec for Parquet columns that are encoded, not copied
    keep_partitions: bool = False
    row_per_entity: bool = False  # so the output's rows are not the input's

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], **read_overrides: Any) -> "Job":
        """Build a job and its reading options from a command's arguments, by their names."""
        reading = ReadOptions.from_arguments(arguments, **read_overrides)
        return build_options(cls, arguments, reading=reading)

    def __post_init__(self) -> None:
        check_choice(Option("on_error"), self.on_error, ("stop", "skip"))
        codec = self.compression or "snappy"
        check_choice(Option("compression"), codec, ("snappy", "zstd", "none"))
        if self.shard_tokens is not None and self.shard_tokens < 1:
            raise UsageError(
                Phrase(Option("shard_tokens"), f" must be at least 1, not {self.shard_tokens}")
            )
        if self.source_column == "":
            raise UsageError(
                Phrase(Option("source_column"), " takes the name of a column"), "give it one"
            )
        name_a_folder = Phrase("give ", Option("output", "NAME/"))
        if self.keep_partitions and not self.is_sharded:
            raise UsageError(
                Phrase(Option("keep_partitions"), " needs a folder of shards"), name_a_folder
            )
        if not self.is_sharded and (self.resume or self.shard_tokens or self.scheduler):
            options = OptionList("resume", "shard_tokens", "scheduler")
            raise UsageError(Phrase(options, " need a folder of shards"), name_a_folder)
        if self.is_sharded and self.output_format not in (None, "parquet"):
            raise UsageError(
                "shards are always Parquet",
                Phrase("leave out ", Option("output_format")),
                "name a file",
            )

    @property
    def is_sharded(self) -> bool:
        return self.output is not None and without_secrets(self.output).endswith("/")

    @property
    def view(self) -> FileFormat | None:
        """The page or the terminal, if the output is for people to read."""
        return None if self.is_sharded else choose_view(self.output, self.output_format)

    @property
    def has_named_columns(self) -> bool:
        """Whether the output's format is a table, which can hold columns of any name."""
        if self.is_sharded:
            return True
        format = choose_output_format(self.output, self.output_format)
        return format in FORMATS and FORMATS[format].is_table


class BatchTransform:
    """The computation that a job applies to each batch, such as tagging or scoring it.

    A transform must be immutable and picklable: threads share it, and cluster workers get a copy.
    """

    stored_name = ""  # identifies the transform in shard manifests, so it must never change
    metadata: Mapping[str, str] = {}  # key-value metadata for the output's schema
    files_read: Sequence[str] = ()  # files besides the inputs, which the output must not replace
    table_columns: Sequence[str] = ()  # its results that only a table format can hold
    model_columns: Sequence[str] = ()  # its results that are renamed by giving a model a name
    select: Sequence[str] = ()  # the columns that `process` keeps; empty for all

    def adjust_read_options(self, options: ReadOptions) -> ReadOptions:
        """Return `options` with any changes that this transform needs in how its input is read."""
        return options

    def find_input_columns(self, batch: Batch, options: ReadOptions) -> set[str] | None:
        """Return the columns that `process` may read from batches like `batch`.

        The other columns need not be decoded, and can be copied to the output as bytes. None means
        that every column must be decoded and written again.
        """
        roles = batch.text_column or batch.token_column, batch.tag_column
        return {*filter(None, roles), *options.extra_columns, "sentence_starts", DOCUMENT_COLUMN}

    def build_identity(self) -> Mapping[str, str]:
        """Return the settings that decide this transform's results; see `job_identity.py`."""
        return {"the command": self.stored_name}

    def process(self, batch: Batch, on_bad: BadRecordHandler) -> tuple[Batch, Counts]:
        """Return `batch` with this transform's columns added, and what it counted.

        Add columns with `add_column`, and never change the values of the input's own, since those
        may be copied as bytes. Bad rows go to `on_bad`, or raise an error if it is None.
        """
        raise NotImplementedError

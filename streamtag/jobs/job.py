"""What a job is: where its rows come from and go, and the work done on each batch."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from streamtag.core.errors import UsageError, check_choice
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.tagging.preparing import OnBad

Counts = Counter[str]  # summed over a job: rows, tokens and whatever else the work reports


@dataclass(frozen=True)
class Job:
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

    def __post_init__(self) -> None:
        check_choice("--on-error", self.on_error, ("stop", "skip"))
        if not self.is_sharded and (self.resume or self.shard_tokens or self.scheduler):
            raise UsageError(
                "--resume, --shard-tokens and --scheduler need a folder of shards; give -o NAME/"
            )
        if self.is_sharded and self.output_format not in (None, "parquet"):
            raise UsageError("shards are always Parquet; leave out --output-format, or name a file")

    @property
    def is_sharded(self) -> bool:
        return self.output is not None and self.output.endswith("/")


class Work:
    """Immutable and picklable, so that threads share it and cluster workers get a copy."""

    metadata: Mapping[str, str] = {}  # for the output
    reads: Sequence[str] = ()  # files besides the inputs, which the output must not replace

    def reading(self, options: ReadOptions) -> ReadOptions:
        return options

    def identity(self) -> Mapping[str, str]:
        """All that decides the result, by the name that an error gives it."""
        return {"the command": type(self).__name__}

    def process(self, batch: Batch, on_bad: OnBad) -> tuple[Batch, Counts]:
        raise NotImplementedError

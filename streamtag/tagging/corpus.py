"""Whatever a user calls a corpus, as a stream of batches or of sentences."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.errors import StreamtagError
from streamtag.core.sentences import Sentences
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.reading import read_arrow, read_inputs
from streamtag.tagging.preparing import NO_COLUMNS, on_good_rows, prepare, tokenised

_SENTENCES_AT_ONCE = 16_384
_WORDS = pa.list_(pa.string())


class Corpus:
    """`data` is a path, a list of paths, an Arrow or Polars table or stream, or an iterable of
    token lists or of (tokens, tags) pairs. It may be standard input, so read it only once.

    With `may_segment`, text without tags is read as characters tagged by their place in a word.
    """

    def __init__(self, data: Any, options: ReadOptions, may_segment: bool = False) -> None:
        self.data = [data] if isinstance(data, str | os.PathLike) else data
        self.options = options
        self._may_segment = may_segment
        self.is_files = (
            isinstance(self.data, list | tuple)
            and len(self.data) > 0
            and all(isinstance(item, str | os.PathLike) for item in self.data)
        )
        self.name = "the data"
        if self.is_files:
            self.name = str(self.data[0]) + (", ..." if len(self.data) > 1 else "")
        # Known once reading has begun:
        self.tag_origin: str | None = None
        self.is_segmented = False
        self.fraction: float | None = None
        self._begun: Iterator[Batch] | None = None

    def peek_tags(self, columns: Iterable[str]) -> list[str]:
        """The tags of the first batch.

        Reading then goes on from the start, with these `columns`.
        """
        batches = self.batches(columns)
        first = next(batches)
        self._begun = itertools.chain([first], batches)
        with first.located():
            tags = prepare(first, with_tags=True).sentences.tags
        return [] if tags is None else tags.compacted().values.to_list()

    def batches(self, columns: Iterable[str] = ()) -> Iterator[Batch]:
        """Batches with tokens; with tags too, if the options say `labelled`."""
        if self._begun is not None:
            yield from self._begun
            return
        needs_tags = self.options.labelled and not self._may_segment
        options = replace(self.options, extra_columns=tuple(columns), labelled=needs_tags)
        if self.is_files:
            batches = read_inputs(self.data, options)
        else:
            is_arrow = hasattr(self.data, "__arrow_c_stream__")
            batches = read_arrow(self.data if is_arrow else python_batches(self.data), options)
        for batch in batches:
            self.tag_origin, self.fraction = self.tag_origin or batch.tag_origin, batch.fraction
            if self._may_segment and batch.tag_column is None:
                from streamtag.tagging.segmentation import labelled_characters

                self.is_segmented = True
                yield on_good_rows(labelled_characters, batch, options.on_bad)
            else:
                yield tokenised(batch, options.on_bad)

    def sentences(
        self, columns: Mapping[str, str] = NO_COLUMNS, fully_labelled: bool = False
    ) -> Iterator[Sentences]:
        """With the per-token `columns` (see `prepare`), and tags if the options say `labelled`."""

        def read(batch: Batch) -> Sentences:
            prepared = prepare(batch, with_tags=self.options.labelled, columns=columns)
            tags = prepared.sentences.tags
            if fully_labelled and tags is not None and len(gaps := np.flatnonzero(tags.ids < 0)):
                raise prepared.fault(
                    gaps, "a token has no tag; give it one, or use --kind crf, which can do without"
                )
            return prepared.sentences

        for batch in self.batches(columns):
            yield on_good_rows(read, batch, self.options.on_bad)

    def labelled_sentences(self, columns: Mapping[str, str] = NO_COLUMNS) -> list[Sentences]:
        """All at once, for a dev set."""
        parts = list(self.sentences(columns))
        if not any(part.tags is not None and (part.tags.ids >= 0).any() for part in parts):
            raise self.no_labels()
        return parts

    def no_labels(self) -> StreamtagError:
        return StreamtagError(f"{self.name}: no token has a tag; check the file and --tag-column")


def python_batches(sentences: Iterable[Any]) -> Iterator[pa.RecordBatch]:
    """Token lists or (tokens, tags) pairs as Arrow; at least one batch."""
    remaining = iter(sentences)
    for first in itertools.count(0, _SENTENCES_AT_ONCE):
        chunk = list(itertools.islice(remaining, _SENTENCES_AT_ONCE))
        if first and not chunk:
            return
        if chunk and isinstance(chunk[0], pa.RecordBatch):
            yield from itertools.chain(chunk, remaining)
            return
        if chunk and all(map(_is_pair, chunk)):
            tokens, tags = zip(*chunk, strict=True)
            yield pa.record_batch(
                {"tokens": word_lists(tokens, first), "tags": word_lists(tags, first)}
            )
        else:
            yield pa.record_batch({"tokens": word_lists(chunk, first)})


def _is_pair(item: Any) -> bool:
    return (
        isinstance(item, list | tuple)
        and len(item) == 2
        and isinstance(item[0], list | tuple | np.ndarray)
    )


def word_lists(rows: Sequence[Any], first_row: int = 0) -> pa.Array:
    """Python lists of strings as Arrow, with an error that names the row that is something else."""
    if not any(isinstance(row, str | bytes) for row in rows):  # Arrow would split these up
        try:
            return pa.array(rows, _WORDS)
        except (pa.ArrowException, UnicodeError):
            pass
    if len(rows) > 1:
        middle = len(rows) // 2
        halves = word_lists(rows[:middle], first_row), word_lists(rows[middle:], first_row + middle)
        return pa.concat_arrays(halves)
    raise StreamtagError(
        f"sentence {first_row + 1}: {rows[0]!r:.60} is not a list of strings; "
        "give each sentence as a list of tokens, such as [['The', 'dog']]"
    )

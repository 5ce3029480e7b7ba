"""The lemmas and morphology of a labelled corpus, and a bounded sample of them to learn from."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.core.characters import to_nfc
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Message, Phrase
from streamtag.core.sentences import UNLABELLED, DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.batch import Batch
from streamtag.formats.conllu.lexical_columns import read_lexical_column
from streamtag.formats.text.fields import NO_VALUE
from streamtag.tagging.encoding import EncodedBatch

INPUT_COLUMN = "input"  # each token's file, by its name
MAX_SAMPLE_TOKENS = 1 << 21  # A larger corpus is sampled at evenly spaced sentences.


def mark_blank_tokens(column: DictColumn) -> Array:
    """Return whether each token's value is `_`, as bool [tokens]."""
    return column.map_ids(Vocabulary(Strings.from_texts([NO_VALUE])).find(column.values)) == 0


class LexicalReader:
    """Reads the columns `names` from the batches of one corpus, wherever it has them.

    They are optional, so a fault in one is no error: that column is given up for the whole corpus.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._faults: dict[str, Message] = {}
        # The inputs with a value other than `_`. In the others, `_` means that none was given.
        self._filled_inputs: dict[str, set[str]] = {name: set() for name in self.names}

    def read(self, batch: Batch, encoded: EncodedBatch) -> dict[str, DictColumn]:
        """Return those of the columns that the batch has, and with any of them `INPUT_COLUMN`."""
        columns = {}
        for name in self.names:
            try:
                column = read_lexical_column(batch, name, encoded.row_offsets)
            except StreamtagError as error:
                self._faults.setdefault(name, error.message)
                continue
            if column is not None:
                columns[name] = DictColumn(to_nfc(column.values), column.ids)
        if not columns:
            return {}
        inputs = _build_input_column(batch, encoded.row_offsets)
        for name, (values, ids) in columns.items():
            is_blank = mark_blank_tokens(columns[name])
            filled = np.flatnonzero(np.bincount(inputs.ids[(ids >= 0) & ~is_blank]))
            self._filled_inputs[name].update(inputs.values.take(filled).to_list())
            if name == "lemmas":  # only the word `_` has the lemma `_`
                is_missing = is_blank & ~mark_blank_tokens(encoded.sentences.tokens)
                columns[name] = DictColumn(values, np.where(is_missing, UNLABELLED, ids))
        return columns | {INPUT_COLUMN: inputs}

    def merge(self, later: "LexicalReader") -> None:
        """Add what a reader found in a later part of the corpus."""
        self._faults = later._faults | self._faults
        for name, inputs in later._filled_inputs.items():
            self._filled_inputs[name] |= inputs

    def get_filled_inputs(self, name: str) -> set[str]:
        """Return the names of the inputs so far whose column `name` can be used."""
        return set() if name in self._faults else self._filled_inputs.get(name, set())

    def warn_of_faults(self, verb: str) -> None:
        """Warn of each column that was given up, and so cannot be "learned" or "scored"."""
        for name, fault in self._faults.items():
            warning = Phrase(f"the {name} cannot be {verb}: ", fault)
            logging.getLogger("streamtag").warning(warning)


def _build_input_column(batch: Batch, row_offsets: Array) -> DictColumn:
    names, ids = [batch.input_name], np.zeros(batch.rows.num_rows, np.int32)
    if batch.row_inputs is not None:
        distinct, ids = np.unique(batch.row_inputs, return_inverse=True)
        names = list(distinct)
    values = Strings.from_texts(map(ascii, names))  # a file's name need not be UTF-8
    return DictColumn(values, np.repeat(ids, np.diff(row_offsets)).astype(np.int32))


class LexicalSample:
    """A bounded sample of a corpus's sentences, with their tags, lemmas and morphology."""

    def __init__(self, names: Iterable[str]) -> None:
        self.reader = LexicalReader(names)
        self.step = 1  # one sentence in this many is kept
        self._parts: list[Sentences] = []
        self._seen = 0

    def add(self, batch: Batch, encoded: EncodedBatch) -> None:
        """Sample the next batch, if it has lemmas or morphology."""
        columns = self.reader.read(batch, encoded)
        if columns and any(map(self.reader.get_filled_inputs, self.reader.names)):
            sentences = replace(encoded.sentences, columns=columns)
            self._extend(_thin_out([sentences], self.step, self._seen), len(sentences))

    def merge(self, later: "LexicalSample") -> None:
        """Append the sample of a later part of the corpus."""
        self.reader.merge(later.reader)
        while self.step < later.step:
            self._halve()
        self._extend(_thin_out(later._parts, self.step // later.step), later._seen)

    def _extend(self, parts: Iterable[Sentences], seen: int) -> None:
        """Add `parts`, sampled from `seen` new sentences, and halve the sample until it fits."""
        self._parts += parts
        self._seen += seen
        while sum(part.token_count for part in self._parts) > MAX_SAMPLE_TOKENS:
            self._halve()

    def _halve(self) -> None:
        self._parts, self.step = list(_thin_out(self._parts, 2)), 2 * self.step

    def join_labelled(self, name: str) -> Sentences | None:
        """Return the sentences that have the column `name`, with that one alone, or else None.

        It is unlabelled in the inputs that have nothing but `_` there, and where a tag is missing.
        """
        if not (parts := [part for part in self._parts if name in part.columns]):
            return None
        tokens = _join_columns(part.tokens for part in parts)
        tags = _join_columns(part.tags for part in parts if part.tags)
        inputs, labels = (
            _join_columns(part.columns[column] for part in parts) for column in (INPUT_COLUMN, name)
        )
        filled = Vocabulary(Strings.from_texts(self.reader.get_filled_inputs(name)))
        labels.ids[(inputs.map_ids(filled.find(inputs.values)) < 0) | (tags.ids < 0)] = UNLABELLED
        offsets = lengths_to_offsets(np.concatenate([np.diff(part.offsets) for part in parts]))
        has_label = np.diff(lengths_to_offsets(labels.ids >= 0)[offsets]) > 0
        joined = Sentences(tokens, offsets, tags, {name: labels})
        return take_sentences(joined, has_label) if has_label.any() else None


def _join_columns(columns: Iterable[DictColumn]) -> DictColumn:
    values = Vocabulary()
    ids = np.concatenate([column.map_ids(values.add(column.values)) for column in columns])
    return DictColumn(values.strings, ids)


def _thin_out(parts: Iterable[Sentences], step: int, seen: int = 0) -> Iterator[Sentences]:
    """Yield the sentences whose number is a multiple of `step`. The first has the number `seen`."""
    for part in parts:
        yield take_sentences(part, (np.arange(len(part)) + seen) % step == 0)
        seen += len(part)


def take_sentences(sentences: Sentences, chosen: Array) -> Sentences:
    """Return a copy of the labelled sentences that the mask `chosen` selects."""
    lengths = np.diff(sentences.offsets)[chosen]
    tokens = concat_ranges(sentences.offsets[:-1][chosen], lengths)

    def take(column: DictColumn) -> DictColumn:
        return DictColumn(column.values, column.ids[tokens]).drop_unused()

    assert sentences.tags is not None
    columns = {name: take(column) for name, column in sentences.columns.items()}
    offsets = lengths_to_offsets(lengths)
    return Sentences(take(sentences.tokens), offsets, take(sentences.tags), columns)

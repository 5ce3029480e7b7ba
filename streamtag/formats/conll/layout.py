"""Decides from a file's first lines which columns it has, and which are its tokens and tags."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches import column_names
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, ReadOptions
from streamtag.formats.batches.choices import Choice
from streamtag.formats.batches.column_names import find_column, present
from streamtag.formats.choosing.content import Column
from streamtag.formats.choosing.tags import TagQuestion, chosen_tags, predicted_column
from streamtag.formats.choosing.tokens import doubt_of_tokens, holds_sentences, looks_like_words
from streamtag.formats.conll.numbering import Numbering, numbering_by, numbering_column
from streamtag.formats.conll.recognition import is_webanno
from streamtag.formats.conllu.reader import FIELDS
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import no_tags
from streamtag.formats.text.grid import Grid
from streamtag.formats.text.sample import given_names

_CONFIDENCE = re.compile(r"[01]\.\d+")
_LANGUAGE = re.compile(r"[a-z-]{2,12}:(?=[^/])")
_QUOTED = re.compile(r'".+"')
_OUR_NAMES = ("tokens", "tags", "confidence", "sentence_starts", DOCUMENT_COLUMN)


class Layout(NamedTuple):
    grid: Grid
    tokens: int  # columns count from 0
    tags: int | None
    names: dict[str, int]  # of all the columns to yield
    token_origin: str
    tag_origin: str | None
    numbering: Numbering | None


def find_layout(text: Text, options: ReadOptions, is_vertical: bool) -> Layout:
    if options.text_column:
        raise StreamtagError(
            f"{text.name}: CoNLL columns hold no raw text; leave out --text-column"
        )
    lines = text.sample()
    if is_webanno(lines):
        raise StreamtagError(
            f"{text.name}: is WebAnno TSV, which streamtag does not read; "
            "export the project as CoNLL 2002 or as CoNLL-U"
        )
    grid = Grid(lines, given_names(options), is_vertical)
    if grid.size > 1 and grid.width > 1 and all(c.mostly(_QUOTED, 1) for c in grid.columns[:2]):
        raise StreamtagError(
            f"{text.name}: has its fields in quotes, as a table does; write it without them, "
            "or add a header line such as word<TAB>tag and pass --format tsv"
        )
    chooser = _Chooser(text.name, grid, options)
    columns = chooser.columns
    tokens = chooser.tokens()
    tags = chooser.tags(tokens)
    if tags is None and options.labelled:
        raise no_tags(text.name, "there is no column after the tokens")
    if grid.header and not present(grid.names, column_names.TOKENS) and not options.token_column:
        options.choices.say(text.name, f"the first row, {grid.header[:60]!r}, is read as a header")
    if grid.has_wide_names:
        notice = "rows in spans have further fields before their tag; those are left out"
        options.choices.say(text.name, notice)

    if (prefix := _LANGUAGE.match(next(iter(tokens.cells), ""))) and all(
        cell.startswith(prefix[0]) for cell in tokens.cells
    ):
        notice = f"every token starts with {prefix[0]!r}; remove that, unless new text has it too"
        options.choices.say(text.name, notice)

    features = {name: column for name in options.extra_columns if (column := chooser.find(name))}
    named = {"tokens": tokens} | ({"tags": tags} if tags else {})
    for number, column in enumerate(columns[grid.has_ids :], grid.has_ids + 1):
        if column is not tokens and column is not tags:
            named[str(number) if column.name in _OUR_NAMES else column.name] = column
    named |= {name: column for name, column in features.items() if name not in named}
    # A model that remembered a bare 2 would take the second column of a file without ids too.
    is_after_ids = grid.has_ids and tokens.name == "2"
    return Layout(
        grid,
        columns.index(tokens),
        columns.index(tags) if tags else None,
        {name: columns.index(column) for name, column in named.items()},
        tokens.name + " (after the ids)" * is_after_ids,
        next((name for name in features if features[name] is tags), tags.name if tags else None),
        chooser.numbering(tokens, tags),
    )


class _Chooser:
    """In order: what the user names, what the model remembers, what is usual, what fits."""

    def __init__(self, input_name: str, grid: Grid, options: ReadOptions) -> None:
        self._input_name, self._grid, self._options = input_name, grid, options
        self.columns = grid.columns
        if _extends_conllu(grid):
            for column, name in zip(self.columns, FIELDS, strict=False):
                column.name = name
        self._names = [column.name for column in self.columns]
        self._shape = grid.has_ids, grid.is_ragged or grid.width, *grid.names
        self._has_confidence = grid.width > 2 and self.columns[grid.width - 1].mostly(
            _CONFIDENCE, 1
        )
        self._has_moved_tokens = False

    def find(self, name: str | None) -> Column | None:
        if name and re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        found = find_column(self._names, name) if name else None
        return self.columns[self._names.index(found)] if found else None

    def _given(self, name: str) -> Column:
        if column := self.find(name):
            return column
        shown = ", ".join(column.described() for column in self.columns[:12])
        raise StreamtagError(
            f"{self._input_name}: no column {name!r}; its columns are numbered 1 to "
            f"{len(self.columns)}: {shown}; "
            "give one of those"
        )

    def _named(self, names: Sequence[str]) -> Column | None:
        return next(map(self.find, present(self._names, names)), None)

    def tokens(self) -> Column:
        options = self._options
        if options.token_column:
            return self._given(options.token_column)
        usual = self._named(column_names.TOKENS) or self.columns[self._grid.has_ids]
        others = [column for column in self.columns if column is not usual]
        if remembered := self._remembered_tokens(usual):
            self._has_moved_tokens = True
            return remembered
        doubt = doubt_of_tokens(usual, others) if others else None
        fitting = [column for column in others if looks_like_words(column)] if doubt else []
        if others and options.tag_column and self.find(options.tag_column) is usual:
            doubt, fitting = "holds the tags", fitting or others[self._grid.has_ids :]
        chosen = fitting[0] if fitting else usual  # a lemma comes after its word
        if holds_sentences(chosen):
            raise StreamtagError(
                f"{self._input_name}: column {chosen.described()} holds sentences, not a token a "
                "line; add a header line that calls it `text` or `tokens`, and pass --format tsv"
            )
        if chosen is not usual:
            self._has_moved_tokens = True
            options.choices.say(
                self._input_name,
                f"the tokens are read from column {chosen.described()}, since column "
                f"{usual.label} {doubt}; --token-column names another",
                (self._shape, chosen.name),
            )
        return chosen

    def numbering(self, tokens: Column, tags: Column | None) -> Numbering | None:
        options, grid = self._options, self._grid
        # Where blank lines part the sentences, the name may be meant for another input.
        if (name := options.sentence_column) and (self.find(name) or not grid.is_parted):
            return numbering_by(self.columns, self._given(name))
        if grid.is_parted or grid.has_markup:
            return None
        column = self._named(column_names.SENTENCES)
        before = [c for c in self.columns[: self.columns.index(tokens)] if c is not tags]
        if column is None and (column := numbering_column(before)):
            notice = f"has no blank lines, so column {column.label} parts the sentences"
            options.choices.say(self._input_name, f"{notice}; --sentence-column names another")
        return numbering_by(self.columns, column) if column and column is not tokens else None

    def _remembered_tokens(self, usual: Column) -> Column | None:
        """The model's token column or an earlier input's, if this file is laid out as that was."""
        options = self._options
        earlier = options.choices.by_shape.get(self._shape)
        column = self.find(options.model_token_column) or self.find(earlier and earlier.tokens)
        if column is None or column is usual or column.is_rising:
            return None
        if options.model_tags and (tags := self.find(options.model_tag_column)):
            return column if self._has_model_tags(tags) else None
        return column if looks_like_words(column) else None

    def _has_model_tags(self, column: Column) -> bool:
        known = set(self._options.model_tags)
        shared = sum(count for tag, count in column.counts.items() if tag in known)
        is_named_later = (
            bool(self._options.tag_names) and column.is_numbers and not column.is_rising
        )
        return is_named_later or 2 * shared >= column.counts.total()

    def tags(self, tokens: Column) -> Column | None:
        options, grid = self._options, self._grid
        if options.tag_column:
            given = self._given(options.tag_column)
            choice = Choice(self._input_name, tokens.name, given.name, is_given=True)
            options.choices.by_shape.setdefault(self._shape, choice)
            return given
        others = [column for column in self.columns[grid.has_ids :] if column is not tokens]
        if remembered := self._remembered_tags(tokens, others):
            return remembered
        names = [column.name for column in others]
        if options.is_prediction and (name := predicted_column(self._input_name, names, options)):
            return others[names.index(name)]
        usual = self._named([*column_names.TAGS[:2], "upos"])
        if usual is None and len(known := present(self._names, column_names.TAGS)) == 1:
            usual = self.find(known[0])
        is_a_guess = usual is None and (self._has_moved_tokens or grid.is_ragged)
        if usual is None:
            # Ids come before the word, and then its tag follows it. Otherwise the tag is last.
            after = self.columns.index(tokens) + 1
            place = after if grid.has_ids else grid.width - 1 - self._has_confidence
            usual = self.columns[place] if place < len(self.columns) else None
        if usual is tokens:  # the two may have changed places
            is_swapped = self._has_moved_tokens and len(others) == 1 and not others[0].is_rising
            usual, is_a_guess = others[0] if is_swapped else None, False
        question = TagQuestion(self._input_name, self._shape, tokens, usual, others, is_a_guess)
        return chosen_tags(question, options)

    def _remembered_tags(self, tokens: Column, others: Sequence[Column]) -> Column | None:
        options = self._options
        column = self.find(options.model_tag_column)
        if column is None or column not in others:
            return None
        if options.model_tags:
            if self._has_model_tags(column):
                return column
            if any(other.counts and self._has_model_tags(other) for other in others):
                return None
        place, end = self.columns.index(column), len(self.columns) - self._has_confidence
        return column if self.columns.index(tokens) < place < end else None


def _extends_conllu(grid: Grid) -> bool:
    """As STREUSLE does, which adds its own columns to the ten without naming any."""
    if grid.names or not grid.has_ids or grid.width < len(FIELDS):
        return False
    upos, head = (grid.columns[FIELDS.index(name)] for name in ("upos", "head"))
    return (
        upos.is_shaped_like_tags
        and not upos.echoes(grid.columns[1])
        and (head.is_numbers or not head.counts)
    )

"""Reads the user's own names, which tagging gives their listed type whatever the model says."""

import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamtag.core.api_types import Names
from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import read_lines
from streamtag.core.messages import Message, Option, Phrase
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.gazetteer import reject_json

NEVER_A_NAME = "O"
_SAMPLE_LINES = 100


@dataclass(frozen=True)
class NameLists:
    """The listed names of all types. Its `repr`, which a job's identity holds, is a digest."""

    digest: str
    types: tuple[str, ...] = field(repr=False, compare=False)  # O first, then as they were given
    entries: Strings = field(repr=False, compare=False)  # in the order of their types
    entry_types: Array = field(repr=False, compare=False)  # int32 [entries]: indices into `types`
    files: tuple[str, ...] = field(repr=False, compare=False)

    @property
    def span_types(self) -> list[str]:
        return [name for name in self.types if name != NEVER_A_NAME]


def read_names(given: Names | Sequence[str] | NameLists | None) -> NameLists | None:
    """Read a list or a file for each type, or the files of `TYPE=FILE` strings.

    Names that have been read already are returned as they are.
    """
    if given is None or isinstance(given, NameLists):
        return given
    by_type: dict[str, list[str]] = {}
    files = []
    for type_name, source in sorted(_pair_with_types(given), key=lambda p: p[0] != NEVER_A_NAME):
        if isinstance(source, str | os.PathLike):
            files.append(os.fspath(source))
            entries, place = _read_file(files[-1]), files[-1]
        else:
            entries, place = _read_list(type_name, source), f"the list of {type_name}"
        if not entries:
            logging.getLogger("streamtag").warning(Message(f"{place} holds no names"))
        by_type.setdefault(type_name, []).extend(entries)
    if not by_type:
        return None
    try:
        strings = Strings.from_texts(itertools.chain.from_iterable(by_type.values()))
    except UnicodeError as error:
        raise StreamtagError(f"a listed name is not Unicode text ({error})") from None
    counts = {type_name: len(entries) for type_name, entries in by_type.items()}
    digest = hashlib.sha256(ascii(counts).encode())
    for part in strings:
        digest.update(part.data)
    entry_types = np.repeat(np.arange(len(counts), dtype=np.int32), list(counts.values()))
    names = NameLists(digest.hexdigest()[:32], tuple(counts), strings, entry_types, tuple(files))
    if len(counts) > 1:
        _warn_of_two_types(names)
    return names


def _pair_with_types(given: Any) -> list[tuple[str, Any]]:
    """Return each list or file with its type, which is checked."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = []
        for item in given if isinstance(given, list | tuple) else [given]:
            type_name, _, path = item.partition("=") if isinstance(item, str) else ("", "", "")
            if not (type_name and path):
                raise UsageError(
                    Phrase(Option("names"), f" needs a type for its names, but has {item!r:.60}"),
                    "give TYPE=FILE, such as PRODUCT=products.txt",
                )
            pairs.append((type_name, os.path.expanduser(path)))  # zsh leaves a ~ after the =
    for type_name, _ in pairs:
        if not (isinstance(type_name, str) and type_name.isprintable() and type_name.strip()):
            raise UsageError(
                f"{type_name!r:.40} is no type of name", "give a word, such as PRODUCT"
            )
    return [(type_name.strip(), source) for type_name, source in pairs]


def _read_file(path: str) -> list[str]:
    """Return the names in a file. Refuse JSON and tables, whose lines would match nothing."""
    entries = list(filter(None, map(str.strip, read_lines(path))))
    if sample := entries[:_SAMPLE_LINES]:
        reject_json(path, sample, "a list of names")
    if 2 * sum("\t" in entry for entry in sample) > len(sample):
        raise StreamtagError(f"{path}: holds columns with tabs between", "write one name a line")
    if path.lower().endswith(".csv") and any("," in entry or '"' in entry for entry in entries):
        raise StreamtagError(
            f"{path}: holds the commas or quotes of CSV, but a list of names is plain text",
            "write one name a line, with no header, in a .txt file",
        )
    return entries


def _read_list(type_name: str, source: Any) -> list[str]:
    """Return the names that a list, an array or a series holds, without the blank ones."""
    items = source.to_pylist() if hasattr(source, "to_pylist") else source
    try:
        if isinstance(items, Iterable) and not hasattr(source, "columns"):
            return list(filter(None, map(str.strip, items)))
    except TypeError:
        pass
    raise UsageError(
        f"the names of {type_name} must all be strings", "give a list without nulls, or a file"
    )


def _warn_of_two_types(names: NameLists) -> None:
    """Warn if a name is listed under two types, and say which it gets."""
    ids = Vocabulary(expected=names.entries.size).add(names.entries)
    first_types = names.entry_types[np.unique(ids, return_index=True)[1]][ids]
    if len(twice := np.flatnonzero(first_types != names.entry_types)):
        kept, lost = (names.types[types[twice[0]]] for types in (first_types, names.entry_types))
        others = len(np.unique(ids[twice])) - 1
        cause = f"{names.entries.get_text(twice[0])!r} is listed as {kept} and as {lost}"
        cause += f", and counts as {kept}" + f" (and {others:,} more like it)" * bool(others)
        rule = "O wins, and then the type that is given first"
        logging.getLogger("streamtag").warning(Message(cause, rule))

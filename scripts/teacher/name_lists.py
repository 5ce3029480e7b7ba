"""Writes the lists of names that en-ner and its teacher know.

    name_lists.py CORPORA CLUSTER_PATHS FOLDER

The word counts in CLUSTER_PATHS tell which names are also ordinary words. The source lists lose
some famous names in that way, or lack them, so a language model wrote well_known_organisations.txt.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from news import tokenise

Name = tuple[str, ...]

LISTS = ("large_organisations", "organisations", "places", "first_names", "surnames")
LARGE = ("large_companies", "sports_teams")
OTHERS = ("listed_companies", "brands", "airlines", "news_outlets", "universities", "us_agencies")
LARGEST_AIRLINES_AND_OUTLETS, COMMONEST_SURNAMES = 150, 30_000
# The lists have these as organisations, but in running text they are mostly something else.
MOSTLY_OTHER = """
    Admiral Aegean Allied America Andersons André Apache Atlantic Australian Bristow Cactus Carnival
    Compass Continental Crown DNA Donegal Duchess Eaton Elis Elon Emirates Empire Everest Flex
    Hawkins Hindu Huntsman Iberia Indus International Knowles Lear Lotus Meiji National OK Olympian
    Olympics Olympus Pacific Palomar Pearson Premier Princess Prix Progressive Puig Q2 Qt Roma RT
    Sage Saturn Schrödinger Shimizu Soviet Stepan Swiss Tapestry Tennant Tidewater Torino Toto
    United Universal Vauxhall Vinci Yes
"""
LEGAL_ENDING = re.compile(
    r"(,? (&|and|Inc|Incorporated|Corp|Corporation|Co|Company|Ltd|Limited|plc|PLC|LLC|L\.?P|AG|SE"
    r"|S\.?A|N\.?V|Group|Holdings?)\.?)+$"
)


def read_names(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines()


def read_word_counts(paths: Path) -> Counter[str]:
    rows = (line.split("\t") for line in paths.read_text(encoding="utf-8").split("\n") if line)
    return Counter({word: int(count) for _, word, count in rows})


class NameList:
    """One of the written lists, whose entries are tokens joined by spaces."""

    def __init__(self, path: Path, fold_case: bool = False) -> None:
        self.fold_case = fold_case
        self.names = {self.fold(line.split()) for line in read_names(path)}
        self.prefixes = {name[:end] for name in self.names for end in range(1, len(name) + 1)}

    def fold(self, tokens: Sequence[str]) -> Name:
        return tuple(map(str.lower, tokens) if self.fold_case else tokens)

    def find(self, tokens: Sequence[str]) -> Iterator[tuple[int, int]]:
        """Yield the start and end of each match, taking the longest from the left."""
        words, start = self.fold(tokens), 0
        while start < len(words):
            end, longest = start + 1, None
            while end <= len(words) and words[start:end] in self.prefixes:
                longest = end if words[start:end] in self.names else longest
                end += 1
            if longest:
                yield start, longest
            start = longest or start + 1


def main(corpora: Path, paths: Path, folder: Path) -> None:
    counts = read_word_counts(paths)

    def read(*files: str, limit: int | None = None) -> set[str]:
        return {name for file in files for name in read_names(corpora / f"{file}.txt")[:limit]}

    def is_ordinary(name: str) -> bool:
        return counts[name.lower()] > counts[name] or len(name) < 2

    def list_organisations(legal_names: Iterable[str], excluded: set[str]) -> set[str]:
        names = {LEGAL_ENDING.sub("", name).removeprefix("The ") for name in legal_names}
        names -= excluded | set(MOSTLY_OTHER.split())
        kept = {name for name in names if not is_ordinary(name) and name != name.lower()}
        return kept | set(read_names(Path(__file__).parent / "well_known_organisations.txt"))

    places = read(*(f"gazetteers/{kind}" for kind in ("cities", "countries", "regions")))
    first_names = read("gazetteers/first_names_female", "gazetteers/first_names_male")
    surnames = read("names/surnames", limit=COMMONEST_SURNAMES)
    large = read(*(f"names/{file}" for file in LARGE)) | read(
        "names/airlines", "names/news_outlets", limit=LARGEST_AIRLINES_AND_OUTLETS
    )
    others = read(*(f"names/{file}" for file in OTHERS))
    lists = (
        list_organisations(large, places | first_names),
        list_organisations(large | others, places | first_names | surnames),
        {name for name in places if not is_ordinary(name)},
        first_names,
        {name for name in surnames if not is_ordinary(name)},
    )
    folder.mkdir(parents=True, exist_ok=True)
    for file, names in zip(LISTS, lists, strict=True):
        entries = tokenise(sorted(names))["tokens"].to_pylist()
        text = "".join(" ".join(tokens) + "\n" for tokens in entries if tokens)
        (folder / f"{file}.txt").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

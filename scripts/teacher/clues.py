"""What the entity teacher is told about each word, besides its pieces.

A small uncased encoder knows few names. Word clusters and lists of names make up for some of that.
"""

import math
from pathlib import Path

from name_lists import LISTS, NameList, read_word_counts

CAPITAL_BINS = 9
PLACES_IN_A_MATCH = 4  # outside, the whole match, its first word, a later word


class Clues:
    """Gives each word a row of ids in one table of embeddings, in which 0 stands for no clue."""

    def __init__(self, work: Path) -> None:
        lines = (work / "entities-paths").read_text(encoding="utf-8").split("\n")
        paths = {word: path for path, word, _ in (line.split("\t") for line in lines if line)}
        numbers = {path: number for number, path in enumerate(sorted(set(paths.values())), 1)}
        self.counts = read_word_counts(work / "entities-paths")
        self.clusters = {
            word: numbers[path] for word, path in paths.items() if self.counts[word] > 1
        }
        self.lists = [NameList(work / f"lists/{name}.txt", fold_case=True) for name in LISTS]
        sizes = [len(numbers) + 1] * 2 + [CAPITAL_BINS] + [PLACES_IN_A_MATCH] * len(LISTS)
        self.firsts = [1 + sum(sizes[:column]) for column in range(len(sizes))]
        self.size = 1 + sum(sizes)

    def describe_word(self, word: str) -> list[int]:
        """Return its cluster, that of its lower case, and how often it has a capital."""
        lower = word.lower()
        capitalised = sum(
            self.counts[form] for form in {word, word.title(), word.upper()} - {lower}
        )
        log_odds = round(math.log((capitalised + 0.5) / (self.counts[lower] + 0.5), 3))
        capitals = min(max(log_odds + CAPITAL_BINS // 2, 0), CAPITAL_BINS - 1)
        return [self.clusters.get(word, 0), self.clusters.get(lower, 0), capitals]

    def describe(self, sentence: list[str]) -> list[list[int]]:
        rows = [self.describe_word(word) for word in sentence]
        for names in self.lists:
            places = [0] * len(sentence)
            for start, end in names.find(sentence):
                places[start:end] = [1 + (end - start > 1)] + [3] * (end - start - 1)
            for row, place in zip(rows, places, strict=True):
                row.append(place)
        return [[first + id for first, id in zip(self.firsts, row, strict=True)] for row in rows]

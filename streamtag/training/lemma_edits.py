"""Finds the edits that turn words into their lemmas."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from difflib import SequenceMatcher

from streamtag.models.lemmas.edits import MAX_AFFIX, Edit, EditTable
from streamtag.models.lemmas.lexicon import find_common_start

_MIN_STEM = 3  # letters, of a stem that does not start the word
_MIN_PREFIX_USES = 3  # Rarer changes at the start of a word are mostly typing errors.
# An edit must be right for this share of the words that it fits, which bounds a word's candidates.
_MIN_PRECISION = 0.004


def learn_edits(pairs: Collection[tuple[str, str]]) -> tuple[EditTable, EditTable]:
    """Return the edits of prefixes and of suffixes, from pairs of word and lemma in lower case."""
    starts, ends = defaultdict(list), defaultdict(list)
    for word, lemma in pairs:
        if word != lemma:
            first, lemma_first, length = _find_stem(word, lemma)
            starts[word[:first], lemma[:lemma_first]].append(word)
            # Endings are reversed, so that they can be handled as prefixes.
            removed, added = word[first + length :], lemma[lemma_first + length :]
            ends[removed[::-1], added[::-1]].append(word[::-1])
    common = {change: words for change, words in starts.items() if len(words) >= _MIN_PREFIX_USES}
    prefixes = _generalise(common, [word for word, _ in pairs])
    reversed_edits = _generalise(ends, [word[::-1] for word, _ in pairs])
    suffixes = (Edit(*(part[::-1] for part in edit)) for edit in reversed_edits)
    return EditTable(prefixes, at_end=False), EditTable(suffixes, at_end=True)


def _find_stem(word: str, lemma: str) -> tuple[int, int, int]:
    """Return where the part that both share starts in the word and in the lemma, and its length.

    It is their common start, unless another part is clearly longer.
    """
    shared = len(find_common_start(word, lemma))
    if 2 * shared <= min(len(word), len(lemma)):
        match = SequenceMatcher(None, word, lemma, autojunk=False).find_longest_match()
        if match.size >= max(_MIN_STEM, shared + 2):
            return match
    return 0, 0, shared


def _generalise(changes: Mapping[tuple[str, str], list[str]], words: list[str]) -> Iterator[Edit]:
    """Yield edits for each change of prefix, with the shortest affixes that are precise enough."""
    fits: dict[int, Counter[str]] = {}  # for each length, how many words have each prefix
    for (removed, added), users in changes.items():
        for length in range(len(removed), MAX_AFFIX + 1):
            if removed == added or not users:
                break
            if length not in fits:
                fits[length] = Counter(word[:length] for word in words)
            uses = Counter(word[:length] for word in users)
            precise = {
                affix for affix in uses if uses[affix] >= _MIN_PRECISION * fits[length][affix]
            }
            yield from (Edit(affix, removed, added) for affix in precise)
            users = [word for word in users if word[:length] not in precise]

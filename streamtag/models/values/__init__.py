"""Finds dates, times, amounts and addresses by patterns, with no training.

pieces       Cuts tokens into runs of letters, runs of digits and single marks.
patterns     The notation of a grammar over pieces, and its compiler.
matcher      Runs a compiled grammar on a batch of sentences.
english      The grammar of English values, with the word lists of `english_words`.
"""

from functools import cache

from streamtag.core.sentences import Sentences
from streamtag.models.spans import Spans
from streamtag.models.values import english, english_words
from streamtag.models.values.matcher import PatternMatcher
from streamtag.models.values.patterns import PatternAutomaton

__all__ = ["VALUE_TYPES", "find_values"]

VALUE_TYPES = ("DATE", "TIME", "MONEY", "PERCENT", "URL", "EMAIL", "HANDLE")


def find_values(sentences: Sentences) -> Spans:
    """Return the values in English sentences, in order. Their types index `VALUE_TYPES`.

    No span overlaps another or crosses a sentence. Many threads may call this at once.
    """
    return _build_matcher().find_spans(sentences)


@cache
def _build_matcher() -> PatternMatcher:
    return PatternMatcher(PatternAutomaton(english_words.WORDS + english.GRAMMAR, VALUE_TYPES))

"""The named strings that templates read of a token, such as `suffix3` or `gazetteer:cities`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamtag.core.characters import lower_cased
from streamtag.core.files import PathLike
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.features.clusters import ClusterIndex, load_clusters
from streamtag.features.gazetteer import Gazetteer
from streamtag.features.spelling import BIKEL_CLASSES, affixes, bikel_classes, shapes

# These depend on the word alone, so they are computed once for each distinct word.
_WORD_SOURCE = re.compile(
    r"bias|word|lower|shape|short_shape|(?:prefix|suffix|cluster|folded_cluster)[1-9][0-9]?"
)
GAZETTEER_FAMILIES = ("gazetteer", "folded_gazetteer")
SOURCE_NAMES = (
    "word, lower, shape, short_shape, prefixN, suffixN, clusterN, folded_clusterN, bikel, bias, "
    "gazetteer:NAME, folded_gazetteer:NAME, column:NAME"
)


def is_word_source(source: str) -> bool:
    return _WORD_SOURCE.fullmatch(source) is not None


@dataclass(frozen=True)
class Resources:
    """What sources look words up in."""

    gazetteers: Mapping[str, Gazetteer] = field(default_factory=dict)
    clusters: ClusterIndex | None = None

    @staticmethod
    def read(gazetteers: Mapping[str, PathLike], clusters: PathLike | None) -> "Resources":
        return Resources(
            {name: Gazetteer.read(path) for name, path in gazetteers.items()},
            load_clusters(clusters),
        )

    def provides(self, source: str) -> bool:
        family, _, name = source.partition(":")
        if family in GAZETTEER_FAMILIES:
            return name in self.gazetteers
        if is_word_source(source):
            return self.clusters is not None or "cluster" not in source
        return source == "bikel" or (family == "column" and bool(name))

    def of_words(self, sources: Sequence[str], words: Strings) -> list[Strings]:
        """For each word source, its value for each word."""
        lower = lower_cased(words)
        found = self.clusters.clusters(words, lower) if self.clusters else None

        def values(source: str) -> Strings:
            family = source.rstrip("0123456789")
            length = int(source[len(family) :] or 0)
            if family in ("word", "lower"):
                return words if family == "word" else lower
            if family in ("shape", "short_shape"):
                return shapes(words, short=family == "short_shape")
            if family.endswith("cluster") and self.clusters and found:
                clusters = found[family == "folded_cluster"]
                return affixes(self.clusters.cluster_paths, length, from_end=False).take(clusters)
            return affixes(lower, length, from_end=family == "suffix")  # bias is the empty prefix

        return [values(source) for source in sources]

    def of_tokens(self, source: str, sentences: Sentences) -> Coded:
        """For a source that is not a word source, its value for each token."""
        family, _, name = source.partition(":")
        if family == "column":
            return sentences.columns[name]
        if family in GAZETTEER_FAMILIES:
            return self.gazetteers[name].places(sentences, fold_case=family == "folded_gazetteer")
        is_first = np.zeros(sentences.token_count, np.int8)
        is_first[sentences.first_tokens] = 1
        return Coded(
            Strings.of(BIKEL_CLASSES),
            bikel_classes(sentences.tokens.values)[sentences.tokens.ids, is_first],
        )

    def of_sentences(self, sources: Sequence[str], sentences: Sentences) -> dict[str, Coded]:
        by_word = [source for source in sources if is_word_source(source)]
        values = dict(zip(by_word, self.of_words(by_word, sentences.tokens.values), strict=True))
        return {
            source: Coded(values[source], sentences.tokens.ids)
            if source in values
            else self.of_tokens(source, sentences)
            for source in sources
        }

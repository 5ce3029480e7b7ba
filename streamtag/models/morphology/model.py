"""The morphology model, which gives each token one of the bundles that its tag had in training.

The word and its tag choose a few candidates, which are cached. A CRF then chooses among those, as
in MarMoT (Müller et al., 2013). A bundle scores the sum of its parts, and a pair of bundles the sum
over their pairs of parts, so that rare bundles learn from common ones.
"""

from collections.abc import Sequence

import numpy as np

from streamtag.core.arrays import Array, lengths_to_offsets
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.features.template_sources import FeatureResources
from streamtag.models.base import Model, ReportSection
from streamtag.models.morphology.bundles import MAX_COLUMNS, Analyses
from streamtag.models.morphology.decoding import (
    SentenceTree,
    WordCandidates,
    decode_analyses,
    find_candidates,
)
from streamtag.models.morphology.scoring import CANDIDATES, MorphologyParameters, ScoringScratch
from streamtag.models.morphology.templates import MorphologyFeatures, find_tagged_words
from streamtag.models.stored_data import StoredData, require
from streamtag.models.word_cache import WordCache

MAX_ANALYSES = np.iinfo(np.uint16).max
WEIGHT_UNIT = 1 / 32
_CLEAR_LEAD = 5.5
_LINK_SLOTS = 1 << 18

# Candidates are dropped by how far their log probability is below the best one's: by the word
# alone if that is _SLACK more than the clear lead, and in context if it is _BEAM.
_SLACK, _BEAM = 2.0, 3.0


def share_resources(model: Model) -> FeatureResources:
    """Return what the morphology model borrows from a tagging model: its word clusters, if any."""
    # Rule models and skip chains wrap another model.
    while inner := getattr(model, "base", None) or getattr(model, "linear", None):
        model = inner
    return FeatureResources(clusters=getattr(model, "resources", FeatureResources()).clusters)


class MorphologyModel:
    """A trained morphology model. It is safe to share between threads.

    Args:
        tags: The tagging model's tag set.
        bundles: The bundle of each of `analyses`.
        weights: int8 multiples of WEIGHT_UNIT.
        clear_lead: A word's best candidate is kept alone if its log probability leads by more. A
            smaller lead is faster, and suits less data.
    """

    def __init__(
        self,
        tags: Sequence[str],
        features: MorphologyFeatures,
        analyses: Analyses,
        bundles: Strings,
        weights: Array,
        clear_lead: float = _CLEAR_LEAD,
    ) -> None:
        self._clear_lead = clear_lead
        self._tags, self._features, self._bundles = tags, features, bundles
        self._parameters = MorphologyParameters(weights, analyses, features.word, features.context)
        # Several tags can have one bundle, but a dictionary of Parquet or pandas holds it once.
        self._distinct = DictColumn(bundles, np.arange(bundles.size)).deduplicate()
        self._cache = WordCache(self._find_candidates)
        self._links = np.zeros(_LINK_SLOTS, np.int64)

    def predict(self, sentences: Sentences, tags: Array) -> DictColumn:
        """Return each token's bundle, given its tag's id in the tagging model's tag set.

        The words may be as written or normalised. A tag of -1 gives a null.
        """
        words, word_tags, pairs = find_tagged_words(sentences.tokens, tags)
        cached_rows, tables = self._cache.look_up(_append_tags(words, word_tags))
        rows = np.append(cached_rows, 0).astype(np.uint32)[pairs]
        longest = int(np.diff(sentences.offsets).max(initial=0))
        tree = SentenceTree(
            np.empty(longest, np.int64),
            np.empty((longest, CANDIDATES), np.float32),
            np.empty(longest, np.int64),
            np.empty((longest, CANDIDATES), np.uint16),
            np.empty((longest, CANDIDATES), np.uint8),
        )
        chosen, scratch = np.empty(len(rows), np.int32), ScoringScratch.allocate(self._parameters)
        decode_analyses(
            self._parameters,
            WordCandidates(*tables),
            rows,
            sentences.offsets,
            self._links,
            _BEAM / WEIGHT_UNIT,
            scratch,
            tree,
            chosen,
        )
        return DictColumn(
            self._distinct.values, np.append(self._distinct.ids, np.int32(-1))[chosen]
        )

    def _find_candidates(self, keys: Strings) -> list[Array]:
        """Return the rows of `WordCandidates` for the tagged words that `_append_tags` made."""
        ends = keys.offsets[1:] - 2
        tags = keys.data[ends].astype(np.int64) << 8 | keys.data[ends + 1]
        words = Strings.gather(keys.data, keys.offsets[:-1], ends)
        attributes = self._features.compute_attributes(words, tags)
        found = WordCandidates(
            attributes,
            np.zeros(len(attributes), np.uint8),
            np.zeros((len(attributes), CANDIDATES), np.uint16),
            np.zeros((len(attributes), CANDIDATES), np.float32),
        )
        scratch = ScoringScratch.allocate(self._parameters)
        find_candidates(
            self._parameters,
            (self._clear_lead + _SLACK) / WEIGHT_UNIT,
            self._clear_lead / WEIGHT_UNIT,
            max(0.0, (5 - self._clear_lead) / 6),  # With little data, the word deserves more trust.
            scratch,
            found,
        )
        found = found._replace(attributes=attributes[:, : self._features.context_width])
        return [table[1:] for table in found]

    def describe(self, top: int) -> list[ReportSection]:
        """List how many bundles each tag has, and the commonest of them."""
        bundles, firsts = self._bundles.to_list(), self._parameters.analyses.firsts.tolist()
        rows = [
            (tag, end - first, bundle)
            for tag, first, end in zip(self._tags, firsts, firsts[1:], strict=False)
            for bundle in bundles[first:end][:top]
        ]
        return [ReportSection("Commonest morphology", ("tag", "bundles", "bundle"), rows)]

    def to_stored(self) -> StoredData:
        stored = self._parameters.analyses.to_stored()
        stored.header.update(templates=self._features.templates, clear_lead=self._clear_lead)
        stored.put_strings("bundles", self._bundles)
        stored.arrays["weights"] = self._parameters.weights
        return stored

    @classmethod
    def from_stored(cls, stored: StoredData, model: Model) -> "MorphologyModel":
        """Restore and validate the morphology model that belongs to the tagging `model`."""
        tags, bundles = model.metadata.tags, stored.get_strings("bundles")
        require(bundles.size <= MAX_ANALYSES, "bundles")
        features = MorphologyFeatures(stored.get_value("templates", list), share_resources(model))
        weights = stored.get_array("weights", np.int8, (None,))
        size = len(weights) - 2 * MAX_COLUMNS
        require(size > 0 and size.bit_count() == 1, "weights")
        analyses = Analyses.from_stored(stored, len(tags), bundles.size)
        clear_lead = stored.get_value("clear_lead", float)
        # NumPy puts a copy in huge pages, which makes random reads faster.
        return cls(tags, features, analyses, bundles, weights.copy(), clear_lead)


def _append_tags(words: Strings, tags: Array) -> Strings:
    """Return each word followed by its tag as two bytes, which is its key in the cache."""
    ends = np.repeat(words.offsets[1:], 2)
    data = np.insert(words.data, ends, tags.astype(">u2").view(np.uint8))
    return Strings(data, lengths_to_offsets(np.diff(words.offsets) + 2))

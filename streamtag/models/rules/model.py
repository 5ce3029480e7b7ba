"""The transformation-based tagger (Brill 1995): a base model, then rules that change tags
in order.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamtag.core.arrays import Array, lengths_to_offsets
from streamtag.core.characters import to_lower_case
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.feature_index import BOUNDARY, FIRST_ID
from streamtag.features.template_sources import FeatureResources
from streamtag.lattice.decoders import decode
from streamtag.lattice.lattice import Lattice
from streamtag.lattice.transitions import Chain, pad_rows
from streamtag.models.base import Model, ModelMetadata, ReportSection, store_model
from streamtag.models.language_profile import RankedWords
from streamtag.models.rules.matching import ANY_TAG, RuleTable, apply_rules, build_padded_columns
from streamtag.models.rules.syntax import Rule, RuleCondition, parse_rules
from streamtag.models.stored_data import StoredData, require
from streamtag.models.word_cache import WordCache
from streamtag.models.word_tag_table import WordTagTable


class RuleModel(Model):
    """A model that corrects a base model's tags with an ordered list of rules.

    Args:
        metadata: Its tags must begin with the base's tags, in the same order.
        dictionary: The only tags that rules may give to each listed word. A word's first candidate
            has the largest value.
        dictionary_first: Start each listed word with its first candidate. Otherwise it starts with
            the base's tag, if that is a candidate.
    """

    has_probabilities = False

    def __init__(
        self,
        metadata: ModelMetadata,
        base: Model,
        rules: Sequence[Rule],
        dictionary: WordTagTable,
        dictionary_first: bool = False,
    ) -> None:
        size = len(metadata.tags)
        super().__init__(metadata, Chain(np.zeros((size + 1,) * 2, np.float32)))
        self.base, self.rules, self.dictionary = base, rules, dictionary
        self._dictionary_first = dictionary_first
        self.required_columns, self.is_storable = base.required_columns, base.is_storable
        conditions = [condition for rule in rules for condition in rule.conditions]
        self._reach = max((max(-c.first, c.last) for c in conditions), default=0)
        self._values = {"tag": Vocabulary(Strings.from_texts(metadata.tags))}
        changes = [
            (self._encode_value("tag", rule.old, ANY_TAG), self._encode_value("tag", rule.new))
            for rule in rules
        ]
        encoded_conditions = [self._encode_condition(condition) for condition in conditions]
        self._table = RuleTable(
            np.array(changes, np.int64).reshape(-1, 2),
            lengths_to_offsets(np.array([len(rule.conditions) for rule in rules], int)),
            np.array(encoded_conditions, np.int64).reshape(-1, 4),
        )
        # The chosen tag scores 1 and the others 0, so that constraints change as few as possible.
        self._one_hot_scores = pad_rows(np.eye(size + 1, size, dtype=np.float32))
        self._one_hot_scores[size] = -np.inf  # for sentences in which the base found no path
        self._cache = WordCache(self._look_up)

    def _encode_value(self, source: str, value: str | None, default: int = BOUNDARY) -> int:
        """Return the id of a source's value, adding it if it is new, or `default` for None."""
        if source not in self._values:
            self._values[source] = Vocabulary()
        if value is None:
            return default
        return int(self._values[source].add(Strings.from_texts([value]))[0]) + FIRST_ID

    def _encode_condition(self, condition: RuleCondition) -> tuple[int, ...]:
        """Return a condition as a row of `RuleTable.conditions`."""
        value = self._encode_value(condition.source, condition.value)
        return list(self._values).index(condition.source), condition.first, condition.last, value

    def _look_up(self, words: Strings) -> list[Array]:
        """Return the cache's tables: each word's value ids, allowed tags and first candidate.

        A word that is not in the dictionary, even in lower case, may have any tag, and its first
        candidate is BOUNDARY.
        """
        sources = list(self._values)[1:]
        ids = np.zeros((words.size, len(sources)), np.int32)
        for column, values in enumerate(FeatureResources().compute_word_values(sources, words)):
            ids[:, column] = self._values[sources[column]].find(values) + FIRST_ID
        ranks = self.dictionary.look_up_rows(words)
        ranks = np.where(
            ranks.any(axis=1, keepdims=True),
            ranks,
            self.dictionary.look_up_rows(to_lower_case(words)),
        )
        allowed = (ranks > 0) | ~ranks.any(axis=1, keepdims=True)
        first_candidates = np.where(ranks.any(axis=1), ranks.argmax(axis=1) + FIRST_ID, BOUNDARY)
        return [ids, np.pad(allowed, ((0, 0), (FIRST_ID, 0))), first_candidates]

    def build_lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        """Decode the base model, apply the rules, and yield the resulting tags as one-hot
        lattices.
        """
        for piece in self._cache.split_to_fit(sentences):
            word_rows, (ids, allowed, first_candidates) = self._cache.look_up(piece.tokens.values)
            start = 0
            for lattice in self.base.build_lattices(piece):
                tags, has_path = decode(lattice)
                rows = word_rows[piece.tokens.ids[start : start + len(tags)]]
                start += len(tags)
                firsts, tags = first_candidates[rows], tags + FIRST_ID
                keeps_base = firsts == BOUNDARY if self._dictionary_first else allowed[rows, tags]
                tags = np.where(keeps_base, tags, firsts)
                columns, slots = build_padded_columns(
                    [tags, *ids[rows].T, rows], lattice.offsets, self._reach
                )
                matches = np.empty(len(tags), np.int64)
                apply_rules(self._table, columns, self._reach, allowed, columns[-1], matches)
                final_tags = columns[0, slots] - FIRST_ID
                final_tags[lattice.offsets[:-1][~has_path]] = self.chain.tag_count
                yield Lattice(self.chain, self._one_hot_scores, final_tags, lattice.offsets)

    def knows(self, words: Strings) -> Array:
        return self.base.knows(words) | (self.dictionary.vocabulary.find(words) >= 0)

    def count_words(self) -> RankedWords:
        return self.base.count_words()

    def format_rules(self) -> str:
        """Return the text of a rule file, with each learned rule's gain in a comment."""
        return "".join(
            f"{rule}\n" if rule.gain is None else f"{rule}  # gain {rule.gain}\n"
            for rule in self.rules
        )

    def describe(self, top: int) -> list[ReportSection]:
        rules = [("-" if rule.gain is None else rule.gain, str(rule)) for rule in self.rules]
        return [
            ReportSection(f"Rules, over a {self.base.metadata.kind} model", ("gain", "rule"), rules)
        ]

    def to_stored(self) -> StoredData:
        stored = StoredData(
            {"rules": list(map(str, self.rules)), "gains": [rule.gain for rule in self.rules]}
        )
        stored.header["dictionary_first"] = self._dictionary_first
        stored.put_part("base", store_model(self.base, with_lexical_parts=False))
        stored.put_part("dictionary", self.dictionary.to_stored())
        return stored

    @classmethod
    def from_stored(cls, metadata: ModelMetadata, stored: StoredData, base: Model) -> "RuleModel":
        """Restore the rules and dictionary, given the model restored from the part "base"."""
        require(metadata.tags[: len(base.metadata.tags)] == base.metadata.tags, "tags")
        rules = parse_rules(stored.get_value("rules", list), metadata.tags, "its rules")
        gains = stored.get_value("gains", list)
        require(all(isinstance(gain, int | None) for gain in gains), "gains")
        rules = [rule._replace(gain=gain) for rule, gain in zip(rules, gains, strict=True)]
        dictionary = WordTagTable.from_stored(stored.get_part("dictionary"), len(metadata.tags))
        return cls(metadata, base, rules, dictionary, stored.get_value("dictionary_first", bool))

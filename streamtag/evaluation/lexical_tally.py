"""Accumulates predicted against gold lemmas and morphology, batch by batch."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.tagging.lexical_labels import INPUT_COLUMN, LexicalReader

# The features that the CoNLL 2018 shared task scores, and so published figures do.
_UNIVERSAL_FEATURES = frozenset(
    "Abbr Animacy Aspect Case Definite Degree Evident Foreign Gender Mood NumType Number Person "  # noqa: SIM905
    "Polarity Polite Poss PronType Reflex Tense VerbForm Voice".split()
)


class LexicalTally:
    """The counts of correct lemmas and morphology. `reader` reads the gold ones."""

    def __init__(self, reader: LexicalReader) -> None:
        self.reader = reader
        # By column, input and "scored", "equal" or "universal", which is equal in those features.
        self._counts = Counter[tuple[str, str, str]]()
        self._has_universal_features = False

    def add(self, gold: Mapping[str, DictColumn], predicted: Mapping[str, DictColumn]) -> None:
        """Count one batch, given the result of `reader.read` and the predictions by column."""
        for name in gold.keys() - {INPUT_COLUMN}:
            masks = {"scored": gold[name].ids >= 0}
            if name in predicted:
                masks["equal"] = mark_equal_tokens(gold[name], predicted[name])
            if name in predicted and name == "morphology":
                wanted, found = map(_keep_universal_features, (gold[name], predicted[name]))
                masks["universal"] = mark_equal_tokens(wanted, found)
                self._has_universal_features |= bool(wanted.values.offsets[-1])
            inputs, ids = gold[INPUT_COLUMN]
            for kind, mask in masks.items():
                counts = np.bincount(ids[mask & masks["scored"]], minlength=inputs.size).tolist()
                for input_name, count in zip(inputs.to_list(), counts, strict=True):
                    self._counts[name, input_name, kind] += count

    def compute_accuracy(self, name: str) -> float | None:
        """Return the accuracy of a column, over the gold inputs that have it, if any does.

        Morphology without any universal feature is of another standard, and is compared whole.
        """
        is_universal = name == "morphology" and self._has_universal_features
        inputs = self.reader.get_filled_inputs(name)
        correct, scored = (
            sum(self._counts[name, input_name, kind] for input_name in inputs)
            for kind in ("universal" if is_universal else "equal", "scored")
        )
        return correct / scored if scored else None


def mark_equal_tokens(first: DictColumn, second: DictColumn) -> Array:
    """Return whether each token has the same value in both columns, as bool [tokens]."""
    values = Vocabulary()
    return first.map_ids(values.add(first.values)) == second.map_ids(values.add(second.values))


def _keep_universal_features(bundles: DictColumn) -> DictColumn:
    """Return each bundle's universal features in sorted order, which may be an empty string."""
    values, ids = bundles.drop_unused()
    kept = (
        sorted(part for part in bundle.split("|") if part.partition("=")[0] in _UNIVERSAL_FEATURES)
        for bundle in values.to_list()
    )
    return DictColumn(Strings.from_texts(map("|".join, kept)), ids)

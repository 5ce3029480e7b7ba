"""Gives a trained model its lemmatiser and its morphology model, and logs what was done."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Phrase
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.evaluation.lexical_tally import mark_equal_tokens
from streamtag.models.base import Model
from streamtag.models.lexical_parts import attach_lexical_part, predict_lexical_column
from streamtag.models.stored_data import StoredData
from streamtag.tagging.lexical_labels import LexicalSample, take_sentences
from streamtag.tagging.tag_bigrams import format_count
from streamtag.training.lemmas import LemmaLearner
from streamtag.training.morphology.learner import MorphologyLearner
from streamtag.training.options import TrainOptions

log = logging.getLogger("streamtag")
_MAX_BUNDLES = 10_000  # A column with more holds something else, and would take hours to learn.
_HELD_OUT_EVERY = 5  # One sentence in this many is held out to compare a new part with an old one.


class LexicalLearner:
    """Learns the parts `names`, of "lemmas" and "morphology", once the tags have been learned.

    The corpora fill `sample` and `dev_sample` while the tagging model's trainer reads them.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.sample = LexicalSample(names)
        self.dev_sample = LexicalSample(name for name in names if name == "morphology")

    def finish(self, model: Model, options: TrainOptions) -> None:
        """Attach to `model` each part that the data can teach, or that `options.init` has."""
        self.sample.reader.warn_of_faults("learned")
        self.dev_sample.reader.warn_of_faults("scored")
        for name in self._names:
            try:
                self._attach_part(name, model, options)
            except StreamtagError as error:  # the tags are still worth having
                log.warning(Phrase(f"the {name} cannot be learned: ", error.message))

    def _attach_part(self, name: str, model: Model, options: TrainOptions) -> None:
        """Attach the inherited part `name` or a new one, if there is either, and log which."""
        sentences = self.sample.join_labelled(name)
        learn = partial(self._learn, name, model, options.seed)
        inherited = _find_inherited_part(name, model, options.init, bool(sentences))
        if inherited and not _is_improvement(name, model, sentences, learn, inherited):
            attach_lexical_part(model, name, inherited)
            reason = "; learning from this data did no better" if sentences else ""
            log.info("the model keeps the first model's %s%s", name, reason)
        elif sentences:
            attach_lexical_part(model, name, learn(sentences))
            self._log_learning(name, model, sentences)

    def _learn(self, name: str, model: Model, seed: int, sentences: Sentences) -> StoredData:
        """Learn the part `name` from the result of `join_labelled`."""
        assert sentences.tags is not None
        if name == "lemmas":
            lemmas = LemmaLearner()
            lemmas.add(sentences.tokens, sentences.tags, sentences.columns[name])
            return lemmas.finish(model.metadata.tags).to_stored()
        if sentences.columns[name].values.size > _MAX_BUNDLES:
            raise StreamtagError(
                f"it has over {_MAX_BUNDLES:,} different values",
                "give features such as Case=Nom|Number=Sing, and no words",
            )
        morphology = MorphologyLearner()
        morphology.add(sentences, sentences.tags, sentences.columns[name])
        if (dev := self.dev_sample.join_labelled(name)) and dev.tags:
            morphology.add_dev(dev, dev.tags, dev.columns[name])
        return morphology.finish(model, seed).to_stored()

    def _log_learning(self, name: str, model: Model, sentences: Sentences) -> None:
        size = format_count(int(np.count_nonzero(sentences.columns[name].ids >= 0)), "token")
        notes = {
            f"one sentence in {self.sample.step} was read": self.sample.step > 1,
            "a model of parts of speech would do that better": model.metadata.scheme,
        }
        remarks = "".join(f"; {note}" for note, applies in notes.items() if applies)
        log.info("the model also gives %s, learned from %s%s", name, size, remarks)


def _find_inherited_part(
    name: str, model: Model, init: Model | None, can_learn: bool
) -> StoredData | None:
    """Return the part of the model that training started from, if it has one that fits `model`."""
    if init is None or name not in init.lexical_parts:
        return None
    if init.metadata.tags == model.metadata.tags:
        return init.lexical_parts[name].get_part(name)
    outcome = "so only this data is learned from" if can_learn else "and the data has none"
    log.warning("the first model's %s cannot be used with new tags, %s", name, outcome)
    return None


def _is_improvement(
    name: str,
    model: Model,
    sentences: Sentences | None,
    learn: Callable[[Sentences], StoredData],
    inherited: StoredData,
) -> bool:
    """Return whether a new part makes clearly fewer errors than the old on held-out sentences."""
    if sentences is None or len(sentences) < 2:
        return False
    is_held_out = np.arange(len(sentences)) % _HELD_OUT_EVERY == 0
    held_out, rest = (take_sentences(sentences, mask) for mask in (is_held_out, ~is_held_out))
    assert held_out.tags is not None
    tag_ids = Vocabulary(Strings.from_texts(model.metadata.tags)).find(held_out.tags.values)
    tags, gold = np.maximum(held_out.tags.map_ids(tag_ids), 0), held_out.columns[name]

    def count_errors(part: StoredData) -> int:
        attach_lexical_part(model, name, part)
        predicted = predict_lexical_column(model, name, held_out, tags)
        return int(np.count_nonzero((gold.ids >= 0) & ~mark_equal_tokens(gold, predicted)))

    return count_errors(inherited) - count_errors(learn(rest)) > held_out.token_count // 100

"""Gathers labelled sentences as a corpus is read, and then trains a morphology model on them."""

import logging
import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.errors import StreamtagError
from streamtag.core.progress import report_progress
from streamtag.core.sentences import UNLABELLED, DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.base import Model
from streamtag.models.morphology.bundles import MAX_COLUMNS, Analyses, build_analyses
from streamtag.models.morphology.model import (
    MAX_ANALYSES,
    WEIGHT_UNIT,
    MorphologyModel,
    share_resources,
)
from streamtag.models.morphology.scoring import MorphologyParameters, ScoringScratch
from streamtag.models.morphology.templates import MorphologyFeatures, find_tagged_words
from streamtag.training.disk_spool import ArraySpool, SentenceSpool
from streamtag.training.morphology.gradient import (
    AdaGradState,
    MorphologyBlock,
    TrainingTree,
    train_on_sentences,
)
from streamtag.training.morphology.templates import TEMPLATES

log = logging.getLogger("streamtag")
_BLOCK_TOKENS = 1 << 18
_PASSES = 6
_KEPT_SHARE = 0.75  # Dropout keeps this share of the features at each step.
_WEIGHTS_PER_TOKEN, _MAX_WEIGHTS = 256, 1 << 22
_FIRST_SQUARE = 0.1  # AdaGrad's sums start here, so that a small gradient makes a small step.


class MorphologyLearner:
    """A learner of morphology. Call `add` and `add_dev` for each batch, and then `finish`.

    The sentences wait on disk, since the tag set and the clusters come from the tagging model.
    """

    def __init__(self, templates: Sequence[str] = TEMPLATES, passes: int = _PASSES) -> None:
        self._templates, self._passes = templates, passes
        files = ExitStack()
        weakref.finalize(self, files.close)
        self._training = SentenceSpool(files.enter_context(ArraySpool()), _BLOCK_TOKENS)
        self._dev = SentenceSpool(files.enter_context(ArraySpool()), _BLOCK_TOKENS)

    def add(self, sentences: Sentences, tags: DictColumn, bundles: DictColumn) -> None:
        """Keep a batch to train on. A token without a tag or a bundle serves only as context."""
        self._training.append(Sentences(sentences.tokens, sentences.offsets, tags, {"": bundles}))

    def add_dev(self, sentences: Sentences, tags: DictColumn, bundles: DictColumn) -> None:
        """Keep a batch of the dev set, which chooses the pass."""
        self._dev.append(Sentences(sentences.tokens, sentences.offsets, tags, {"": bundles}))

    def finish(self, model: Model, seed: int = 0) -> MorphologyModel:
        """Train the morphology model that goes with the tagging `model`."""
        tags, resources = model.metadata.tags, share_resources(model)
        tag_set = Vocabulary(Strings.from_texts(tags))
        counts = self._count_analyses(tag_set)
        analyses, bundles = build_analyses(counts, len(tags))
        if bundles.size > MAX_ANALYSES:
            raise StreamtagError(
                f"there are over {MAX_ANALYSES:,} different pairs of a tag and its morphology",
                "check that the column holds features such as Case=Nom|Number=Sing",
            )
        templates = [
            text for text in self._templates if resources.clusters or "cluster" not in text
        ]
        features = MorphologyFeatures(templates, resources)
        size = min(1 << (_WEIGHTS_PER_TOKEN * counts.total()).bit_length(), _MAX_WEIGHTS)
        weights = np.zeros(size + 2 * MAX_COLUMNS, np.float32)
        parameters = MorphologyParameters(weights, analyses, features.word, features.context)

        lead = _choose_clear_lead(counts.total(), bundles.size)

        def encode(sentences: Sentences) -> MorphologyBlock:
            return _encode_block(sentences, tag_set, features, analyses, bundles)

        best, fewest_errors, kept_pass = None, np.inf, 0
        for number, average in enumerate(self._run_passes(parameters, encode, seed), 1):
            if len(self._dev) or number == self._passes:
                trained = MorphologyModel(
                    tags, features, analyses, bundles, _quantise(average), lead
                )
                if (errors := self._count_dev_errors(trained, tag_set)) <= fewest_errors:
                    best, fewest_errors, kept_pass = trained, errors, number
        if len(self._dev):
            log.info("morphology: keeping iteration %d of %d", kept_pass, self._passes)
        assert best is not None
        return best

    def _run_passes(
        self,
        parameters: MorphologyParameters,
        encode: Callable[[Sentences], MorphologyBlock],
        seed: int,
    ) -> Iterator[Array]:
        """Train the weights. After each pass, yield their average over the passes but the first."""
        weights, random = parameters.weights, np.random.RandomState(seed)
        state = AdaGradState(
            np.full_like(weights, _FIRST_SQUARE),
            aligned_zeros((MAX_COLUMNS,), np.float32),
            random.randint(1 << 62, size=1, dtype=np.uint64),
            _KEPT_SHARE,
        )
        scratch, average = ScoringScratch.allocate(parameters), np.zeros_like(weights)
        steps, blocks = 0, len(self._training)
        with report_progress("learning morphology") as bar:
            for finished in range(self._passes):
                for number in random.permutation(blocks):
                    block = encode(self._training[number])
                    tree = TrainingTree.allocate(parameters, int(np.diff(block.offsets).max()))
                    order = random.permutation(len(block.offsets) - 1)
                    train_on_sentences(parameters, state, block, order, scratch, tree)
                    steps += 1
                    bar.advance(len(block.rows), steps / (self._passes * blocks))
                average += (weights - average) / max(finished, 1)
                yield average

    def _count_analyses(self, tag_set: Vocabulary) -> Counter[tuple[int, str]]:
        """Count how often each tag has each bundle."""
        counts: Counter[tuple[int, str]] = Counter()
        for number in range(len(self._training)):
            pairs, ids = _find_analyses(self._training[number], tag_set)
            for pair, count in zip(pairs, np.bincount(ids[ids >= 0]).tolist(), strict=True):
                counts[pair] += count
        return counts

    def _count_dev_errors(self, model: MorphologyModel, tag_set: Vocabulary) -> int:
        """Count the dev set's labelled tokens that get a wrong bundle, given their gold tags."""
        errors = 0
        for number in range(len(self._dev)):
            sentences = self._dev[number]
            gold = sentences.columns[""]
            predicted = model.predict(sentences, _find_tags(sentences, tag_set))
            is_wrong = gold.map_ids(Vocabulary(predicted.values).find(gold.values)) != predicted.ids
            errors += int(np.count_nonzero(is_wrong & (gold.ids >= 0)))
        return errors


def _choose_clear_lead(tokens: int, analyses: int) -> float:
    """Return the lead in log probability with which a word's best candidate skips the context.

    The fewer examples an analysis has, the less often context rightly overturns the word's choice.
    And the more analyses there are, the more it costs to ask.
    """
    lead = min(1.5 * math.log1p(tokens / analyses) - 2.5, 3500 / analyses, 7.0)
    return round(max(lead, 2.0), 1)


def _quantise(weights: Array) -> Array:
    """Return the weights as int8 multiples of WEIGHT_UNIT."""
    return np.clip(np.rint(weights / WEIGHT_UNIT), -127, 127).astype(np.int8)


def _find_tags(sentences: Sentences, tag_set: Vocabulary) -> Array:
    """Return each token's id in the tagging model's tag set, or UNLABELLED."""
    assert sentences.tags is not None
    return sentences.tags.map_ids(tag_set.find(sentences.tags.values))


def _find_analyses(
    sentences: Sentences, tag_set: Vocabulary
) -> tuple[list[tuple[int, str]], Array]:
    """Return the (tag, bundle) pairs of some sentences, and each token's pair or UNLABELLED."""
    bundles = sentences.columns[""]
    tags = np.where(bundles.ids >= 0, _find_tags(sentences, tag_set), UNLABELLED)
    names, pair_tags, ids = find_tagged_words(bundles, tags)
    return list(zip(pair_tags.tolist(), names.to_list(), strict=True)), ids


def _encode_block(
    sentences: Sentences,
    tag_set: Vocabulary,
    features: MorphologyFeatures,
    analyses: Analyses,
    bundles: Strings,
) -> MorphologyBlock:
    """Return some sentences in the form that the kernel takes."""
    owners = np.repeat(np.arange(tag_set.size), np.diff(analyses.firsts)).tolist()
    numbers = {
        pair: number for number, pair in enumerate(zip(owners, bundles.to_list(), strict=True))
    }
    pairs, ids = _find_analyses(sentences, tag_set)
    gold = np.array([*(numbers[pair] for pair in pairs), UNLABELLED], np.int32)[ids]
    words, tags, rows = find_tagged_words(sentences.tokens, _find_tags(sentences, tag_set))
    attributes = features.compute_attributes(words, tags)
    return MorphologyBlock(attributes, (rows + 1).astype(np.uint32), gold, sentences.offsets)

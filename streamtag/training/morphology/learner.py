"""Gathers labelled sentences as a corpus is read, and then trains a morphology model on them."""

import logging
import weakref
from collections import Counter
from contextlib import ExitStack

import numpy as np

from streamtag.core.arrays import Array, aligned_zeros
from streamtag.core.sentences import UNLABELLED, DictColumn, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.base import Model
from streamtag.models.morphology.bundles import MAX_COLUMNS, Analyses, build_analyses
from streamtag.models.morphology.model import (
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
from streamtag.training.morphology.templates import choose_templates

log = logging.getLogger("streamtag")
_BLOCK_TOKENS = 1 << 18
HP: dict = dict(
    d0=0.25,
    d1=0.25,
    d2=0.25,
    margin=7.0,
    r0=0.1,
    r1=0.1,
    r2=0.1,
    eps=0.1,
    passes=10,
    bits=22,
    avg=3,
)


class MorphologyLearner:
    """A learner of morphology. Call `add` and `add_dev` for each batch, and then `finish`.

    The sentences wait on disk, since the tag set and the clusters come from the tagging model.
    """

    def __init__(self) -> None:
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
        tags = model.metadata.tags
        tag_set = Vocabulary(Strings.from_texts(tags))
        counts = self._count_analyses(tag_set)
        analyses, bundles = build_analyses(counts, len(tags))
        resources = share_resources(model)
        features = MorphologyFeatures(choose_templates(resources), resources)
        size = (1 << HP["bits"]) + 2 * MAX_COLUMNS
        weights, total = np.zeros(size, np.float32), np.zeros(size, np.float32)
        parameters = MorphologyParameters(weights, analyses, features.word, features.context)
        random = np.random.RandomState(seed)
        state = AdaGradState(
            np.full(size, HP["eps"], np.float32),
            aligned_zeros((MAX_COLUMNS,), np.float32),
            random.randint(1 << 62, size=1, dtype=np.uint64),
            np.array(list(HP.values()), np.float32),
        )
        scratch = ScoringScratch.allocate(parameters)
        for epoch in range(HP["passes"]):
            for number in random.permutation(len(self._training)):
                block = _encode_block(self._training[number], tag_set, features, analyses, bundles)
                tree = TrainingTree.allocate(parameters, int(np.diff(block.offsets).max()))
                order = random.permutation(len(block.offsets) - 1)
                train_on_sentences(parameters, state, block, order, scratch, tree)
            if epoch >= HP["avg"]:
                total += weights
        total /= (HP["passes"] - HP["avg"]) * WEIGHT_UNIT
        quantised = np.clip(np.rint(total), -127, 127).astype(np.int8)
        return MorphologyModel(tags, features, analyses, bundles, quantised)

    def _count_analyses(self, tag_set: Vocabulary) -> Counter[tuple[int, str]]:
        """Count how often each tag has each bundle."""
        counts: Counter[tuple[int, str]] = Counter()
        for number in range(len(self._training)):
            pairs, ids = _find_analyses(self._training[number], tag_set)
            for pair, count in zip(pairs, np.bincount(ids[ids >= 0]).tolist(), strict=True):
                counts[pair] += count
        return counts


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

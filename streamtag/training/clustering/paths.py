"""A corpus's words with their places in a hierarchy of classes."""

import numpy as np

from streamtag.core.errors import UsageError
from streamtag.core.strings import Strings
from streamtag.features.cluster_file import Clusters
from streamtag.tagging.corpus import Corpus
from streamtag.training.clustering.classes import MAX_CLASSES, find_classes
from streamtag.training.clustering.hierarchy import bit_strings, merges
from streamtag.training.clustering.word_stream import WordStream
from streamtag.training.spool import Spool

_OWN_CASE_FROM = 3  # so "Bill" need not be in the class of "bill", which matters for names


def cluster(
    corpus: Corpus, classes: int, vocabulary: int, seed: int, threads: int | None
) -> Clusters:
    """Sorted by path, and then by falling count."""
    if not 1 <= classes <= MAX_CLASSES:
        raise UsageError(f"--classes must be from 1 to {MAX_CLASSES:,}, not {classes}")
    with Spool() as spool:
        stream = WordStream(corpus, spool, threads)
        counted = stream.commonest(vocabulary)
        found = find_classes(stream, counted, classes, np.random.default_rng(seed), _OWN_CASE_FROM)
    paths = bit_strings(merges(found.pairs))
    members = found.of_symbols[: counted.words.size]
    order = np.argsort(np.argsort(np.argsort(paths))[members], kind="stable")
    return Clusters(
        counted.words.take(order), Strings.of(paths).take(members[order]), counted.counts[order]
    )

"""A feature index and its resources as plain data, so that a model file needs nothing else."""

import numpy as np

from streamtag.core.key_table import KeyTable
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.bins import MOST_BINS
from streamtag.features.gazetteer import Gazetteer
from streamtag.features.index import UNKNOWN, FeatureIndex
from streamtag.features.sources import Resources
from streamtag.features.templates import MAX_OFFSET, Template
from streamtag.models.stored import Stored, require


def store_features(index: FeatureIndex, resources: Resources) -> Stored:
    stored = Stored({"templates": index.templates, "gazetteers": list(resources.gazetteers)})
    for pattern in index.sources:
        stored.put_strings(f"values{pattern}", index.vocabulary(pattern).strings)
    for pattern in index.joins:
        stored.arrays[f"pairs{pattern}"] = np.array(
            divmod(index.pairs(pattern).keys, 1 << 32), np.int32
        )
    for number, gazetteer in enumerate(resources.gazetteers.values()):
        stored.put_strings(f"gazetteer{number}", gazetteer.words)
        stored.arrays[f"gazetteer{number}.entries"] = gazetteer.lengths
    stored.header["bins"] = list(resources.bins)
    for number, edges in enumerate(resources.bins.values()):
        stored.arrays[f"bins{number}"] = edges
    stored.put_clusters(resources.clusters)
    return stored


def restore_features(stored: Stored) -> tuple[FeatureIndex, Resources]:
    gazetteers = {}
    for number, name in enumerate(stored.value("gazetteers", list)):
        words = stored.strings(f"gazetteer{number}")
        lengths = stored.array(f"gazetteer{number}.entries", np.int32, (None,), 1)
        require(lengths.sum() == words.size, "gazetteer")
        gazetteers[name] = Gazetteer(words, lengths)
    bins = {}
    for number, name in enumerate(stored.value("bins", list) if "bins" in stored.header else []):
        bins[name] = stored.array(f"bins{number}", np.float64, (None,))
        require(len(bins[name]) < MOST_BINS and (np.diff(bins[name]) > 0).all(), "bins")
    resources = Resources(gazetteers, stored.clusters(), bins)

    index = FeatureIndex(
        [_template(atoms, joined, resources) for atoms, joined in stored.value("templates", list)]
    )
    for pattern in index.patterns.values():
        if pattern in index.sources:
            values = stored.strings(f"values{pattern}")
            index.tables[pattern], size = Vocabulary(values), values.size
        else:
            pairs = stored.array(f"pairs{pattern}", np.int32, (2, None), 0)
            for ids, part in zip(pairs, index.joins[pattern], strict=False):
                require(ids.max(initial=0) < index.size(part) and UNKNOWN not in ids, "features")
            index.tables[pattern], size = (
                KeyTable(pairs[0].astype(np.int64) << 32 | pairs[1]),
                pairs.shape[1],
            )
        require(index.tables[pattern].size == size, "features")
    return index, resources


def _template(atoms: list, with_last_tag: bool, resources: Resources) -> Template:
    for offset, source in atoms:
        require(isinstance(offset, int) and abs(offset) <= MAX_OFFSET, "template")
        require(isinstance(source, str) and resources.provides(source), "template")
    require(atoms and list(atoms) == sorted(atoms), "template")
    return Template(tuple(map(tuple, atoms)), bool(with_last_tag))

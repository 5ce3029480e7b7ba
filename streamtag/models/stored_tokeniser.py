"""A learned tokeniser to and from a model file."""

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.key_table import KeyTable
from streamtag.models.stored import Stored, require
from streamtag.tokeniser.learned.analyses import Analyses
from streamtag.tokeniser.learned.classifier import LEAST_WEIGHTS, MOST_WEIGHTS
from streamtag.tokeniser.learned.cutting import LONGEST_MATCH, SETTINGS, Cutter
from streamtag.tokeniser.learned.gaps import Gaps
from streamtag.tokeniser.learned.known import MOST_COUNTED, Known
from streamtag.tokeniser.learned.splitting import EDGES, MOST_SIZES, UNSEEN, Affixes, Splitter
from streamtag.tokeniser.learned.tokeniser import LearnedTokeniser


def store_tokeniser(tokeniser: LearnedTokeniser) -> Stored:
    known, cutter, splitter = tokeniser.known, tokeniser.cutter, tokeniser.splitter
    arrays = {
        "keys": known.table.keys,
        "counts": known.counts,
        "classes": known.classes,
        "unspaced": cutter.unspaced,
        "is_disputed": cutter.is_disputed,
        "at_sign": cutter.at_sign,
        "in_script": cutter.in_script,
        "is_tricky": tokeniser.gaps.is_tricky,
        "spaced_types": tokeniser.gaps.spaced_types,
        "ends_sentence": tokeniser.gaps.ends_sentence,
        "keeps_stop": tokeniser.gaps.keeps_stop,
        "spans_space": tokeniser.gaps.spans_space,
        "part_counts": np.diff(splitter.analyses.offsets).astype(np.int32),
        "parts": splitter.analyses.parts,
        "is_multiword": splitter.analyses.is_multiword,
        "choices": splitter.choices,
        "affixes": splitter.affixes.table.keys,
        "rules": splitter.affixes.rules,
        "sizes": splitter.affixes.sizes,
        "edges": splitter.affixes.edges,
        "is_longer": splitter.is_longer,
        "has_affixes": splitter.has_affixes,
    }
    stored = Stored({"sentences": tokeniser.sentences, "longest": cutter.longest}, arrays)
    stored.put_strings("literals", splitter.analyses.literals)
    return stored


def restore_tokeniser(stored: Stored) -> LearnedTokeniser:
    table = _key_table(stored, "keys")
    known = Known(
        table,
        stored.array("counts", np.int32, (table.size + 1,), 0, MOST_COUNTED),
        stored.array("classes", np.int32, (table.size + 1,), 0),
    )
    cutter = Cutter(
        stored.array("unspaced", np.uint8, (256,), 0, 1),
        stored.array("is_disputed", np.uint8, (SETTINGS,)),
        stored.value("longest", int, 0, LONGEST_MATCH),
        *(_weights(stored, name) for name in ("at_sign", "in_script")),
    )
    gaps = Gaps(
        stored.array("is_tricky", np.uint8, (table.size + 1,)),
        stored.array("spaced_types", np.uint8, (256,), 0, 1),
        *(_weights(stored, name) for name in ("ends_sentence", "keeps_stop", "spans_space")),
    )
    analyses = _analyses(stored)
    last = len(analyses.is_multiword) - 1
    splitter = Splitter(
        analyses,
        stored.array("choices", np.int32, (table.size + 1, 2), UNSEEN, last),
        _affixes(stored, last),
        *(_weights(stored, name) for name in ("is_longer", "has_affixes")),
    )
    return LearnedTokeniser(known, cutter, gaps, splitter, stored.value("sentences", int, 0))


def _affixes(stored: Stored, last_analysis: int) -> Affixes:
    table, sizes = _key_table(stored, "affixes"), stored.array("sizes", np.int32, (None, 2), 0)
    require(len(sizes) <= MOST_SIZES, "sizes")
    rules = stored.array("rules", np.int32, (table.size,), 0, last_analysis)
    return Affixes(table, rules, sizes, stored.array("edges", np.int64, (2, EDGES)))


def _key_table(stored: Stored, name: str) -> KeyTable:
    keys = stored.array(name, np.int64, (None,), 0)
    table = KeyTable(keys)
    require(table.size == len(keys), name)
    return table


def _weights(stored: Stored, name: str) -> Array:
    weights = stored.array(name, np.int8, (None,))
    require(LEAST_WEIGHTS <= len(weights) <= MOST_WEIGHTS and len(weights).bit_count() == 1, name)
    return weights


def _analyses(stored: Stored) -> Analyses:
    counts, literals = stored.array("part_counts", np.int32, (None,), 1), stored.strings("literals")
    offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    parts = stored.array("parts", np.int32, (int(offsets[-1]), 4))
    require(len(counts) and parts[:, 2:].min() >= 0 and parts[:, 2:].max() < literals.size, "parts")
    is_multiword = stored.array("is_multiword", np.uint8, (len(counts),), 0, 1)
    return Analyses(offsets, parts, is_multiword, literals)

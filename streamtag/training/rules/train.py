"""Models of the kinds `brill` and `rules`."""

import itertools
import logging
from collections import Counter as Tally
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import offsets_from
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import read_lines
from streamtag.core.sentences import Coded, Sentences
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.tag_dictionary import Entry, read_tag_dictionary
from streamtag.lattice.decoders import decode
from streamtag.models.base import About, Model
from streamtag.models.baseline import Baseline
from streamtag.models.rules.model import RuleModel
from streamtag.models.rules.syntax import parse_rules
from streamtag.models.schemes import NO_SCHEME, chosen_scheme
from streamtag.models.spans import split_tags
from streamtag.models.word_table import WordTable
from streamtag.tagging.corpus import Corpus
from streamtag.training.counting import Counter, count, count_corpus
from streamtag.training.options import TrainOptions
from streamtag.training.rules.brill import MAX_TOKENS, RuleLearner

log = logging.getLogger("streamtag")
_MOST_RULES, _LEAST_GAIN = 600, 3


def train_brill(corpus: Corpus, options: TrainOptions) -> RuleModel:
    given = options.init
    counter, kept, room = Counter(), [], MAX_TOKENS
    for sentences in corpus.sentences(given.columns if given else {}):
        counter.add(count(sentences))
        if (
            fitting := int(np.searchsorted(sentences.offsets, room, side="right")) - 1
            if room > 0
            else 0
        ):
            kept.append(sentences.slice(0, fitting))
        room -= sentences.token_count
    totals = counter.totals(corpus)
    log.info("  features: the words and tags near each token, and the word's spelling")
    if not kept:
        raise StreamtagError(
            f"{corpus.name}: the first sentence has over {MAX_TOKENS:,} tokens; split it"
        )
    if room < 0:
        log.info("the base counts every token; rules are learned from the first %d", MAX_TOKENS)
    base = given or Baseline(totals.about("baseline", corpus), totals.words, guess_below=1)
    # While learning, words seen once stand in for the unknown words that the rules will meet.
    learning_base = given or Baseline(base.about, totals.words, guess_below=2)
    tags = tuple(dict.fromkeys(base.about.tags + totals.tags))

    limit, least_gain = options.iterations or _MOST_RULES, options.min_count or _LEAST_GAIN
    rules = list(itertools.islice(_learner(kept, learning_base, tags).rules(least_gain), limit))
    stopped = (
        f"reached the limit of {limit} rules"
        if len(rules) == limit
        else f"no rule gains {least_gain} or more"
    )
    about = replace(totals.about("brill", corpus, rules=len(rules), stopped=stopped), tags=tags)
    return RuleModel(
        replace(about, scheme=corpus.scheme_for(tags)),
        base,
        rules,
        _candidates([], tags),
    )


def _learner(parts: list[Sentences], base: Model, tags: tuple[str, ...]) -> RuleLearner:
    words, names = Vocabulary(), Vocabulary(Strings.of(tags))
    tokens = np.concatenate(
        [part.tokens.translated(words.add(part.tokens.values)) for part in parts]
    )
    gold = np.concatenate(
        [part.tags.translated(names.find(part.tags.values)) for part in parts if part.tags]
    )
    present = np.concatenate(
        [decode(lattice)[0] for part in parts for lattice in base.lattices(part)]
    )
    offsets = offsets_from(np.concatenate([np.diff(part.offsets) for part in parts]))
    return RuleLearner(Coded(words.strings, tokens).compacted(), offsets, tags, present, gold)


def train_rules(corpus: Corpus | None, options: TrainOptions) -> RuleModel:
    """The base is `init`, or else Brill's own from the corpus, or else the dictionary alone."""
    entries = [] if options.dictionary is None else read_tag_dictionary(options.dictionary)
    if options.rules is None and not entries:
        raise UsageError("--kind rules needs --rules FILE, --dictionary FILE or both")
    if options.init and corpus:
        raise UsageError(
            "the rules correct either --init or a base trained on the input; give one of the two"
        )
    if options.init:
        base = options.init
    elif corpus:
        totals = count_corpus(corpus, options.threads)
        log.info("  features: the word and its spelling, and what the rules name")
        base = Baseline(totals.about("baseline", corpus), totals.words, guess_below=1)
    elif entries:
        # Only words outside the dictionary keep this base's tag: the commonest first candidate.
        commonest = Tally(entry.tags[0] for entry in entries).most_common(1)[0][0]
        base = Baseline(
            About("baseline", (commonest,)), WordTable.from_dense(Strings.of([""]), np.ones((1, 1)))
        )
    else:
        raise UsageError(
            "rules need tags to correct; give --dictionary, --init or a labelled input"
        )
    tags = tuple(
        dict.fromkeys([*base.about.tags, *(tag for entry in entries for tag in entry.tags)])
    )
    rules = (
        [] if options.rules is None else parse_rules(read_lines(options.rules), tags, options.rules)
    )
    scheme = base.about.scheme if corpus else chosen_scheme(options.scheme, tags)
    if scheme and not split_tags(tags, scheme):
        raise UsageError(f"the tags are not of the {scheme} scheme; leave out --scheme")
    training = {"rules": len(rules)} | ({"scheme": "none"} if options.scheme == NO_SCHEME else {})
    about = replace(base.about, kind="rules", tags=tags, scheme=scheme, training=training)
    return RuleModel(about, base, rules, _candidates(entries, tags), not (options.init or corpus))


def _candidates(entries: list[Entry], tags: tuple[str, ...]) -> WordTable:
    words, numbers = Vocabulary(), {tag: number for number, tag in enumerate(tags)}
    ids = words.add(Strings.of(entry.word for entry in entries))
    ranks = np.zeros((words.size, len(tags)), np.int8)
    for word, entry in zip(ids, entries, strict=True):
        for tag in entry.tags:
            ranks[word, numbers[tag]] = ranks[word, numbers[tag]] or (1 if ranks[word].any() else 2)
    return WordTable.from_dense(words.strings, ranks)

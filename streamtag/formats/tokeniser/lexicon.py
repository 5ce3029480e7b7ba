"""The words that the rules know, in lower case."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Table, Vocabulary

# An entry's bits. Below them: where a fused word such as `gonna` is cut.
CUT_BITS = 0xF
TITLE = 1 << 4  # keeps its full stop, which never ends a sentence
ABBREVIATION = 1 << 5  # keeps its full stop, which may end a sentence too
IF_CAPITALISED = 1 << 6  # is that only with a capital: `Sat.`, but `sat` and `.`
PREFIX = 1 << 7  # keeps its hyphen
CLITIC = 1 << 8
EMOTICON = 1 << 9
OPENER = 1 << 10  # with a capital, it starts a sentence even after an abbreviation
NUMBER_ENDING = 1 << 11  # stays on its digits, where a unit would be cut off

_LISTS = {
    TITLE: "mr mrs ms messrs dr drs prof st mt ft lt sgt capt cpl maj adm gov pres rev hon mme "
    "mlle "
    "vs v cf attn approx e.g i.e eg ie",
    TITLE | IF_CAPITALISED: "gen col sen rep reps",
    ABBREVIATION: "etc inc corp ltd co llc bros jr sr esq dept univ assn ave blvd rd ext tel vol "
    "vols "
    "pp ch lb lbs oz ph.d viz jan feb apr jun jul aug sep sept oct nov dec tue tues thu thur "
    "thurs fri",
    ABBREVIATION | IF_CAPITALISED: "mar mon wed sat sun fig calif fla",
    PREFIX: "e non pre anti mid re post co over pro multi ex sub semi cross neo counter intra "
    "inter "
    "vice micro macro un mis ultra pseudo bi tri",
    CLITIC: "'s 'm 'd 're 've 'll",
    EMOTICON: ":) :( ;) :-) :-( ;-) :d :-d :p :-p ;p :o :/ :-/ =) =( :)) :'( ^_^ ^^ -_- <3",
    OPENER: "the a an i he she it we they you this that these there but and in if when then what",
    NUMBER_ENDING: "st nd rd th s d",
}
_FUSED = (
    "can|not gon|na wan|na got|ta out|ta lem|me gim|me do|nt does|nt did|nt is|nt are|nt was|nt "
    "were|nt has|nt have|nt had|nt would|nt could|nt should|nt ai|nt ca|nt wo|nt i|m i|ve you|re "
    "you|ve you|ll they|re they|ve that|s there|s what|s he|s she|s"
)


class Lexicon(NamedTuple):
    table: Table
    entries: Array  # by id; the last, for any other word, is 0


def _build() -> Lexicon:
    entries = {word.replace("|", ""): word.index("|") for word in _FUSED.split()}
    for bits, words in _LISTS.items():
        for word in words.split():
            entries[word] = entries.get(word, 0) | bits
    return Lexicon(
        Vocabulary(Strings.of(entries)).table, np.array([*entries.values(), 0], np.int32)
    )


LEXICON = _build()

"""The lemmas of English words, judged from their spelling and from a large tagged text.

Spelling allows several lemmas: "hoped" could come from "hope", and "biased" from "biase". The one
that the text has most often, with a fitting tag, is believed.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

# Each group is a lemma and its irregular forms. Verbs also count after a prefix, as in "overtook".
VERBS = """
be am is are was were been being, shed shed, wed wed, embed embed, shred shred,
arise arose arisen, awake awoke awoken, bear bore borne born, beat beaten, become became,
beget begat begot begotten, begin began begun, bend bent, beseech besought, bid bade bidden,
bind bound, bite bit bitten, bleed bled, blow blew blown, break broke broken, breed bred,
bring brought, build built, burn burnt, buy bought, catch caught, choose chose chosen,
cleave cleft cloven, cling clung, clothe clad, come came, creep crept, deal dealt, dig dug,
dive dove, do did done does, draw drew drawn, dream dreamt, drink drank drunk, drive drove driven,
dwell dwelt, eat ate eaten, fall fell fallen, feed fed, feel felt, fight fought, find found,
flee fled, fling flung, fly flew flown, forsake forsook forsaken, freeze froze frozen,
get got gotten, give gave given, go went gone goes, grind ground, grow grew grown, hang hung,
have had has hath, hear heard, hew hewn, hide hid hidden, hold held, keep kept, kneel knelt,
know knew known, lay laid, lead led, lean leant, leap leapt, learn learnt, leave left, lend lent,
lie lay lain, light lit, lose lost, make made, mean meant, meet met, mow mown, pay paid,
prove proven, ride rode ridden, ring rang rung, rise rose risen, run ran, saw sawn, say said,
see saw seen, seek sought, sell sold, send sent, sew sewn, shake shook shaken, shave shaven,
shear shorn, shine shone, shoe shod, shoot shot, show shown, shrink shrank shrunk, sing sang sung,
sink sank sunk, sit sat, slay slew slain, sleep slept, slide slid, sling slung, slink slunk,
smell smelt, smite smote smitten, sneak snuck, sow sown, speak spoke spoken, speed sped,
spell spelt, spend spent, spill spilt, spin spun, spit spat, spoil spoilt, spring sprang sprung,
stand stood, steal stole stolen, stick stuck, sting stung, stink stank stunk, strew strewn,
stride strode stridden, strike struck stricken, string strung, strive strove striven,
swear swore sworn, sweep swept, swell swollen, swim swam swum, swing swung, take took taken,
teach taught, tear tore torn, tell told, think thought, throw threw thrown, tread trod trodden,
wake woke woken, wear wore worn, weave wove woven, weep wept, win won, wind wound, wring wrung,
write wrote written, ski skied, taxi taxied, dye dyed dyeing, route routed routing
"""
NOUNS = """
child children, foot feet, tooth teeth, goose geese, mouse mice, louse lice, ox oxen, penny pence,
genus genera, corpus corpora, criterion criteria, phenomenon phenomena, cherub cherubim,
life lives, leaf leaves, base bases, axis axes, quiz quizzes, passerby passersby, money monies,
virtuoso virtuosi, stigma stigmata, schema schemata, viscus viscera, bus buses busses, lens lenses,
cactus cacti, selfie selfies, hoodie hoodies, smoothie smoothies
"""
ADJECTIVES = "good better best, bad worse worst, far farther farthest furthest"
# These look like plurals, and what would be their singular is another word.
UNCHANGED_NOUNS = """
news species series means physics mathematics economics politics athletics gymnastics aquatics
electronics genetics linguistics logistics optics robotics aerobics headquarters barracks
crossroads summons corps chassis overseas measles mumps billiards odds data media graffiti
riches cosmetics rabies scabies herpes feces faeces earnings premises belongings outskirts sans
"""
VERB_PREFIX = "(.*-|be|for|fore|in|inter|mis|out|over|par|pre|re|un|under|up|with|co)?"

# For each class of word, the endings that a form may have, and what its lemma then has.
FINAL_S = [
    (r"(?<=[^s'])s", ""),
    (r"(?<=[xzo])es|(?<=[cs]h|[aeious]s)es", ""),
    (r"(?<=..)ies", "y"),
    (r"(?<=z)zes|(?<=s)ses", ""),
]
ENDINGS = {
    "NN": [
        *FINAL_S,
        *((r"ves", ending) for ending in ("f", "fe")),
        *((r"(?<=...)ices", ending) for ending in ("ex", "ix")),
        (r"(?<=..)ses", "sis"),
        (r"men", "man"),
        (r"(?<=eau)x", ""),
        (r"(?<=...)ae", "a"),
        (r"(?<=...)i", "us"),
        *((r"(?<=...)a", ending) for ending in ("um", "on")),
    ],
    "VB": [*FINAL_S, (r"(?<=..)ied", "y"), (r"ying", "ie"), (r"(?<=ic)k(ed|ing)", "")],
    "JJ": [(r"(?<=..)i(er|est)", "y")],
}
# Before these, a final "e" may have been dropped, or a consonant doubled.
VOWEL_ENDINGS = {"VB": "ed|ing", "JJ": "er|est"}
# A stem like "hop" would have doubled its consonant.
SHORT_STEM = re.compile(r"(.*-)?([^aeiou]*|s?qu)[aeiou][^aeiouwxy]")


def read_forms(groups: str) -> dict[str, str]:
    return {form: lemma for lemma, *forms in map(str.split, groups.split(",")) for form in forms}


IRREGULAR = {"VB": read_forms(VERBS), "NN": read_forms(NOUNS), "JJ": read_forms(ADJECTIVES)}
IRREGULAR["NN"] |= {noun: noun for noun in UNCHANGED_NOUNS.split()}
PREFIXED = {
    "VB": re.compile(f"{VERB_PREFIX}({'|'.join(IRREGULAR['VB'])})"),
    "NN": re.compile(f"(.*-|sub|mini|.*(?=children))?({'|'.join(IRREGULAR['NN'])})"),
    "JJ": re.compile(f"(.*-)?({'|'.join(IRREGULAR['JJ'])})"),
}


def list_possible_lemmas(word: str, kind: str) -> Iterator[str]:
    """Yield what a lower-case word could be a regular form of. `kind` is NN, VB or JJ."""
    for ending, replacement in ENDINGS[kind]:
        if match := re.search(f"(?:{ending})$", word):
            yield word[: match.start()] + replacement
    if kind in VOWEL_ENDINGS and (match := re.fullmatch(f"(..+)({VOWEL_ENDINGS[kind]})", word)):
        stem = match[1]
        yield stem + "e"
        if not SHORT_STEM.fullmatch(stem):
            yield stem
        if stem[-1] == stem[-2] and len(stem) > 3:
            yield stem[:-1]


class TaggedText:
    """What a text with Penn Treebank tags says about the lemmas of its words."""

    def __init__(self, counts: Mapping[tuple[str, str, bool], int]) -> None:
        """Take the count of each word, its tag, and whether it is inside a sentence."""
        self.tags: dict[str, Counter[str]] = defaultdict(Counter)  # by the word as written
        self.spellings: dict[tuple[str, bool], Counter[str]] = defaultdict(Counter)
        for (word, tag, is_inside), count in counts.items():
            self.tags[word][tag] += count
            if is_inside:
                self.spellings[word.lower(), tag.startswith("NNP")][word] += count

    def count(self, word: str, *tags: str) -> int:
        """Return how often a word has one of `tags`, or with none given, how often it occurs."""
        counts = self.tags.get(word, Counter())
        return sum(counts[tag] for tag in tags) if tags else counts.total()

    def find_lemma(self, word: str, tag: str) -> str | None:
        """Return the lemma of a noun, name, verb, adjective or adverb, or None if it is unclear."""
        if tag.startswith("NNP"):
            return self.find_name(word)
        word = self.find_spelling(word, is_name=False)
        if tag.startswith("VB"):
            return self.find_verb(word.lower(), tag)
        if tag.startswith("NN"):
            return self.find_singular(word)
        return self.find_positive(word)

    def find_spelling(self, word: str, is_name: bool) -> str:
        """Return a word in its usual letter case. A common word is lower case if it often is."""
        counts = self.spellings.get((word.lower(), is_name))
        if not is_name and self.count(word.lower()) * 8 > self.count(word) and not word.isupper():
            return word.lower()
        if not counts or (is_name and not word.isupper() and not word.islower()):
            return word
        if word.islower() and self.count(word) * 50 > counts.total():
            return word
        return max(counts, key=lambda form: (counts[form] * (3 if form == word else 1), form))

    def find_irregular(self, word: str, kind: str) -> str | None:
        """Return the lemma of an irregular form, which may have a prefix."""
        if word in IRREGULAR[kind]:
            return IRREGULAR[kind][word]
        if match := PREFIXED[kind].fullmatch(word):
            lemma = match[1] + IRREGULAR[kind][match[2]]
            return lemma if "-" in lemma or self.count(lemma) else None
        return None

    def weigh(self, lemma: str, *tags: str) -> float:
        """Return the evidence that `lemma` has one of `tags`, which may be errors if they
        are few.
        """
        fitting, total = self.count(lemma, *tags), self.count(lemma)
        return fitting * min(1, 10 * fitting / (total + 1)) + total / (total + 30)

    def weigh_verb(self, lemma: str) -> float:
        third_person = min(self.count(f"{lemma}s", "VBZ"), self.count(lemma))
        return self.weigh(lemma, "VB", "VBP") + third_person

    def find_verb(self, word: str, tag: str) -> str | None:
        """Return a verb's base form."""
        is_base = tag in ("VB", "VBP") and self.count(f"{word}s", "VBZ")
        irregular = self.find_irregular(word, "VB")
        if irregular and not is_base and (word in IRREGULAR["VB"] or not self.count(f"{word}ed")):
            return irregular
        lemmas = list(list_possible_lemmas(word, "VB"))
        if not lemmas or self.count(f"{word}ed") + self.count(f"{word}ing") > self.count(word) / 20:
            return word
        best = max(lemmas, key=self.weigh_verb)
        return best if self.weigh_verb(best) else None

    def find_singular(self, word: str) -> str | None:
        """Return a noun's singular, which is the word itself if the text has hardly any other."""
        if irregular := self.find_irregular(word, "NN"):
            return irregular
        lemmas, total = list(list_possible_lemmas(word, "NN")), self.count(word)
        may_be_singular = word.endswith(("a", "i", "us", "is", "as", "os", "ics"))
        if not lemmas or (may_be_singular and self.count(word, "NN") > 0.6 * total):
            return word
        best = max(lemmas, key=lambda lemma: self.weigh(lemma, "NN"))
        if word.endswith("ics"):  # The would-be singular is often an adjective.
            return best if self.count(best, "NN") > 0.1 * total + 1 else word
        if self.count(best) > (0.1 if may_be_singular else 0.005) * total:
            return best
        return word if total >= 20 else None

    def find_positive(self, word: str) -> str:
        """Return the plain degree of an adjective or an adverb."""
        if irregular := self.find_irregular(word, "JJ"):
            return irregular
        best = max(
            list_possible_lemmas(word, "JJ"),
            key=lambda lemma: self.count(lemma, "JJ", "RB"),
            default=word,
        )
        compared = self.count(word, "JJR", "JJS", "RBR", "RBS")
        is_compared = compared > self.count(word) / 10 or word.endswith(("ier", "est"))
        return best if is_compared and self.count(best, "JJ", "RB") > self.count(word) / 3 else word

    def find_name(self, word: str) -> str:
        """Return a name in its usual case, and in the singular if it is clearly a plural."""
        word = self.find_spelling(word, is_name=True)
        plural = self.count(word, "NNPS", "NNS")
        if (
            plural <= self.count(word) / 2
            or not word.endswith("s")
            or word.endswith(("ics", "Windows"))
        ):
            return word
        if word.istitle() and self.count(word.lower(), "NNS") > plural / 10:
            return (self.find_singular(word.lower()) or word).title()
        return word[:-1] if self.count(word[:-1]) > plural / 12 else word

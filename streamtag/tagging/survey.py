"""What a labelled corpus turned out to hold, said before a model is trained on it."""

import logging

import numpy as np

from streamtag.formats.batches.batch import Batch
from streamtag.models.spans import marks_of, outside_tag, split_tags
from streamtag.tagging.preparing import Prepared
from streamtag.tagging.tag_pairs import Place, TagPairs, counted

log = logging.getLogger("streamtag")
ENDLESS_TOKENS = 1000
_SAMPLE_TOKENS, _PAIRS_SHOWN, _NAMES_SHOWN, _LONGEST_SHOWN = 2000, 8, 10, 40
_MANY_SENTENCES, _SPARSE = 5, 0.75
_FULL_STOPS = (".", "?", "!", "。", "।", "؟")


def token_places(batch: Batch, prepared: Prepared) -> Place:
    tokens, offsets = prepared.sentences.tokens, prepared.row_offsets

    def place(token: int) -> str:
        row = int(np.searchsorted(offsets, token, side="right")) - 1
        word = _short(tokens.values.text(tokens.ids[token]))
        return f"{batch.token_place(row, int(token - offsets[row]))} ({word!r})"

    return place


class Survey:
    """Parts of a corpus add up, in their order."""

    def __init__(self) -> None:
        self.pairs = TagPairs()
        self.sentences = 0
        self._layouts: dict[str, None] = {}  # each format with its columns, in order
        self._sample: list[tuple[str, str | None]] = []  # the first words with their tags
        self._longest = 0, ""  # a sentence's length and place

    @property
    def tokens(self) -> int:
        return self.pairs.token_count

    def add(self, batch: Batch, prepared: Prepared) -> None:
        sentences = prepared.sentences
        assert sentences.tags is not None
        if not sentences.token_count:
            return
        self.pairs.add(sentences.tags, sentences.offsets, token_places(batch, prepared))
        lengths = np.diff(sentences.offsets)
        self.sentences += int(np.count_nonzero(lengths))
        self._layouts[_layout(batch)] = None
        if lengths.max() > self._longest[0]:
            start = sentences.offsets[lengths.argmax()]
            row = int(np.searchsorted(prepared.row_offsets, start, side="right")) - 1
            self._longest = int(lengths.max()), batch.place(row)
        if room := _SAMPLE_TOKENS - len(self._sample):
            words, tags = (
                [None if number < 0 else column.values.text(number) for number in column.ids[:room]]
                for column in (sentences.tokens, sentences.tags)
            )
            self._sample += zip(map(str, words), tags, strict=True)

    def merge(self, later: "Survey") -> None:
        self.pairs.merge(later.pairs)
        self.sentences += later.sentences
        self._layouts |= later._layouts
        self._sample = (self._sample + later._sample)[:_SAMPLE_TOKENS]
        self._longest = max(self._longest, later._longest, key=lambda longest: longest[0])

    def report(self, name: str, scheme: str | None, is_brief: bool) -> None:
        counts = self.pairs.tag_counts
        untagged = self.tokens - sum(counts.values())
        log.info(
            f"read {name}: {counted(self.sentences, 'sentence')}, {counted(self.tokens, 'token')}"
            + (f", {untagged:,} without a tag" if untagged else "")
        )
        for layout in self._layouts:
            log.info(f"  {layout}")
        if is_brief:
            return
        shown = self._sample[:_PAIRS_SHOWN]
        log.info("  begins: " + " ".join(f"{_short(w)}/{_short(tag or '_')}" for w, tag in shown))
        commonest = sorted(counts, key=lambda tag: -counts[tag])
        log.info(f"  {counted(len(counts), 'tag')}: {_listed(commonest)}")
        log.info(f"  scheme: {_described(scheme, commonest)}")

    def warn(self, name: str, scheme: str | None, knows_of_one_sentence: bool = False) -> None:
        """Of data that is probably not what the user meant to give."""
        tags = self.pairs.tags
        if len(tags) == 1:
            log.warning(
                f"{name}: there is only one tag, {tags[0]!r}, so there is nothing to learn; "
                "check --tag-column"
            )
        elif _look_like_words(self._sample):
            log.warning(
                f"{name}: the tags look like words ({_listed(tags)}); "
                "check --tag-column and --token-column"
            )
        elif 2 * sum(" " in (tag or "") for _, tag in self._sample) > len(self._sample):
            log.warning(
                f"{name}: most tags have a space in them ({_listed(tags)}); "
                "if those are two columns, part them with a tab"
            )
        self._warn_of_gaps(name, scheme)
        if not (knows_of_one_sentence and self.sentences == 1):
            self._warn_of_lengths(name)
        if scheme is not None:
            found = self.pairs.scheme()
            cure = "correct them, or" if found in (None, scheme) else f"the tags follow {found};"
            self.pairs.warn_of_faults(
                scheme, f"the model will not tag in that order; {cure} check --scheme"
            )

    def _warn_of_gaps(self, name: str, scheme: str | None) -> None:
        """Some corpora write `_`, or nothing, for O."""
        tags, untagged = self.pairs.tags, self.tokens - sum(self.pairs.tag_counts.values())
        if 2 * untagged <= self.tokens or outside_tag(tags):
            return
        marks = marks_of(tags, scheme or "IO")
        has_types = scheme is not None and any(mark.type for mark in marks.values())
        # Some tags of any kind may be missing by design, but then seldom so many.
        is_sparse = scheme is None and untagged > _SPARSE * self.tokens
        if len(marks) == len(tags) and (has_types or is_sparse):
            log.warning(
                f"{name}: {untagged / self.tokens:.0%} of the tokens have no tag and none has O, "
                f"so every word will be tagged as one of {_listed(tags)}; "
                "if `_` or an empty cell means that a word is outside spans, write O there"
            )

    def _warn_of_lengths(self, name: str) -> None:
        length, place = self._longest
        if length == 1 and self.sentences >= _MANY_SENTENCES:
            log.warning(
                f"{name}: every sentence is a single token; if a row is a token, name the column "
                "that numbers the sentences with --sentence-column, or put blank lines only "
                "between sentences"
            )
        has_inner_stop = any(word in _FULL_STOPS for word, _ in self._sample[:-2])
        if length >= ENDLESS_TOKENS or (self.sentences == 1 and (has_inner_stop or length >= 100)):
            what = "all the data is one" if self.sentences == 1 else "here begins an"
            log.warning(
                f"{place}: {what} endless sentence, of {length:,} tokens; part sentences with "
                "blank lines, or name the column that numbers them with --sentence-column"
            )


def _layout(batch: Batch) -> str:
    columns = [
        f"{role} from column {origin}"
        for role, origin in (("tokens", batch.token_origin), ("tags", batch.tag_origin))
        if origin and (batch.token_origin or origin != "tags")  # word/TAG has no columns
    ]
    return f"format: {'; '.join([batch.format or 'data in memory', *columns])}"


def _described(scheme: str | None, tags: list[str]) -> str:
    if span_tags := split_tags(tags, scheme):
        types = [name for name in span_tags.names if name]
        return f"{scheme}, with spans of {_listed(types)}" if types else f"{scheme}"
    may_be_types = len(tags) > 1 and outside_tag(tags) in ("O", tags[0])
    return "none, so the tags mark no spans" + "; if they do, pass --scheme io" * may_be_types


def _look_like_words(sample: list[tuple[str, str | None]]) -> bool:
    """Lemmas mostly repeat their words. Words themselves are varied, and seldom in capitals."""
    pairs = [(word, tag) for word, tag in sample if tag is not None]
    repeats = sum(tag.isalpha() and tag.lower() == word.lower() for word, tag in pairs)
    words, tags = {word for word, _ in pairs}, {tag for _, tag in pairs}
    wordlike = sum(tag.isalpha() and not tag.isupper() for tag in tags)
    return repeats > 0.4 * len(pairs) or wordlike > max(4, 0.6 * len(words))


def _listed(names: list[str]) -> str:
    return ", ".join([*map(_short, names[:_NAMES_SHOWN]), *["..."] * (len(names) > _NAMES_SHOWN)])


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."

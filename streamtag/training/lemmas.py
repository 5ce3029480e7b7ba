"""Learning a lemmatiser from words, their tags and their lemmas."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.models.lemmas.lemmatiser import Lemmatiser


class LemmaLearner:
    """Counts the distinct (word, tag, lemma) triples of a corpus, and learns from them."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, ...]] = Counter()

    @property
    def token_count(self) -> int:
        """The number of tokens so far that had both a tag and a lemma."""
        return self._counts.total()

    def add(self, words: DictColumn, tags: DictColumn, lemmas: DictColumn) -> None:
        """Count a batch of tokens, as written. Those without a tag or a lemma are skipped."""
        labelled = (tags.ids >= 0) & (lemmas.ids >= 0)
        columns = [values.take(ids[labelled]).to_list() for values, ids in (words, tags, lemmas)]
        self._counts.update(zip(*columns, strict=True))

    def finish(self, tags: Sequence[str]) -> Lemmatiser:
        """Return the lemmatiser for a model whose tag set is `tags`."""
        ids = {tag: index for index, tag in enumerate(tags)}
        triples = [triple for triple, _ in self._counts.most_common()[::-1] if triple[1] in ids]
        return Lemmatiser(
            tags,
            Strings.from_texts(word for word, _, _ in triples),
            np.array([ids[tag] for _, tag, _ in triples], np.int32),
            Strings.from_texts(lemma for _, _, lemma in triples),
        )

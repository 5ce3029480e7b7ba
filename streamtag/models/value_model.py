"""The model behind `en-entities`: a model of names, with patterns for dates, money and the like."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np

from streamtag.core.arrays import Array, view_buffer
from streamtag.core.errors import UsageError
from streamtag.core.sentences import Sentences
from streamtag.core.strings import Strings
from streamtag.lattice.lattice import Lattice
from streamtag.models.base import Model, ReportSection
from streamtag.models.language_profile import RankedWords
from streamtag.models.span_spelling import SpanSpelling
from streamtag.models.stored_data import StoredData, require

VALUE_KIND = "crf+values"


class ValueModel(Model):
    """A model of names, whose tags are followed by those of the values in `models/values`.

    It has no lattices of its own: `ModelDecoder` decodes `base`, with the values as forced spans.
    """

    def __init__(self, base: Model) -> None:
        """Add the values to `base`, which must have been loaded from a file."""
        from streamtag.models.values import VALUE_TYPES

        scheme, span_tags = base.metadata.scheme, base.metadata.span_tags
        require(base.metadata.kind == "crf" and span_tags and span_tags.outside is not None, "base")
        assert scheme is not None
        self.base, self.value_types = base, VALUE_TYPES
        tags = SpanSpelling.build(base.metadata.tags, scheme, VALUE_TYPES).tags
        self.metadata = replace(base.metadata, kind=VALUE_KIND, tags=tags)
        self.chain, self.tokeniser = base.chain, base.tokeniser
        self.required_columns = base.required_columns

    def build_lattices(self, sentences: Sentences) -> Iterator[Lattice]:
        refuse_value_model()

    def knows(self, words: Strings) -> Array:
        return self.base.knows(words)

    def count_words(self) -> RankedWords:
        return self.base.count_words()

    def describe(self, top: int) -> list[ReportSection]:
        rows = [(name,) for name in self.value_types]
        return [ReportSection("Found by patterns", ("type",), rows), *self.base.describe(top)]

    def to_stored(self) -> StoredData:
        """Store the base's whole file, which is far quicker than packing its weights again."""
        assert self.base.file_bytes is not None
        return StoredData({}, {"base": view_buffer(self.base.file_bytes)})

    @staticmethod
    def get_base_file(stored: StoredData) -> bytes:
        return stored.get_array("base", np.uint8, (None,)).tobytes()


def refuse_value_model() -> NoReturn:
    """Raise the error for any use of a `ValueModel` that needs scores for all of its tags."""
    raise UsageError(
        "this model finds dates, money and other values by patterns, so it can tag, but it cannot "
        "score tags or be trained further",
        "use en-ner, which has the same names",
    )

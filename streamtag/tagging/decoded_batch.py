"""What decoding a batch with one model gives, from which the output columns are built."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.lattice.beam_search import BestPaths
from streamtag.models.base import Model
from streamtag.models.spans import Spans, SpanTags, find_spans
from streamtag.tagging.encoding import EncodedBatch


class DecoderOutput(NamedTuple):
    """The decoder's arrays. All but the tags are None unless the options ask for them."""

    tags: Array  # int32 [tokens]
    confidence: Array | None = None  # float32 [tokens]
    nbest: BestPaths | None = None  # whose scores are log P(tags | words)
    marginals: Array | None = None  # float32 [tokens, tags]
    span_confidence: Array | None = None  # float32 [spans]

    def without_tokens(self, positions: Array) -> "DecoderOutput":
        """Return the output without these tokens, which lie in no span."""
        if not len(positions):
            return self
        tags, confidence, nbest, marginals, span_confidence = self
        return DecoderOutput(
            np.delete(tags, positions),
            None if confidence is None else np.delete(confidence, positions),
            None if nbest is None else nbest._replace(tags=np.delete(nbest.tags, positions, 1)),
            None if marginals is None else np.delete(marginals, positions, 0),
            span_confidence,
        )


@dataclass
class DecodedBatch:
    """A batch together with one model's decoder output for it."""

    batch: Batch
    texts: pa.Array | None  # each row's raw text, if the tokens were cut from one
    encoded: EncodedBatch
    output: DecoderOutput
    tag_names: Strings
    span_tags: SpanTags | None  # None if the model's tags mark no spans
    model: Model | None = None  # its lemmatiser and morphology model build on the tags

    @cached_property
    def spans(self) -> Spans:
        """The spans that the decoded tags mark, in flat token positions."""
        assert self.span_tags is not None
        return find_spans(self.span_tags, self.output.tags, self.encoded.sentences.offsets)

    @property
    def span_types(self) -> Strings:
        """The names of the types that `spans` gives by number."""
        assert self.span_tags is not None
        return Strings.from_texts(self.span_tags.type_names)

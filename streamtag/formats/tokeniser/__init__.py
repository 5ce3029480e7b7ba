"""Raw text to tokens and sentences, by the conventions of Universal Dependencies English."""

from streamtag.formats.tokeniser.batches import sentence_offsets, tokenise_batch

__all__ = ["sentence_offsets", "tokenise_batch"]

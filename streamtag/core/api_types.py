"""The types in public signatures: the values that each option takes, and the kinds of corpus.

`tests/test_public_api.py` checks each `Literal` against the values that the code accepts.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol

Decoder = Literal["viterbi", "greedy", "beam", "posterior", "dijkstra"]
ModelKind = Literal[
    "crf", "skip-chain", "memm", "hmm", "baseline", "svm", "perceptron", "brill", "rules", "neural"
]
OutputFormat = Literal[
    "parquet", "arrow", "jsonl", "csv", "tsv", "conllu", "conll", "wordtag", "lines"
]
InputFormat = Literal[OutputFormat, "json", "vertical", "text", "text-lines", "excel", "delta"]
Markup = Literal["html", "none"]
# Either letter case is accepted.
Scheme = Literal[
    "bio", "iob1", "bioes", "ioe", "io", "none", "BIO", "IOB1", "BIOES", "IOE", "IO", "NONE"
]
OnError = Literal["stop", "skip"]
Compression = Literal["snappy", "zstd", "none"]
Smoothing = Literal["interpolation", "add-k", "none"]
UnknownWordMethod = Literal["suffix", "classes"]
InitMethod = Literal["clusters", "search", "random"]
HmmTable = Literal["start", "transitions", "emissions"]
Recursion = Literal["forward", "backward"]


class ArrowStream(Protocol):
    """A table or stream of any library that exports the Arrow C stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


# A path, a table, or an iterable of paths, token lists, (tokens, tags) pairs or record batches.
CorpusSource = str | os.PathLike[str] | ArrowStream | Iterable[Any]
TagPairs = Sequence[Sequence[str]]  # each is (tag, next tag)
Names = Mapping[str, str | os.PathLike[str] | Iterable[str]]  # a file or a list for each type

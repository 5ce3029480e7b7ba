"""What an induction works on: states, vocabulary, constraints and the encoded corpus."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from streamtag.core.characters import lower_cased
from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import PathLike
from streamtag.core.sentences import UNLABELLED
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.features.spelling import BIKEL_CLASSES
from streamtag.features.tag_dictionary import Entry, read_tag_dictionary
from streamtag.models.hmm.model import Hmm
from streamtag.training.clustering.word_stream import Run, WordStream
from streamtag.training.induction.blocks import Block, lay_out
from streamtag.training.induction.expectation import Expected, Tables, expect
from streamtag.training.induction.options import InduceOptions
from streamtag.training.induction.structure import Structure, structure_of
from streamtag.training.spool import Spool

# (function, blocks, model): `function(model, block)` for each block, in order.
BlockMap = Callable[
    [Callable[[Tables, Block], Expected], Iterable[Block], Tables], Iterator[Expected]
]

_DEFAULT_STATES = 17
_QUOTED_TOKENS = 20
_SMALLEST_BLOCK, _LARGEST_BLOCK, _FEWEST_BLOCKS = 1 << 12, 1 << 18, 16
# An alphabet is small with up to so many symbols, or up to more if they occur so often on average.
_FEW_SYMBOLS, _MANY_SYMBOLS, _OFTEN = 50, 1000, 20


class Problem:
    """A *symbol* is what a state emits: one of `words`, or after them a Bikel class."""

    def __init__(
        self,
        stream: WordStream,
        spool: Spool,
        options: InduceOptions,
        model: Hmm | None,
        dictionary: PathLike | None,
        map_blocks: BlockMap,
    ) -> None:
        self.stream, self.model, self._spool = stream, model, spool
        self.options, self._map_blocks = options, map_blocks
        entries = [] if dictionary is None else read_tag_dictionary(dictionary)
        named = sorted({*stream.tags, *(tag for entry in entries for tag in entry.tags)})
        self.states = _state_names(named, options.states, model)
        self.is_named = bool(named) or (model is not None and not model.about.induced)
        self._numbers = {state: number for number, state in enumerate(self.states)}
        for entry in entries:
            self._require_states(entry.tags, f"{dictionary}, line {entry.line}")
        self._require_states(stream.tags, stream.name)

        self.counted = stream.commonest(options.vocabulary)
        most = min(max(stream.tokens / _OFTEN, _FEW_SYMBOLS), _MANY_SYMBOLS)
        is_whole = self.counted.counts.sum() == stream.tokens
        self.has_small_alphabet = bool(is_whole and self.counted.words.size <= most)
        vocabulary = Vocabulary(self.counted.words)
        vocabulary.add(Strings.of(entry.word for entry in entries))
        if model is not None:
            vocabulary.add(model.lexicon.table.words)
        self.vocabulary, self.words = vocabulary, vocabulary.strings
        self.shape = (self.words.size + len(BIKEL_CLASSES), len(self.states))
        self.counts = np.zeros(self.shape[0])
        self.known = np.zeros(self.shape, np.float32)  # tokens whose tag is given
        self.allowed = np.ones(self.shape, bool)
        self._restrict(entries)
        self.digest = self._encode()
        self.structure = Structure()
        if model is not None:
            self.structure = structure_of(
                model, options.freeze, self.words, self.allowed, self.known
            )

    def __len__(self) -> int:
        return len(self._spool)

    def runs(self) -> Iterator[Run]:
        """The sentences of each block, in the corpus's order and with states for tags."""
        states = np.array([*map(self._numbers.get, self.stream.tags), UNLABELLED], np.int32)
        size = min(max(self.stream.tokens // _FEWEST_BLOCKS, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        for run in self.stream.runs(self.words, size):
            yield run._replace(tags=states[run.tags])

    def expected(self, model: Tables, numbers: Sequence[int]) -> Iterator[Expected]:
        """The E-step of the blocks with these numbers, in order."""
        blocks = (Block(*self._spool[number]) for number in numbers)
        for number, part in zip(numbers, self._map_blocks(expect, blocks, model), strict=True):
            if not np.isfinite(part.log_likelihood):
                raise self._impossible(model, next(islice(self.runs(), number, None)))
            yield part

    def _impossible(self, model: Tables, run: Run) -> StreamtagError:
        ends = np.cumsum(run.lengths)[:-1]
        for symbols, tags in zip(
            np.split(run.symbols, ends), np.split(run.tags, ends), strict=True
        ):
            alone = lay_out(Run(symbols, tags, np.array([len(symbols)])))
            if not np.isfinite(expect(model, alone).log_likelihood):
                break
        names = [*self.words.to_list(), *BIKEL_CLASSES]
        shown = " ".join(names[symbol] for symbol in symbols[:_QUOTED_TOKENS])
        return StreamtagError(
            f"{self.stream.name}: the start model makes a sentence of {len(symbols):,} tokens "
            f"impossible, and its zeros stay zero; give what that sentence needs a small "
            f"probability, or train the model with smoothing. It begins {shown!r:.200}"
        )

    def _require_states(self, tags: list[str], place: str) -> None:
        if missing := [tag for tag in tags if tag not in self._numbers]:
            raise StreamtagError(
                f"{place}: the model has no tag {missing[0]!r}; "
                f"use one of {', '.join(self.states)[:300]}"
            )

    def _restrict(self, entries: list[Entry]) -> None:
        """A word that the dictionary lacks as written is looked up in lower case."""
        listed = Vocabulary()
        rows = listed.add(Strings.of(entry.word for entry in entries))
        table = np.zeros((listed.size + 1, len(self.states)), bool)
        table[-1] = True
        for row, entry in zip(rows, entries, strict=True):
            table[row, [self._numbers[tag] for tag in entry.tags]] = True
        found = listed.find(self.words)
        found = np.where(found >= 0, found, listed.find(lower_cased(self.words)))
        self.allowed[: self.words.size] = table[found]

    def _encode(self) -> str:
        """Fill the spool and the counts; return a digest of all that the E-step will see."""
        digest = hashlib.sha256(repr((self.states, self.words.to_list())).encode())
        digest.update(self.allowed.data)
        for run in self.runs():
            tags = run.tags
            self.counts += np.bincount(run.symbols, minlength=len(self.counts))
            np.add.at(self.known, (run.symbols[tags >= 0], tags[tags >= 0]), 1)
            block = lay_out(run)
            self._spool.append(block)
            for array in block:
                digest.update(array.data)
        self.allowed |= self.known > 0  # a token's own tag outranks the dictionary
        return digest.hexdigest()


def _state_names(named: list[str], count: int | None, model: Hmm | None) -> tuple[str, ...]:
    if model is not None:
        if count not in (None, len(model.about.tags)):
            raise UsageError(
                f"the model to start from has {len(model.about.tags)} states; leave out --states"
            )
        return model.about.tags
    count = count or len(named) or _DEFAULT_STATES
    if count < len(named):
        raise UsageError(
            f"the dictionary and the known tags name {len(named)} tags, more than --states "
            f"{count}; raise it or leave it out"
        )
    numbered = [name for number in range(count) if (name := f"S{number}") not in named]
    return (*named, *numbered)[:count]

"""Adam on the CRF's likelihood, keeping a running average of the weights."""

import logging
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import Array, split_rows
from streamtag.core.characters import lower_cased
from streamtag.core.progress import Progress, progress
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.models.neural.model import Alphabet, NeuralModel, code_points, equally_long
from streamtag.models.neural.network import Network, torch
from streamtag.tagging.corpus import Corpus
from streamtag.training.counting import Counter, Totals, count
from streamtag.training.neural.vectors import read_vectors
from streamtag.training.options import TrainOptions
from streamtag.training.spool import Spool
from streamtag.training.stopping import iterate

_ITERATIONS, _ITERATIONS_WITH_DEV = 12, 30
_WORD_SIZE = 64
_RATE, _WORD_RATE = 2e-3, 0.1
_BLOCK_TOKENS, _BATCH_TOKENS = 1 << 18, 400
_HIDING = 1.0  # a word seen n times is shown as unknown with probability _HIDING / (_HIDING + n)
_STEPS_BETWEEN_AVERAGES = 8


def train_neural(corpus: Corpus, options: TrainOptions) -> NeuralModel:
    pretrained = None if options.vectors is None else read_vectors(options.vectors)
    dev = None if options.dev is None else options.dev.labelled_sentences()
    iterations = options.iterations or (_ITERATIONS if dev is None else _ITERATIONS_WITH_DEV)
    threads = torch.get_num_threads()
    with Spool() as spool, torch.random.fork_rng(), progress("training") as bar:
        counter = Counter()
        for sentences in corpus.sentences(fully_labelled=True):
            counter.add(count(sentences))
            assert sentences.tags is not None
            for first, last in split_rows(sentences.offsets, _BLOCK_TOKENS):
                part = sentences.slice(first, last)
                words = part.tokens.translated(counter.words.find(part.tokens.values))
                tags = sentences.tags.translated(counter.tags.find(sentences.tags.values))
                spool.append(
                    [words, tags[sentences.offsets[first] : sentences.offsets[last]], part.offsets]
                )
        totals = counter.totals(corpus)
        logging.getLogger("streamtag").info("  features: vectors of words and of their characters")
        about = totals.about("neural", corpus, seed=options.seed, iterations=iterations)
        torch.manual_seed(options.seed)
        torch.set_num_threads(1)
        try:
            trainer = _Trainer(counter, totals, pretrained, options.seed)
            tokens = iterations * totals.words.values.sum()

            def snapshot() -> NeuralModel:
                return NeuralModel(about, trainer.alphabet, totals.words.words, trainer.averaged())

            model, record = iterate(
                lambda: trainer.one_pass(spool, bar, tokens), snapshot, iterations, dev
            )
        finally:
            torch.set_num_threads(threads)
    model.about = replace(about, training=about.training | record)
    return model


class _Trainer:
    def __init__(
        self, counter: Counter, totals: Totals, pretrained: tuple[Strings, Array] | None, seed: int
    ) -> None:
        """The cached blocks number words and tags as `counter` does."""
        words = Vocabulary(lower_cased(totals.words.words))
        vector_ids = None if pretrained is None else words.add(pretrained[0]) + 1
        self.alphabet = Alphabet(words, np.unique(code_points(totals.words.words)[0]))
        word_size = _WORD_SIZE if pretrained is None else pretrained[1].shape[1]
        self._network = Network(
            words.size + 1, word_size, self.alphabet.character_count, len(totals.tags)
        )
        if pretrained is not None and vector_ids is not None:
            # Backwards, so that of two spellings the more frequent one stays.
            self._network.word_vectors.weight.detach().numpy()[vector_ids[::-1]] = pretrained[1][
                ::-1
            ]

        self._word_ids, self._spellings = self.alphabet.encode(counter.words.strings)
        counts = totals.words.word_totals[totals.words.vocabulary.find(counter.words.strings)]
        self._hiding = _HIDING / (_HIDING + np.bincount(self._word_ids, counts)[self._word_ids])
        self._tags = Vocabulary(Strings.of(totals.tags)).find(counter.tags.strings).astype(np.int64)
        self._dense = [
            weights
            for name, weights in self._network.named_parameters()
            if "word_vectors" not in name
        ]
        self._optimisers = (
            torch.optim.Adam(self._dense, _RATE, fused=True),
            torch.optim.Adagrad(
                self._network.word_vectors.parameters(), _WORD_RATE, initial_accumulator_value=1e-5
            ),
        )
        self._average = {
            name: weights.clone() for name, weights in self._network.state_dict().items()
        }
        self._random, self._steps, self._tokens = np.random.default_rng(seed), 0, 0

    def one_pass(self, spool: Spool, bar: Progress, all_tokens: float) -> float:
        loss, before = 0.0, self._tokens
        for block in self._random.permutation(len(spool)):
            words, tags, offsets = spool[block]
            batches = list(equally_long(offsets, _BATCH_TOKENS, self._random))
            for tokens in (batches[number] for number in self._random.permutation(len(batches))):
                loss += self._step(words[tokens], self._tags[tags[tokens]])
                self._tokens += tokens.size
                bar.advance(tokens.size, self._tokens / all_tokens)
        return loss / (self._tokens - before)

    def _step(self, words: Array, tags: Array) -> float:
        network = self._network
        distinct, places = np.unique(words, return_inverse=True)
        word_ids = self._word_ids[distinct] * (
            self._random.random(len(distinct)) >= self._hiding[distinct]
        )
        spellings = self._spellings[distinct]
        embedded = network.embed(
            torch.from_numpy(word_ids), torch.from_numpy(spellings[:, spellings.any(axis=0)])
        )
        scores = network(
            torch.nn.functional.embedding(torch.from_numpy(places.reshape(words.shape)), embedded)
        )
        loss = (
            network.log_total(scores) - network.path_score(scores, torch.from_numpy(tags))
        ).sum()
        (loss / _BATCH_TOKENS).backward()
        torch.nn.utils.clip_grad_norm_(self._dense, 1.0)
        for optimiser in self._optimisers:
            with torch.sparse.check_sparse_tensor_invariants(False):
                optimiser.step()
            optimiser.zero_grad()
        if self._steps % _STEPS_BETWEEN_AVERAGES == 0:
            # The average reaches back over about the last sixth of the steps.
            share = 6 / (6 + self._steps / _STEPS_BETWEEN_AVERAGES)
            for name, weights in network.state_dict().items():
                self._average[name].lerp_(weights, share)
        self._steps += 1
        return float(loss.detach())

    def averaged(self) -> dict[str, Array]:
        return {name: weights.numpy().copy() for name, weights in self._average.items()}

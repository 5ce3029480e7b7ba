"""Print the tokens a second of one hmmlearn EM iteration: CORPUS.parquet STATES SENTENCES."""

import sys
import time

import pyarrow.parquet as pq
from hmmlearn.hmm import CategoricalHMM

ITERATIONS = 2


def main() -> None:
    corpus, states, sentences = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    rows = next(pq.ParquetFile(corpus).iter_batches(sentences))["tokens"]
    words = rows.flatten().dictionary_encode().indices.to_numpy()[:, None]
    model = CategoricalHMM(
        states, n_iter=ITERATIONS, tol=0, implementation="scaling", random_state=0
    )
    started = time.perf_counter()
    model.fit(words, rows.value_lengths().to_numpy())
    print(len(words) * model.monitor_.iter / (time.perf_counter() - started))


if __name__ == "__main__":
    main()

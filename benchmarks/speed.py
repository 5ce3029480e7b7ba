"""Tagging the benchmark corpus, beside a copy of it and beside other taggers."""

import common
from common import copying, peer_result, tagging, token_count, trained
from harness import WORK, books, measure, print_table


def raw_books() -> object:
    """The same four copies of the books, as one text file."""
    path = WORK / "books.txt"
    texts = [
        book.read_text(encoding="utf-8")
        for book in sorted((common.corpora() / "books").glob("*.txt"))
    ]
    path.write_text("\n\n".join(texts * 4), encoding="utf-8")
    return path


def main() -> None:
    corpus = books()
    models = {
        "CRF, `en-upos`": "en-upos",
        "Trigram HMM": trained("EWT UPOS", "--kind", "hmm"),
        "MEMM": trained("EWT UPOS", "--kind", "memm"),
        "CRF, `en-ptb`, 49 tags": "en-ptb",
    }
    commands = {"copy": copying(corpus)}
    for name, model in models.items():
        commands |= {
            name: tagging(corpus, model),
            f"{name} alone": tagging(corpus, model, threads=1),
        }
    raw = raw_books()
    commands |= {
        "Raw text, `en-upos` alone": tagging(raw, "en-upos", 1),
        "Raw text, `en-upos`": tagging(raw, "en-upos"),
    }
    taken = measure(commands, runs=3)
    tokens = dict.fromkeys(models, token_count(corpus)) | {
        "Raw text, `en-upos`": token_count(WORK / "tagged.parquet")
    }
    copy = taken["copy"].seconds
    rates = {name: count / taken[name].seconds for name, count in tokens.items()}
    rows = [
        [
            "PyArrow copy, 1 thread",
            f"{copy:.2f}",
            "1.00",
            "",
            "",
            "",
            f"{taken['copy'].peak_mb:.0f}",
        ]
    ]
    for name, rate in rates.items():
        two, one = taken[name].seconds, taken[f"{name} alone"].seconds
        figures = (
            f"{two:.2f}",
            f"{two / copy:.2f}",
            f"{rate / 1e6:.1f}",
            f"{one:.2f}",
            f"{one / two:.2f}",
        )
        rows.append([name, *figures, f"{taken[name].peak_mb:.0f}"])
    header = (
        "Job",
        "Seconds",
        "× copy",
        "M tokens/s",
        "Seconds, 1 thread",
        "Gain of 2 threads",
        "Peak MB",
    )
    print_table("Tagging the benchmark corpus", header, rows)

    crf, hmm = rates["CRF, `en-upos`"], rates["Trigram HMM"]
    crf_alone = token_count(corpus) / taken["CRF, `en-upos` alone"].seconds
    suite = peer_result("crfsuite-lbfgs", "EWT UPOS", 200_000)
    polish = measure({"": tagging(books(1), trained("pl_lfg XPOS"))}, runs=3)[""].seconds
    comparisons = [
        ("CRFsuite", suite["rate"], "`en-upos`", crf),
        ("CRFsuite", suite["rate"], "`en-upos`, 1 thread", crf_alone),
        ("CRFsuite, features prebuilt", suite["prebuilt_rate"], "`en-upos`", crf),
        ("CRFsuite, features prebuilt", suite["prebuilt_rate"], "`en-upos`, 1 thread", crf_alone),
        (
            "CRFsuite, 392 tags",
            peer_result("crfsuite-perceptron", "pl_lfg XPOS", 10_000)["rate"],
            "CRF, 392 tags",
            token_count(books(1)) / polish,
        ),
        (
            "rustling's HMM",
            peer_result("rustling", "EWT UPOS", 700_000)["rate"],
            "Trigram HMM",
            hmm,
        ),
        (
            "hmmlearn's Viterbi",
            peer_result("hmmlearn", "EWT UPOS", 100_000)["rate"],
            "Trigram HMM",
            hmm,
        ),
        ("NLTK's TnT", peer_result("tnt", "EWT UPOS", 50_000)["rate"], "Trigram HMM", hmm),
    ]
    rows = [
        (name, f"{theirs:,.0f}", model, f"{ours / theirs:,.0f}")
        for name, theirs, model, ours in comparisons
    ]
    print_table("Beside other taggers", ("Peer", "Its tokens/s", "Ours", "Times as fast"), rows)


if __name__ == "__main__":
    main()

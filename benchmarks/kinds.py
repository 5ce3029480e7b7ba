"""Every kind of model on EWT UPOS, and Brill beside NLTK's."""

import pyarrow.parquet as pq
from common import peer_result, score, tagging, token_count, training
from harness import WORK, books, measure, print_table, run, streamtag

KINDS = (
    "baseline",
    "hmm --order 1",
    "hmm",
    "brill",
    "rules",
    "memm",
    "memm --order 2",
    "perceptron",
    "svm",
    "crf",
    "neural",
)


def main() -> None:
    rows, figures, small = [], {}, WORK / "first-group.parquet"
    pq.write_table(pq.ParquetFile(books()).read_row_group(0), small)
    model, rules = WORK / "kind.model", WORK / "learned.rules"
    for kind in KINDS:
        is_slow = kind == "neural"
        options = [*kind.split(), *(("--rules", rules) if kind == "rules" else ())]
        seconds = measure(
            {"": training("EWT UPOS", model, "--kind", *options)}, 1 if is_slow else 3, not is_slow
        )[""].seconds
        if kind == "brill":
            rules.write_text(run(streamtag("inspect", model, "--rules")).output, encoding="utf-8")
        accuracy, corpus = score("EWT UPOS", model), small if is_slow else books()
        tagged = measure({"": tagging(corpus, model)}, 1 if is_slow else 3, warm_up=False)[""]
        rate = token_count(corpus) / tagged.seconds
        figures[kind] = seconds, rate
        rows.append(
            (
                f"`{kind}`",
                accuracy,
                f"{seconds:.1f}",
                f"{rate / 1e6:.2f}",
                f"{model.stat().st_size / 1e6:.1f}",
            )
        )
    print_table("Every kind", ("`--kind`", "Accuracy", "Training, s", "M tokens/s", "MB"), rows)

    (seconds, rate), nltk = figures["brill"], peer_result("brill", "EWT UPOS", 100_000)
    row = (
        nltk["score"],
        f"{nltk['training']:.0f}",
        f"{nltk['rate']:,.0f}",
        f"{nltk['training'] / seconds:.0f}",
        f"{rate / nltk['rate']:.0f}",
    )
    header = (
        "Its accuracy",
        "Its training, s",
        "Its tokens/s",
        "We train × as fast",
        "We tag × as fast",
    )
    print_table("Beside NLTK's Brill tagger", header, [row])


if __name__ == "__main__":
    main()

"""Default models on test files, beside CRFsuite and TnT."""

from common import gazetteers, peer_result, percent, score, trained, training
from harness import WORK, corpora, evaluate, measure, print_table, run, streamtag


def crfsuite(task: str) -> str:
    """The better of its two trainers; L-BFGS takes too long beyond 17 tags."""
    results = [peer_result("crfsuite-perceptron", task, 10_000 * (task == "pl_lfg XPOS"))]
    if "XPOS" not in task:
        results.append(peer_result("crfsuite-lbfgs", task, 200_000 * (task == "EWT UPOS")))
    return max((result["score"] for result in results), key=float)


def main() -> None:
    rows = []
    for task in ("EWT UPOS", "EWT XPOS"):
        tnt = peer_result("tnt", task, 50_000 * (task == "EWT UPOS"))["score"]
        rows.append(
            (task, "Trigram HMM", score(task, trained(task, "--kind", "hmm")), f"TnT {tnt}")
        )
        rows.append((task, "MEMM", score(task, trained(task, "--kind", "memm")), ""))
        rows.append((task, "CRF", score(task, trained(task)), f"CRFsuite {crfsuite(task)}"))
        bundled = "en-upos" if task == "EWT UPOS" else "en-ptb"
        rows.append((task, f"`{bundled}`", score(task, bundled), ""))
    for task in ("pl_lfg XPOS", "uner_ewt", "wnut17"):
        rows.append((task, "CRF", score(task, trained(task)), f"CRFsuite {crfsuite(task)}"))
        if task != "pl_lfg XPOS":
            rows.append((task, "CRF, gazetteers", score(task, trained(task, *gazetteers())), ""))

    books, paths = corpora() / "books", WORK / "clusters.paths"
    unlabelled = *sorted(books.glob("*.txt")), corpora() / "ewt" / "train.conllu"
    run(streamtag("cluster", *unlabelled, "--classes", 256, "-o", paths))
    rows.append(
        (
            "EWT UPOS",
            "CRF, clusters",
            score("EWT UPOS", trained("EWT UPOS", "--clusters", paths)),
            "",
        )
    )
    rows.append(
        (
            "uner_ewt",
            "CRF, gazetteers, clusters",
            score("uner_ewt", trained("uner_ewt", "--clusters", paths, *gazetteers())),
            "",
        )
    )

    chinese, model = corpora() / "zh_gsdsimp", WORK / "segment.model"
    run(streamtag("train", chinese / "train.seg.txt", "--features", "segment", "-o", model))
    rows.append(("zh_gsdsimp words", "CRF", percent(evaluate(chinese / "test.seg.txt", model)), ""))
    print_table(
        "Accuracy",
        ("Test file", "Model", "Ours", "Peer"),
        sorted(rows, key=lambda row: row[0].lower()),
    )

    ours = measure({"": training("EWT UPOS", model)}, runs=3)[""].seconds
    theirs = peer_result("crfsuite-lbfgs", "EWT UPOS", 200_000)["training"]
    row = f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"
    print_table(
        "Training a CRF on EWT UPOS", ("Our seconds", "CRFsuite's, L-BFGS", "Times as fast"), [row]
    )


if __name__ == "__main__":
    main()

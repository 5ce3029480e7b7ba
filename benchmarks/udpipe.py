"""Lemmas and morphology beside UDPipe 1, which takes minutes to train."""

import json

from harness import WORK, evaluate, peer, print_table, run, streamtag
from lemmas import compile_training_kernels, format_scores, measure_rate, train, treebank_file

TREEBANK = "pl_lfg"


def main() -> None:
    source, test = (treebank_file(TREEBANK, part) for part in ("train", "test"))
    predicted = WORK / "udpipe.conllu"
    theirs = json.loads(run(peer("udpipe_tagger", source, test, predicted)).output)
    scores = json.loads(run(streamtag("eval", test, "--predicted", predicted, "--json")).output)
    compile_training_kernels()
    model, seconds = train(TREEBANK, "--no-tokeniser")
    results = {
        "streamtag": (evaluate(test, model), seconds, measure_rate(TREEBANK, 1)),
        "UDPipe 1": (scores, theirs["training"], theirs["rate"]),
    }
    print_table(
        f"`{TREEBANK}`, from gold tokens, tagging on 1 thread",
        ("Tagger", "UPOS", "FEATS", "Lemmas", "Training seconds", "Tokens/s"),
        (
            (name, *format_scores(scores), f"{seconds:.0f}", f"{rate:,.0f}")
            for name, (scores, seconds, rate) in results.items()
        ),
    )


if __name__ == "__main__":
    main()

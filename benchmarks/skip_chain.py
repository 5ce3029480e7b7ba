"""The skip-chain CRF beside its chain, on entities."""

from common import score, tagging, training
from harness import WORK, documents, measure, print_table

KINDS = "crf", "skip-chain"


def main() -> None:
    models = {kind: WORK / f"{kind}.model" for kind in KINDS}
    commands = {kind: training("uner_ewt", models[kind], "--kind", kind) for kind in KINDS}
    trained = measure(commands, runs=1)
    tagged = measure({kind: tagging(documents(), models[kind]) for kind in KINDS}, runs=1)
    rows = [
        (
            f"`{kind}`",
            score("uner_ewt", models[kind]),
            f"{trained[kind].seconds:.1f}",
            f"{tagged[kind].seconds:.1f}",
            f"{tagged[kind].peak_mb:.0f}",
        )
        for kind in KINDS
    ]
    header = "`--kind`", "Span F1", "Training, s", "The documents, s", "Peak MB"
    print_table("Skip-chain", header, rows)


if __name__ == "__main__":
    main()

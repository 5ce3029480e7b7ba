"""Lemmas and morphology: their accuracy, and what they add to training and to tagging."""

import functools
import math
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from common import tagging, token_count
from harness import WORK, corpora, documents, evaluate, measure, print_table, run, streamtag

TREEBANKS = ("ewt", "pt_bosque", "pl_lfg", "fi_tdt")
METRICS = ("accuracy", "morphology_accuracy", "lemma_accuracy")
BOTH = "--lemmas", "--morphology"
RATE_TOKENS = 10_000_000


def treebank_file(treebank: str, part: str) -> Path:
    return corpora() / treebank / f"{part}.conllu"


@functools.cache
def train(treebank: str, *options: str) -> tuple[Path, float]:
    """A model of the treebank, and the seconds that it took to train."""
    model = WORK / f"{treebank}{''.join(options)}.model"
    source = treebank_file(treebank, "train")
    return model, run(streamtag("train", source, "-o", model, "--threads", 2, *options)).seconds


def format_scores(scores: dict[str, float]) -> list[str]:
    return [f"{100 * scores[name]:.2f}" if name in scores else "" for name in METRICS]


def score_both_ways(treebank: str, model: object) -> list[str]:
    test = treebank_file(treebank, "test")
    from_text = evaluate(test, model, "--text-column", "text")
    return [*format_scores(evaluate(test, model)), *format_scores(from_text)[1:]]


@functools.cache
def repeat_treebank(treebank: str) -> Path:
    """The tokens of its training and test files, repeated to about `RATE_TOKENS`."""
    path = WORK / f"{treebank}-repeated.parquet"
    files = [treebank_file(treebank, part) for part in ("train", "test")]
    run(streamtag("convert", *files, "-o", path))
    tokens = pq.read_table(path, columns=["tokens"])
    copies = math.ceil(RATE_TOKENS / len(tokens["tokens"].combine_chunks().flatten()))
    pq.write_table(pa.concat_tables([tokens] * copies), path, row_group_size=50_000)
    return path


def measure_rate(treebank: str, threads: int) -> float:
    """Tokens a second of the whole command, with lemmas and morphology."""
    corpus = repeat_treebank(treebank)
    job = tagging(corpus, train(treebank)[0], threads, *BOTH)
    return token_count(corpus) / measure({"job": job}, runs=1)["job"].seconds


def count_whole_tags(treebank: str) -> int:
    """The number of different pairs of UPOS and FEATS in the training file."""
    lines = treebank_file(treebank, "train").read_text(encoding="utf-8").splitlines()
    rows = (line.split("\t") for line in lines)
    return len({(row[3], row[5]) for row in rows if row[0].isdigit()})


def print_accuracy() -> None:
    models = [("ewt", name, name) for name in ("en-upos", "en-ptb")]
    models += [(treebank, "trained", train(treebank)[0]) for treebank in TREEBANKS]
    print_table(
        "Accuracy on the test files, from gold tokens and from raw text",
        ("Treebank", "Model", "Tags", "FEATS", "Lemmas", "FEATS, raw", "Lemmas, raw"),
        ((f"`{bank}`", name, *score_both_ways(bank, model)) for bank, name, model in models),
    )


def print_training() -> None:
    rows = []
    for treebank in TREEBANKS:
        plain, plain_seconds = train(treebank, "--no-lemmas", "--no-morphology")
        model, seconds = train(treebank)
        times = f"{plain_seconds:.1f}", f"{seconds:.1f}", f"{seconds / plain_seconds:.2f}"
        sizes = (f"{path.stat().st_size / 1e6:.1f}" for path in (plain, model))
        rows.append((f"`{treebank}`", *times, *sizes))
    header = "Treebank", "Seconds, tags alone", "With both", "Ratio", "MB, tags alone", "With both"
    print_table("Training, 2 threads, one run", header, rows)


def print_tagging() -> None:
    options = {"Tags alone": (), "`--lemmas`": BOTH[:1], "`--morphology`": BOTH[1:], "Both": BOTH}
    jobs = {name: tagging(documents(), "en-upos", 2, *flags) for name, flags in options.items()}
    taken = measure(jobs, runs=3)
    plain = taken["Tags alone"].seconds
    print_table(
        "The documents, `en-upos`, 2 threads",
        ("Job", "Seconds", "× tags alone", "Peak MB"),
        (
            (name, f"{seconds:.2f}", f"{seconds / plain:.2f}", round(peak_mb))
            for name, (seconds, peak_mb, _) in taken.items()
        ),
    )
    print_table(
        "A treebank's tokens, repeated, with lemmas and morphology, 2 threads",
        ("Treebank", "Pairs of UPOS and FEATS", "M tokens/s"),
        (
            (f"`{bank}`", count_whole_tags(bank), f"{measure_rate(bank, 2) / 1e6:.1f}")
            for bank in ("pl_lfg", "fi_tdt")
        ),
    )


def compile_training_kernels() -> None:
    run(streamtag("train", treebank_file("pl_lfg", "test"), "-o", WORK / "warm-up.model"))


def main() -> None:
    compile_training_kernels()
    print_accuracy()
    print_training()
    print_tagging()


if __name__ == "__main__":
    main()

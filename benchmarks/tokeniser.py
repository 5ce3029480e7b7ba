"""The English rules on EWT, the accuracy and speed of learned tokenisers, and the cost of HTML.

`python benchmarks/tokeniser.py markup` measures only the last, in under a minute.
"""

import gzip
import html
import itertools
import re
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import WORK, corpora, documents, evaluate, measure, print_table, run, streamtag

from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.models.loading import load_model
from streamtag.tokeniser import tokenise_batch
from streamtag.tokeniser.english import tokenise_english

TREEBANKS = ("ewt", "pt_bosque", "fr_gsd", "pl_lfg", "zh_gsdsimp")


def tokenised(texts: list[str]) -> list[dict]:
    pq.write_table(pa.table({"text": texts}), WORK / "texts.parquet")
    run(streamtag("convert", WORK / "texts.parquet", "-o", WORK / "tokenised.parquet"))
    return pq.read_table(WORK / "tokenised.parquet").to_pylist()


def f1(gold: list[list[str]], found: list[list[str]]) -> str:
    """Of pieces that cover the same characters, spaces aside."""

    def spans(rows: list[list[str]]) -> set:
        lengths = ([len("".join(piece.split())) for piece in row] for row in rows)
        return {
            (number, span)
            for number, row in enumerate(lengths)
            for span in itertools.pairwise([0, *itertools.accumulate(row)])
        }

    wanted, given = spans(gold), spans(found)
    return f"{200 * len(wanted & given) / (len(wanted) + len(given)):.2f}"


def english_rules() -> None:
    """Token F1 on the `# text` lines, and sentence F1 on the rejoined paragraphs."""
    words, paragraphs = [], []
    for block in (
        (corpora() / "ewt" / "test.conllu").read_text(encoding="utf-8").strip().split("\n\n")
    ):
        rows = [line.split("\t") for line in block.split("\n")]
        words.append([row[1] for row in rows if row[0].isdigit()])
        if "# newpar" in block or "# newdoc" in block:
            paragraphs.append([])
        paragraphs[-1] += [
            row[0].removeprefix("# text = ") for row in rows if row[0].startswith("# text = ")
        ]
    tokens = [row["tokens"] for row in tokenised(list(itertools.chain(*paragraphs)))]
    sentences = [
        [
            "".join(row["tokens"][first:last])
            for first, last in itertools.pairwise([*row["sentence_starts"], None])
        ]
        for row in tokenised([" ".join(paragraph) for paragraph in paragraphs])
    ]
    print_table(
        "Tokenising EWT test",
        ("Token F1", "Sentence F1"),
        [(f1(words, tokens), f1(paragraphs, sentences))],
    )


def treebank(name: str, part: str) -> Path:
    """The Chinese corpus has only words, which are written as CoNLL-U with one tag."""
    path = corpora() / name / f"{part}.conllu"
    if path.exists():
        return path
    blocks = []
    for line in (corpora() / name / f"{part}.seg.txt").read_text(encoding="utf-8").splitlines():
        words = line.split()
        rows = (f"{n}\t{word}\t_\tX" + "\t_" * 6 + "\n" for n, word in enumerate(words, 1))
        blocks.append(f"# text = {''.join(words)}\n{''.join(rows)}\n")
    path = WORK / f"{name}-{part}.conllu"
    path.write_text("".join(blocks), encoding="utf-8")
    return path


def trained(name: str, *options: str) -> Path:
    path = WORK / f"tokeniser-{name}{''.join(options)}.model"
    tags_alone = "--kind", "hmm", "--no-lemmas", "--no-morphology"
    run(streamtag("train", treebank(name, "train"), *tags_alone, "-o", path, *options))
    return path


def learned_accuracy() -> None:
    rows = []
    for name in TREEBANKS:
        gold, model = treebank(name, "test"), trained(name)
        english = evaluate(gold, "en-upos", "--text-column", "text")
        raw = evaluate(gold, model, "--text-column", "text")
        scores = [english["words_f1"], raw["words_f1"], raw["sentences_f1"]]
        scores += [raw["tags_f1"], evaluate(gold, model)["accuracy"]] * (name != "zh_gsdsimp")
        rows.append([name, *(f"{100 * score:.2f}" for score in scores), "", ""][:6])
    header = "Word F1, English rules", "Word F1", "Sentence F1", "Tag F1", "Tags on gold words"
    print_table("An HMM and its learned tokeniser, from raw test text", ("Treebank", *header), rows)


def learned_speed() -> None:
    """On the documents, by the English rules and by the tokeniser that EWT teaches."""
    models = {"rules": trained("ewt", "--no-tokeniser"), "learned": trained("ewt")}
    cuts = {"rules": tokenise_english, "learned": load_model(models["learned"]).tokeniser.tokenise}
    rates: dict[str, list[float]] = {name: [] for name in cuts}
    for batch in itertools.islice(pq.ParquetFile(documents()).iter_batches(3000), 15):
        texts = Strings.from_arrow(batch["text"])
        for name, cut in cuts.items():
            start = time.perf_counter()
            rates[name].append(len(cut(texts, ())[0].ids) / (time.perf_counter() - start))
    alone = [statistics.median(rates[name]) / 1e6 for name in cuts]
    output = "-o", WORK / "tagged.parquet", "--threads", 2
    jobs = {name: streamtag("tag", documents(), "-m", models[name], *output) for name in cuts}
    rules, learned = (one.seconds for one in measure(jobs, runs=3).values())
    print_table(
        "The cost of a learned tokeniser",
        ("", "English rules", "Learned", "Rate, learned / rules"),
        [
            (
                "Tokenising alone, 1 thread, M tokens/s",
                *(f"{rate:.1f}" for rate in alone),
                f"{alone[1] / alone[0]:.2f}",
            ),
            (
                "`tag` with an HMM, 2 threads, seconds",
                f"{rules:.2f}",
                f"{learned:.2f}",
                f"{rules / learned:.2f}",
            ),
        ],
    )


def time_per_byte(texts: list[str], is_html: bool) -> float:
    """The CPU time of one pass of the tokeniser, in nanoseconds."""
    rows = pa.record_batch({"text": texts})
    batch = Batch(rows, "texts", np.arange(len(texts)), text_column="text", is_html=is_html)
    start = time.thread_time_ns()
    tokenise_batch(batch)
    return (time.thread_time_ns() - start) / rows.nbytes


def markup_speed() -> None:
    """The documents with more or less markup, each paired with the same documents as plain text."""
    with gzip.open(corpora() / "wiki" / "intros.txt.gz", "rt", encoding="utf-8") as lines:
        plain = [line.rstrip("\n") for line in itertools.islice(lines, 3000)]
    escaped = [html.escape(text) for text in plain]
    link = r'<a href="/wiki/\g<0>" class="link">\g<0></a>'
    pages = {
        "No markup": plain,
        "Paragraphs": ["<p>" + text.replace(". ", ".</p>\n<p>") + "</p>" for text in escaped],
        "Each capitalised word a link": [re.sub(r"\b[A-Z]\w+", link, text) for text in escaped],
        "Each word in a tag": [re.sub(r"\S+", r"<b>\g<0></b>", text) for text in escaped],
    }
    rows = []
    for name, texts in pages.items():
        pairs = [(time_per_byte(texts, True), time_per_byte(plain, False)) for _ in range(15)]
        medians = *np.median(pairs, axis=0), statistics.median(a / b for a, b in pairs)
        rows.append((name, *(f"{median:.2f}" for median in medians)))
    header = "", "As HTML, ns a byte", "Plain text, ns a byte", "Ratio"
    print_table("The cost of `--markup html`, tokenising alone on 1 thread", header, rows)


def main() -> None:
    english_rules()
    learned_accuracy()
    learned_speed()
    markup_speed()


if __name__ == "__main__":
    if sys.argv[1:] == ["markup"]:
        markup_speed()
    else:
        main()

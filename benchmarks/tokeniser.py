"""Token F1 on EWT's `# text` lines, and sentence F1 on its rejoined paragraphs."""

import itertools

import pyarrow as pa
import pyarrow.parquet as pq
from harness import WORK, corpora, print_table, run, streamtag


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


def main() -> None:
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


if __name__ == "__main__":
    main()

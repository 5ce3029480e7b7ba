"""Each format's rate through `convert`, to and from Parquet, and how ten times the input scales."""

import pyarrow as pa
import pyarrow.parquet as pq
from common import tagging, token_count
from harness import WORK, books, print_table, run, streamtag

FORMATS = ("parquet", "arrow", "jsonl", "csv", "tsv", "conllu", "conll", "wordtag", "lines")


def convert(source, target):
    return run(streamtag("convert", source, "-o", target, "--threads", 2))


def main() -> None:
    run(tagging(books(1), "en-upos"))
    tagged = pq.read_table(WORK / "tagged.parquet")
    sizes = {"warm-up": tagged[:10], "small": tagged, "large": pa.concat_tables([tagged] * 10)}
    for name, table in sizes.items():
        pq.write_table(table, WORK / f"{name}.parquet", row_group_size=32_768)
    tokens, rows = 10 * token_count(books(1)), []
    for format in FORMATS:
        written, taken = WORK / f"converted.{format}", {}
        for name in sizes:
            taken[name] = (
                convert(WORK / f"{name}.parquet", written),
                convert(written, WORK / "back.parquet"),
            )
        written.unlink()
        (_, small), (writing, large) = taken["small"], taken["large"]
        rates = (f"{tokens / job.seconds / 1e6:.1f}" for job in (large, writing))
        rows.append(
            (
                format,
                *rates,
                f"{large.seconds / small.seconds:.1f}",
                f"{small.peak_mb:.0f}",
                f"{large.peak_mb:.0f}",
            )
        )
    header = (
        "Format",
        "Read, M tokens/s",
        "Write, M tokens/s",
        "Time of 10 × the input",
        "Peak MB, 6 M tokens",
        "Peak MB, 63 M",
    )
    print_table("Formats", header, rows)


if __name__ == "__main__":
    main()

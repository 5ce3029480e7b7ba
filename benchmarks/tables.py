"""What the two ways through a table cost: copying its columns, and decoding them."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from common import copying, tagging
from harness import WORK, documents, print_table, run


def one_row_group(source: Path) -> Path:
    path = WORK / "one-row-group.parquet"
    table = pq.read_table(source)
    pq.write_table(table, path, row_group_size=table.num_rows)
    return path


def repeated_value(rows: int = 40_000) -> Path:
    """A small file, since a dictionary holds the value once. Decoded, it is 2 GB."""
    path = WORK / "repeated-value.parquet"
    licence = pa.DictionaryArray.from_arrays(pa.array([0] * rows, pa.int32()), ["x" * 50_000])
    table = pa.table({"text": ["The tide is out."] * rows, "licence": licence})
    pq.write_table(table, path, store_schema=False)
    return path


def main() -> None:
    crawl, skipping = documents(), ("--on-error", "skip")  # which needs the decoding path
    repeated = repeated_value()
    run(tagging(repeated, "en-upos"))  # compiles
    jobs = {
        "The documents, copied": tagging(crawl, "en-upos"),
        "The documents, decoded": tagging(crawl, "en-upos", 2, *skipping),
        "The documents as one row group, copied": tagging(one_row_group(crawl), "en-upos"),
        "A 50 KB value on 40,000 rows, decoded": tagging(repeated, "en-upos", 2, *skipping),
    }
    copy, results = run(copying(crawl)), {name: run(job) for name, job in jobs.items()}
    print_table(
        f"Parquet, 2 threads, one run; PyArrow copies the documents in {copy.seconds:.2f} s",
        ["Input and other columns", "Seconds", "Peak MB"],
        [[name, f"{taken.seconds:.2f}", round(taken.peak_mb)] for name, taken in results.items()],
    )


if __name__ == "__main__":
    main()

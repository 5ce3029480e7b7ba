"""Memory, start-up, and Parquet of other shapes."""

import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from common import copying, tagging, token_count, trained
from harness import WORK, books, documents, measure, peer, print_table, run, streamtag


def with_new_words(copies: int) -> Path:
    """The books, with every tenth token a word that occurs nowhere else."""
    path, source, made = WORK / f"new-words-{copies}.parquet", pq.ParquetFile(books(1)), 0
    if not path.exists():
        with pq.ParquetWriter(path.with_suffix(".partial"), source.schema_arrow) as writer:
            for group in list(range(source.num_row_groups)) * copies:
                rows = source.read_row_group(group)["tokens"].combine_chunks()
                numbers = made + np.arange(len(rows.values))
                made += len(numbers)
                new = pc.binary_join_element_wise(pc.cast(numbers, pa.string()), rows.values, "q")
                tokens = pa.ListArray.from_arrays(
                    rows.offsets, pc.if_else(numbers % 10 == 0, new, rows.values)
                )
                writer.write_table(pa.table([tokens], source.schema_arrow))
        path.with_suffix(".partial").rename(path)
    return path


def repeated(corpus: Path, times: int) -> Path:
    folder = WORK / f"{corpus.stem}-x{times}"
    folder.mkdir(exist_ok=True)
    for number in range(times):
        if not (folder / f"{number}.parquet").exists():
            (folder / f"{number}.parquet").hardlink_to(corpus)
    return folder


def memory(models: dict[str, object]) -> None:
    new_words = with_new_words(1), with_new_words(10)
    jobs = {("`en-upos`", "The documents"): (documents(), repeated(documents(), 10))}
    jobs |= {(name, "One copy of the books, a tenth new words"): new_words for name in models}
    rows = []
    for (name, corpus), sizes in jobs.items():
        small, large = (run(tagging(path, models[name])).peak_mb for path in sizes)
        rows.append((name, corpus, f"{small:.0f}", f"{large:.0f}", f"{large / small - 1:+.0%}"))
    print_table("Peak memory", ("Model", "Corpus", "MB", "MB, 10 × the input", "Growth"), rows)


def long_job() -> None:
    """Where start-up no longer counts."""
    corpus = repeated(books(), 10)
    commands = {"copy": copying(corpus)} | {f"{n}": tagging(corpus, "en-upos", n) for n in (2, 1)}
    copy, two, one = (taken.seconds for taken in measure(commands, 1, warm_up=False).values())
    tokens, size = 10 * token_count(books()), (WORK / "tagged.parquet").stat().st_size
    figures = {
        "Seconds": f"{two:.1f}",
        "× copy": f"{two / copy:.2f}",
        "M tokens/s": f"{tokens / two / 1e6:.1f}",
        "Gain of 2 threads": f"{one / two:.2f}",
        "Output bytes a token": f"{size / tokens:.1f}",
    }
    print_table(
        "Ten times the benchmark corpus, `en-upos`", list(figures), [list(figures.values())]
    )


def start_up(models: dict[str, object]) -> None:
    one = WORK / "one.parquet"
    pq.write_table(pa.table({"tokens": [["The", "dog", "barks"]]}), one)
    (WORK / "one.txt").write_text("The dog barks.")
    commands = {f"One sentence, {name}": tagging(one, models[name]) for name in list(models)[:2]}
    commands |= {
        "One sentence of raw text": tagging(WORK / "one.txt", "en-upos"),
        "`--help`": streamtag("--help"),
    }
    rows = []
    for name, warm in measure(commands).items():
        with tempfile.TemporaryDirectory() as empty:
            cold = run(["env", f"NUMBA_CACHE_DIR={empty}", *commands[name]])
        rows.append((name, f"{warm.seconds:.2f}", f"{cold.seconds:.1f}"))
    print_table("Start-up", ("Job", "Seconds", "First run, compiling"), rows)


def layouts() -> None:
    table, small_files = pq.read_table(books()), WORK / "small-files"
    names = "polars", "duckdb", "plain", "one-group"
    by_polars, by_duckdb, plain, one_group = (WORK / f"layout-{name}.parquet" for name in names)
    pl.DataFrame(table).write_parquet(by_polars)
    duckdb.sql(f"copy (from '{books()}') to '{by_duckdb}'")
    pq.write_table(table, plain, use_dictionary=False, row_group_size=32_768)
    pq.write_table(table, one_group, row_group_size=len(table))
    shutil.rmtree(small_files, ignore_errors=True)
    small_files.mkdir()
    for first in range(0, len(table), 500):
        pq.write_table(table[first : first + 500], small_files / f"{first:07}.parquet")
    corpora = {
        "One copy of the books, which repeats nothing": books(1),
        "A tenth new words": with_new_words(4),
        "Written by Polars": by_polars,
        "Written by DuckDB": by_duckdb,
        "Plain encoding": plain,
        "One row group": one_group,
        f"{len(list(small_files.iterdir())):,} small files": small_files,
    }
    if shutil.which("java"):
        run(peer("spark_copy", books(), WORK / "layout-spark"))
        corpora["Written by Spark"] = WORK / "layout-spark"
    jobs = {name: (tagging(path, "en-upos"), copying(path)) for name, path in corpora.items()}
    jobs["`NUMBA_CPU_NAME=generic`"] = (
        ["env", "NUMBA_CPU_NAME=generic", *tagging(books(), "en-upos")],
        copying(books()),
    )
    rows = []
    for name, (ours, copy) in jobs.items():
        tagged, copied = measure(
            {"ours": ours, "copy": copy}, runs=3, warm_up="generic" in name
        ).values()
        rows.append(
            (
                name,
                f"{tagged.seconds:.2f}",
                f"{tagged.seconds / copied.seconds:.2f}",
                f"{tagged.peak_mb:.0f}",
            )
        )
    print_table("Other inputs, with `en-upos`", ("Input", "Seconds", "× its copy", "Peak MB"), rows)


def main() -> None:
    models = {
        "`en-upos`": "en-upos",
        "trigram HMM": trained("EWT UPOS", "--kind", "hmm"),
        "MEMM": trained("EWT UPOS", "--kind", "memm"),
        "`en-ptb`": "en-ptb",
        "CRF, 392 tags": trained("pl_lfg XPOS"),
    }
    start_up(models)
    memory(models)
    long_job()
    layouts()


if __name__ == "__main__":
    main()

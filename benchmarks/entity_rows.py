"""What `--row-per-entity` costs beside `--entities`, in each kind of output."""

from harness import WORK, documents, measure, print_table, streamtag

OPTIONS = ("--entities", "--row-per-entity")


def compare(extension: str) -> list[object]:
    """The seconds, peak memory and output size of each option, with one format of output."""
    output, cells = WORK / f"entities.{extension}", []
    for option in OPTIONS:
        job = streamtag("tag", documents(), "-m", "en-ner", option, "-o", output, "--threads", 2)
        seconds, peak_mb, _ = measure({option: job}, runs=1)[option]
        cells += [f"{seconds:.1f}", round(peak_mb), round(output.stat().st_size / 1e6)]
        output.unlink()
    return cells


def main() -> None:
    print_table(
        "The documents, `en-ner`, 2 threads, one run",
        ("Output", *(cell for one in OPTIONS for cell in (f"`{one}`, s", "Peak MB", "MB written"))),
        ((extension, *compare(extension)) for extension in ("parquet", "jsonl")),
    )


if __name__ == "__main__":
    main()

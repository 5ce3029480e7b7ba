"""The oldest versions that streamtag allows. scripts/test-floors runs this on them."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

ROOT = Path(__file__).parents[1]


def test_the_floors_that_are_promised_are_those_that_are_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    tested = (ROOT / "scripts" / "requirements" / "floors.txt").read_text()
    for requirement in (*project["dependencies"], *extras["dask"], *extras["spark"]):
        name, floor = re.split(r"(?:\[.*\])?>=", requirement)
        assert re.search(rf"^{name}=={re.escape(floor)}(\.0)*$", tested, re.MULTILINE), name


def test_the_main_job_gives_the_rows_that_it_gives_on_the_pins(examples, tmp_path):
    if not (pinned := os.environ.get("STREAMTAG_PINNED_PYTHON")):
        pytest.skip("scripts/test-floors runs it")
    pages = [path.read_text(encoding="utf-8") for path in sorted(examples.parent.glob("*.md"))]
    texts = [paragraph for page in pages for paragraph in page.split("\n\n")]
    pl.DataFrame({"id": range(len(texts)), "text": texts}).write_parquet(tmp_path / "in.parquet")
    for python, output in ((pinned, "pins.parquet"), (sys.executable, "floors.parquet")):
        command = [python, "-m", "streamtag", "tag", "in.parquet", "--confidence", "-o", output]
        subprocess.run(command, cwd=tmp_path, check=True)
    floors, pins = (pq.read_table(tmp_path / f"{name}.parquet") for name in ("floors", "pins"))
    assert floors.num_rows == len(texts) and floors.to_pylist() == pins.to_pylist()

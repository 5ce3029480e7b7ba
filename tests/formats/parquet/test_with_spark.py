"""Real Spark writes the input and reads the output, in a process of its own."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_spark_sees_its_own_columns_and_ours(tmp_path, hmm_file):
    if not find_spec("pyspark") or not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("needs the spark extra and Java")
    result = subprocess.run(
        [sys.executable, Path(__file__).with_name("spark_round_trip.py"), hmm_file],
        cwd=tmp_path,
        env=os.environ
        | {"PYTHONPATH": str(Path(__file__).parents[3]), "SPARK_LOCAL_IP": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    seen = json.loads((tmp_path / "seen.json").read_text())
    before = seen.pop("in")
    assert before["rows"][0][1] == "9999-12-31 23:59:59.999999" and len(seen) == 3
    for after in seen.values():
        width = len(before["types"])
        assert after["types"][:width] == before["types"]
        assert [row[:width] for row in after["rows"]] == before["rows"]
        assert [row[:width] for row in after["filtered"]] == before["filtered"]
        assert after["filtered"] == after["rows"][1234:1235]
        assert after["names"][2] == "gold_tags"
        ours = dict(zip(after["names"], after["filtered"][0], strict=True))
        assert (
            ours["tokens"] == "[The, dog, 1234, ran, .]" and ours["starts"] == "[0, 4, 8, 13, 16]"
        )
        assert ours["tags"].startswith("[DET, NOUN") and ours["marginals"].startswith("[[")
    assert seen["spliced.parquet"]["rows"] == seen["decoded.parquet"]["rows"]

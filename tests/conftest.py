import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def corpora():
    folder = os.environ.get("STREAMTAG_CORPORA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set STREAMTAG_CORPORA to the folder of public corpora")
    return Path(folder).resolve()


@pytest.fixture
def cli(tmp_path):
    """Run the command in a new process in `tmp_path`, and check its exit status."""

    def run(*arguments, status=0, stdin=None, env=None):
        result = subprocess.run(
            [sys.executable, "-m", "streamtag", *map(str, arguments)],
            cwd=tmp_path,
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run

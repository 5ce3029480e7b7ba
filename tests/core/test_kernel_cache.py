import os
import subprocess
import sys
from pathlib import Path

CALLER = """
import logging
from callee import step
from streamtag.core.kernel import kernel

@kernel
def twice():
    return 2 * step()

logging.basicConfig(level=logging.INFO)
print(twice())
"""
CALLEE = "from streamtag.core.kernel import inline\n@inline\ndef step():\n    return {}\n"


def test_an_edited_callee_a_damaged_cache_and_no_cache_at_all(tmp_path):
    def run(value, cache="cache"):
        (tmp_path / "caller.py").write_text(CALLER)
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        env = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(Path(__file__).parents[2])}
        result = subprocess.run(
            [sys.executable, "-B", "caller.py"],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
        )
        return result.stdout.strip(), "compiling" in result.stderr

    assert [run(1), run(1), run(2)] == [("2", True), ("2", False), ("4", True)]
    for path in (tmp_path / "cache").rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:100])
    assert run(2) == ("4", True)
    assert run(2, cache="caller.py/not-a-folder") == ("4", True)

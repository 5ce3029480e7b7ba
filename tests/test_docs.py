"""Runs the `python` and `sh` examples of each page in order, in a copy of docs/examples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, examples, tmp_path):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    shutil.copytree(examples, tmp_path / "docs" / "examples")
    env = {**os.environ, "PYTHONPATH": str(ROOT)}

    # One program for the page, so that later examples see the names and files of earlier ones.
    program = ["import subprocess as _subprocess"]
    prelude = f'set -e; streamtag() {{ "{sys.executable}" -m streamtag "$@"; }}\n'
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        script = prelude + code.replace("scripts/run", "streamtag")
        program.append(
            code
            if language == "python"
            else f"_subprocess.run(['bash', '-c', {script!r}], check=True)"
        )
    result = subprocess.run(
        [sys.executable, "-c", "\n".join(program)],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    for shown in re.findall(r"^```output\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        assert " ".join(shown.split()) in " ".join(result.stdout.split())

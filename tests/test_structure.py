import ast
from pathlib import Path

import streamtag

LAYERS = [
    "cli",
    "training",
    "jobs",
    "evaluation",
    "tagging",
    "models",
    "features",
    "tokeniser",
    "formats",
    "lattice",
    "core",
]
PACKAGE = Path(streamtag.__file__).parent


def test_imports_point_one_way():
    upward = []
    for path in PACKAGE.glob("*/**/*.py"):
        allowed = LAYERS[LAYERS.index(path.relative_to(PACKAGE).parts[0]) :]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            upward += [
                (path, name)
                for name in names
                if name.startswith("streamtag.") and name.split(".")[1] not in allowed
            ]
    assert upward == []


def test_every_public_name_loads_and_is_documented():
    manual = (PACKAGE.parent / "docs" / "python.md").read_text(encoding="utf-8")
    for name in streamtag.__all__:
        assert getattr(streamtag, name).__doc__ and name in manual

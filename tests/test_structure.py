"""The layering of the source. Lazy and type-only imports count like any other."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import streamtag

# In each list, the highest comes first: an entry may import only those after it.
PACKAGES = [
    *("cli", "training", "jobs", "evaluation", "tagging", "models"),
    *("features", "tokeniser", "formats", "lattice", "core"),
]
FORMAT_LAYERS = [
    *("writing", "reading", "detection", "catalogue", "markup", "excel", "delta"),
    *("views", "raw_text", "sentence_per_line", "conll", "conllu", "delimited"),
    *("json_array", "jsonl", "parquet", "arrow_ipc", "arrow_dictionaries", "close_on_success"),
    "interface",
    *("table_normalisation", "annotations", "text", "column_inference", "batches", "storage"),
]
# The decorator imports the intrinsics when it first compiles, and some of those are kernels.
EXEMPT = {"streamtag.core.kernel", "streamtag.core.simd", "streamtag.core.intrinsics"}

ROOT = Path(streamtag.__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "streamtag").rglob("*.py")
}


def find_imports(tree):
    """Return the modules of the package that a module imports, anywhere in its code."""
    modules = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            modules |= {name if name in TREES else node.module for name in names}
    return modules & TREES.keys()


IMPORTS = {module: find_imports(tree) for module, tree in TREES.items()}


def find_upward_imports(parent, layers):
    """Return the imports between the children of `parent` that go against the order of `layers`."""
    level = {
        module: layers.index(module.removeprefix(f"{parent}.").partition(".")[0])
        for module in TREES
        if module.startswith(f"{parent}.") and not module.endswith("__main__")
    }
    pairs = [(module, other) for module in level for other in IMPORTS[module] if other in level]
    assert len(pairs) > 100
    return [(module, other) for module, other in pairs if level[other] < level[module]]


def test_imports_between_packages_point_one_way():
    assert find_upward_imports("streamtag", PACKAGES) == []


def test_imports_within_formats_point_one_way():
    assert find_upward_imports("streamtag.formats", FORMAT_LAYERS) == []


def test_no_modules_import_each_other_in_a_cycle():
    graph = {
        module: imported - EXEMPT if module in EXEMPT else imported
        for module, imported in IMPORTS.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_module_and_class_has_a_docstring():
    missing = [
        (module, getattr(node, "name", None))
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert missing == []

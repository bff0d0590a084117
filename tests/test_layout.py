"""Imports point one way: between the packages, between their folders, and between files."""

import ast
import graphlib

import pytest

from tests.oracles import ROOT

ORDER = {
    "flows": ["common", "problems", "algebra", ""],
    "integrators": ["fates", "saving", "batch", "discrete", "continuous", "solver", "analysis", ""],
    "figures": ["scene", "layers", "pictures", "paper", "explorer", ""],
}
"""From the bottom up; "" stands for the package's own files."""

RANKS = [(package, folder) for package, folders in ORDER.items() for folder in folders]
FILES = {
    file.relative_to(ROOT).with_suffix("").parts: file
    for package in ORDER
    for file in (ROOT / package).rglob("*.py")
}


def imported(module):
    """What a file imports, lazily and for types too, as the parts of dotted names."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module[: -node.level] + tuple(node.module.split(".") if node.module else ())
            yield from ((*base, alias.name) for alias in node.names)


def file_of(name):
    """The file of ours that a name comes from, or None."""
    tries = (name[:k] + end for k in range(len(name), 0, -1) for end in ((), ("__init__",)))
    return next((module for module in tries if module in FILES), None)


USES = {module: {file_of(name) for name in imported(module)} - {None} for module in FILES}


def rank(module):
    return RANKS.index((module[0], module[1] if len(module) > 2 else ""))


def test_each_folder_uses_only_those_below_it():
    assert ("flows", "algebra", "newton") in USES["flows", "field"]
    assert [(a, b) for a in USES for b in USES[a] if rank(b) > rank(a)] == []


def test_no_files_import_each_other():
    assert len(list(graphlib.TopologicalSorter(USES).static_order())) == len(FILES)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("flows", {"diffrax", "matplotlib"}),
        ("integrators", {"matplotlib"}),
        ("figures", {"diffrax"}),
    ],
)
def test_libraries_stay_where_they_belong(package, forbidden):
    libraries = {name[0] for module in FILES if module[0] == package for name in imported(module)}
    assert "numpy" in libraries and not libraries & forbidden


def test_each_folder_says_what_lives_there():
    for folder in {file.parent for file in FILES.values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


def test_what_decides_a_picture_does_not_import_matplotlib():
    deciding = [module for module in FILES if module[:2] == ("figures", "scene")]
    assert deciding and not [m for m in deciding for name in imported(m) if name[0] == "matplotlib"]

"""The direction of imports, and the public names."""

import ast
import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import curemodels
from tests.saved.signatures import MODULES

ROOT = Path(curemodels.__file__).parent
#: Lowest first. Packages on one line may not import each other.
LAYERS = [
    ["_version", "_typing", "_errors"],
    ["_findings"],
    ["_parallel"],
    ["numerics", "report"],
    ["frames"],
    ["formula"],
    ["censoring", "inference"],
    ["storage", "checks"],
    ["prediction"],
    ["base"],
    ["penalized"],
    ["mixture", "parametric"],
    ["ipcw"],
    ["metrics"],
    ["diagnostics", "sklearn", "simulation", "datasets"],
    ["_loading", "results", "models", "api"],
    ["_former"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
SOURCES = [path for path in sorted(ROOT.rglob("*.py")) if path != ROOT / "__init__.py"]
PUBLIC = ["curemodels" + name for name in MODULES]


def package(parts):
    return "api" if list(parts[:2]) == ["formula", "api"] else parts[0]


def imported(source):
    """Return the packages that code imports anywhere: for typing and inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {package(name.split(".")[1:]) for name in names if name.startswith("curemodels.")}


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_one_way(path):
    own = package(path.relative_to(ROOT).with_suffix("").parts)
    others = imported(path.read_text("utf-8")) - {own}
    assert not [name for name in others if HEIGHT[name] >= HEIGHT[own]]


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_packages_import_from_each_other_s_init(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    modules = [x.module.split(".") for x in nodes if isinstance(x, ast.ImportFrom)]
    inner = {parts[1] for parts in modules if parts[0] == "curemodels" and len(parts) > 2}
    assert inner <= {path.relative_to(ROOT).parts[0]}


def test_hidden_imports_are_seen():
    source = "if TYPING: from curemodels import ipcw\ndef f(): import curemodels.base._fit"
    assert imported(source) == {"ipcw", "base"}


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_of_public_names(name):
    # Those that name their public place for pickles are hidden from doctest's own search.
    module, flags = importlib.import_module(name), doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner, finder = doctest.DocTestRunner(optionflags=flags), doctest.DocTestFinder()
    for public in module.__all__:
        if getattr(value := getattr(module, public), "__module__", None) == name:
            for example in finder.find(value, public, module=False, globs={}):
                assert not runner.run(example).failed


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented(name):
    module = importlib.import_module(name)
    reference = (Path(__file__).parent.parent / "docs/api.rst").read_text().split()
    for public in module.__all__:
        if callable(value := getattr(module, public)):
            assert public in reference
            assert inspect.getdoc(value)

"""The direction of imports, and the public names."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

import curemodels

ROOT = Path(curemodels.__file__).parent
LAYERS = [
    "numerics",
    "formula",
    "censoring",
    "mixture",
    "ipcw",
    "inference",
    "results",
    "models",
    "diagnostics",
    "simulation",
    "datasets",
]
PUBLIC = ["", ".formula.api", ".censoring", ".results", ".diagnostics", ".simulation", ".datasets"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    paths = [path for path in (ROOT / layer).glob("*.py") if path.name != "api.py"]
    statements = [node for path in paths for node in ast.parse(path.read_text("utf-8")).body]
    modules = [node.module for node in statements if isinstance(node, ast.ImportFrom)]
    used = {name.split(".")[1] for name in modules if name.startswith("curemodels.")}
    assert used
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented(name):
    module = importlib.import_module("curemodels" + name)
    reference = (Path(__file__).parent.parent / "docs/api.rst").read_text().split()
    for public in module.__all__:
        if callable(value := getattr(module, public)):
            assert public in reference
            assert inspect.getdoc(value)

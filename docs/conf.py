"""Sphinx configuration."""

import sys
from pathlib import Path

import curemodels

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "curemodels"
copyright = "2026, the curemodels developers"
release = curemodels.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "portable"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_math_renderer = "mathml"
html_theme = "furo"
html_title = "curemodels"
html_static_path = ["_static"]
html_css_files = ["manual.css"]

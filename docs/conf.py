"""Sphinx settings. Build with ``sphinx-build -W docs build/html``; ``-b doctest`` runs examples."""

import doctest
import os
import sys
from pathlib import Path

import lpformula

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("TQDM_DISABLE", "1")
sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "lpformula"
author = "The lpformula developers"
copyright = author
release = lpformula.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "combinations",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]

html_theme = "furo"
html_title = f"lpformula {release}"
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
doctest_global_cleanup = "import matplotlib.pyplot; matplotlib.pyplot.close('all')"

plot_formats = [("png", 110)]
plot_include_source = True
plot_html_show_formats = False
plot_html_show_source_link = False

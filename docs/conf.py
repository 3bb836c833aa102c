"""Build with `sphinx-build -W docs docs/_build/html`."""

import sys
from pathlib import Path

from spdsk import __version__

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "spdsk"
release = __version__
copyright = "the spdsk developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "numpydoc",
    "myst_nb",
    "sphinx_copybutton",
    "sphinx_design",
    "citations",
    "gallery",
    "links",
]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False  # a value such as "auto" must be fit to copy

html_theme = "furo"
html_title = "spdsk"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sourcelink_suffix = ""  # so that a notebook's source is the notebook

myst_enable_extensions = ["attrs_block", "colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the stored outputs are from real EEG

autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

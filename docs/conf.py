"""Sphinx's settings for `make docs`."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))

project = "odl-mrt"
release = installed_version("odl-mrt")
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "gallery",
]
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

# The notebooks are shown with the results that `make notebooks` stored in them.
nb_execution_mode = "off"
exclude_patterns = ["**/.ipynb_checkpoints"]

default_role = "code"
myst_enable_extensions = ["deflist", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
autosummary_generate = False
toc_object_entries_show_parents = "hide"

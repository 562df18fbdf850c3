"""Sphinx's settings for `make docs`."""

from importlib.metadata import version as installed_version

project = "odl-mrt"
release = installed_version("odl-mrt")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_show_copyright = False

# The notebooks are shown with the results that `make notebooks` stored in them.
nb_execution_mode = "off"
exclude_patterns = ["**/.ipynb_checkpoints"]

default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]

"""The documentation site: `make docs`. It needs no network, to build or to read."""

from importlib import metadata

project = "inomass"
author = "The inomass developers"
copyright = author
release = metadata.version("inomass")

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinxarg.ext",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # The docstrings give each argument's meaning, unit and shape.
napoleon_use_rtype = False
default_role = "literal"  # `name` in a docstring is code.
smartquotes_action = "qe"  # The two hyphens of an option are no dash.

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_merge_streams = True

html_theme = "furo"
html_title = "inomass"
html_static_path = ["style.css"]
html_css_files = ["style.css"]

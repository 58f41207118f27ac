"""Sphinx's settings for the manual. scripts/manual builds it."""

from binacox_torch import __version__ as release  # noqa: F401

project = "binacox_torch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["wide.css"]
html_show_copyright = False
default_role = "code"  # a docstring may mark code with single backticks, as Markdown does
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
napoleon_use_ivar = True

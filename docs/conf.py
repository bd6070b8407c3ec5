"""Sphinx's settings for the manual and the API reference. `scripts/docs` builds them."""

import re
from typing import Any

import stcdma

project, release = "gr-stcdma", stcdma.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = True
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, napoleon_use_param = True, False

#: The blocks' methods that only GNU Radio's scheduler calls.
HOOKS = """transform generate finish reset output_position forecast take handle_pdu handle_state
    handle_0 handle_1 handle_2 handle_3"""


def _skip(app: Any, what: str, name: str, thing: Any, skip: bool, options: Any) -> bool | None:
    is_hook = name in HOOKS.split() and "gnuradio" in str(getattr(thing, "__module__", ""))
    is_field = "Alias for field" in str(getattr(thing, "__doc__", ""))
    return is_hook or is_field or None


def _escape(app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """In our docstrings a bar is a magnitude, and never starts a substitution."""
    lines[:] = [re.sub(r"(?<!\\)\|", r"\|", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-docstring", _escape)

"""How Sphinx builds the manual. The pages are plain Markdown, which reads as well without it."""

from typing import Any

project = "bgen_fast"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3

default_role = "code"
autodoc_default_options = {
    "members": True,
    "inherited-members": "tuple, BaseException",
    "special-members": "__getitem__",
}
autodoc_member_order = "bysource"
napoleon_use_rtype = False
# The docstrings give each type in words. The annotations use private aliases.
autodoc_typehints = "none"


def _is_bare_field(app: Any, what: str, name: str, member: object, *rest: object) -> bool | None:
    """The fields of a named tuple are described by their class."""
    return (member.__doc__ or "").startswith("Alias for field number") or None


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-skip-member", _is_bare_field)

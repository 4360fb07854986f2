"""Sphinx's settings. `make docs` finds new pages and public names by itself."""

import re
from importlib.metadata import version as installed_version
from itertools import pairwise
from typing import Any

project = "destin and seqshrink"
release = installed_version("destin")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
smartquotes = False  # a quoted value must stay Python
myst_heading_anchors = 4  # the same anchors as on GitHub, so that one link serves both

default_role = "literal"  # docstrings write `code` as Markdown does
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_use_param = False

_ENTRY = re.compile(r"(\w+(?:, \w+)*) : (.*)")
_MARKUP = re.compile(r"(`[^`]*`)|\||(?<=[^\W_])_\b")  # the first group is code, which stays
_BEFORE_NAPOLEON = 400


def _is_noise(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave out what scikit-learn documents itself, and fields that `Parameters` describes."""
    if what == "module":
        return skip
    if isinstance(member, property):
        member = member.fget
    module = getattr(member, "__module__", None) or ""
    return skip or not (callable(member) and module.startswith(("destin", "seqshrink")))


def _unfold(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Give "name : meaning" the two lines that numpydoc wants, where a docstring has no types."""
    entries = [after for line, after in pairwise([*lines, ""]) if _ENTRY.fullmatch(line)]
    if all(after.startswith(" ") for after in entries):
        return
    unfolded: list[str] = []
    for line in lines:
        entry = _ENTRY.fullmatch(line)
        unfolded += [entry[1], f"    {entry[2]}"] if entry else [line]
    lines[:] = unfolded


def _escape(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Keep log |Σ| and classes_ as they are; reStructuredText takes both for references."""
    for index, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[index] = _MARKUP.sub(lambda found: found[1] or "\\" + found[0], line)


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_noise)
    app.connect("autodoc-process-docstring", _unfold, priority=_BEFORE_NAPOLEON)
    app.connect("autodoc-process-docstring", _escape)

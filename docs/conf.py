"""The manual as a site: `make docs` writes it to build/site.

The source folder is the repository's root, so the same links work there and on the site.
"""

import re
from typing import Any

from sphinx.application import Sphinx

import streamcp

project = "streamcp"
release = streamcp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "deploy/README.md", "docs/*.md"]
templates_path = ["templates"]
html_theme = "furo"
html_title = f"streamcp {release}"
html_show_copyright = False
html_additional_pages = {"index": "redirect.html"}
toc_object_entries_show_parents = "hide"
myst_heading_anchors = 3

nitpicky = True
# The build works offline, so other projects' types are not linked.
nitpick_ignore_regex = [("py:.*", r"(collections\.abc|matplotlib|typing)\..*|Axes")]
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_default_options = {"exclude-members": "blur, model_config"}


def add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """The site's menu is the README's list of pages. A page left out of it fails the build."""
    if page == root_doc:
        listed = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("\n## The manual")[2])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *dict.fromkeys(listed), "```\n"])


def keep_fields_plain(_: Sphinx, kind: str, *details: Any) -> None:
    """A field's docstring is also a flag's help, so it is plain text, without markup or a type."""
    if kind in ("attribute", "property"):
        lines = details[-1]
        # Napoleon looks for a type in the first line alone, so an empty comment takes its place.
        lines[:] = ["..", "", *(re.sub(r"[*_]", r"\\\g<0>", line) for line in lines)]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_fields_plain, priority=0)
    app.connect("source-read", add_contents)

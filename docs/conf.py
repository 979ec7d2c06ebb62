"""Sphinx's settings for the manual's site, which `make site` builds.

The source folder is the whole repository, so that a link works both in plain Markdown and on the
site. The README is the first page, and the table of contents is added to it here.
"""

from sphinx.application import Sphinx

CONTENTS = {
    "Doing a study": [
        "docs/tutorial",
        "docs/add-a-cohort",
        "docs/from-tbss",
        "docs/statistics",
        "docs/report",
        "docs/methods",
        "docs/lesions",
        "docs/standards",
        "docs/profiles",
        "docs/validation",
        "docs/cluster",
        "docs/upgrading",
    ],
    "Reference": [
        "config/README",
        "docs/finding-scans",
        "docs/formats",
        "docs/outputs",
        "docs/api",
    ],
    "How it works": [
        "docs/template",
        "docs/corrections",
        "docs/other-methods",
        "docs/hdmm",
        "docs/fixels",
        "docs/bundles",
        "docs/lor",
        "docs/hydi",
        "docs/tissue",
    ],
    "Evidence": [
        "docs/evidence/disease",
        "docs/evidence/als",
        "docs/evidence/statistics",
        "docs/evidence/alignment",
        "docs/evidence/inputs",
        "docs/paper",
        "docs/evidence/fixels",
        "docs/evidence/bundles",
        "docs/evidence/lor",
        "docs/evidence/hydi",
        "docs/evidence/tissue",
        "docs/performance",
        "results/README",
    ],
    "Developing": [
        "docs/development",
        "docs/add-a-method",
    ],
}

project = html_title = "wmdrift"
root_doc = "README"
include_patterns = ["README.md", "*/README.md", "docs/**.md"]
exclude_patterns = [".*", "results/[!R]*"]  # Sphinx would otherwise walk through every run
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "code"  # docstrings mark names with single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_show_copyright = False


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Append the sidebar's table of contents to the first page."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)

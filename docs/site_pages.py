"""A MkDocs hook that gives the site the repository's layout.

The manual links to pages outside docs/, such as config/README.md. With the same layout, one link
works both in plain Markdown and on the site.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES = ("README.md", "config/README.md", "results/README.md", "docs/**/*.md")
ATTACHMENTS = ("LICENSE", "results/reference/*")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Return the theme's files, and the manual's under their paths in the repository."""
    theme_files = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path for pattern in PAGES + ATTACHMENTS for path in ROOT.glob(pattern))
    manual_files = [
        File(str(path.relative_to(ROOT)), str(ROOT), config.site_dir, config.use_directory_urls)
        for path in paths
    ]
    return Files(theme_files + manual_files)

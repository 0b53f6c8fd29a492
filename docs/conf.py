"""The manual as a site: `make docs`. Its source is the repository's root, so the pages' links work in both."""

from typing import Any

CONTENTS = {
    "Start": ["tutorial"],
    "Guides": ["detection", "choosing", "papers", "recordings", "extending", "api", "devices"],
    "Background": [
        *("model_card", "detector", "configs", "corpora", "labels", "signals"),
        *("evaluation", "reports", "models", "speed", "architecture"),
    ],
    "Reference": ["reference/commands", "reference/python", "reference/config", "reference/shipped", "../CHANGELOG"],
}

project = html_title = "seizure_jax"
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/reference/*.md"]
exclude_patterns = [".*", "data", "runs", "site"]  # so that they are not even searched
extensions = ["myst_parser"]
myst_heading_anchors = 4
smartquotes = False  # it would turn a flag's two hyphens into a dash
html_theme = "furo"
html_show_copyright = False
html_show_search_summary = False  # summaries are fetched, which a browser refuses for a local file


def _add_contents(_app: Any, page: str, source: list[str]) -> None:
    """Here, and not in the README, which must read well as plain Markdown."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            listed = "\n".join(f"docs/{page}" for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)

"""Puts the README and the changelog, which lie outside docs/, into the site."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Files, config: Any) -> Files:
    for name, page in _PAGES.items():
        text = Path(config.config_file_path).with_name(name).read_text(encoding="utf-8")
        text = text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")
        files.append(File.generated(config, page, content=text))
    return files

"""The config keys for a reader: as `train --help` shows them, and as a page of the docs.

python -m seizure_jax.config.reference > docs/reference/config.md
"""

import textwrap
from typing import Any

from seizure_jax.config.schema import KEYS, REQUIRED, SECTIONS, Effect, Key

_INTRODUCTION = """# Config keys

<!-- Written by `make reference`, from seizure_jax/config/schema.py. -->

Set a key with `--config.KEY=VALUE`; a list is comma-separated. A config file and its corpus's preset change some of
these defaults. A resumed run must keep its keys, except those marked *. The `model.*` keys are in
[models.md](../models.md).
"""
_HEADER = "| Key | Default | Meaning |\n|---|---|---|"


def as_help() -> str:
    lines = ["config keys, with their defaults (a config and its preset change some; model.* keys are the network's):"]
    for name, key in KEYS.items():
        lines.append(f"  {name} ({_shown(key.default)})")
        lines += textwrap.wrap(_meaning(key).replace("`", ""), 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def as_markdown() -> str:
    lines = [_INTRODUCTION, _HEADER, _row("seed")]
    for section, section_class in SECTIONS.items():
        lines += ["", f"## {section}", "", str(section_class.__doc__), "", _HEADER]
        lines += [_row(name) for name in KEYS if name.startswith(f"{section}.")]
    return "\n".join(lines)


def _row(name: str) -> str:
    key = KEYS[name]
    mark = "" if key.effect == Effect.RESULTS else " *"
    return f"| `{name}`{mark} | {_shown(key.default)} | {_meaning(key)} |"


def _meaning(key: Key) -> str:
    choices = ", ".join(f"`{choice}`" for choice in key.choices)
    return f"{key.help} One of {choices}." if choices else key.help


def _shown(default: Any) -> str:
    if default is REQUIRED:
        return "set by the config"
    if isinstance(default, tuple):
        return ", ".join(map(_shown, default)) or "empty"
    if isinstance(default, bool):
        return str(default).lower()
    return f"{default:g}" if isinstance(default, float) else str(default) or "empty"


if __name__ == "__main__":
    print(as_markdown())

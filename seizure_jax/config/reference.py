"""The config keys for a reader: as `train --help` and the manual's reference show them."""

import textwrap
from typing import Any

from seizure_jax.config.schema import KEYS, REQUIRED, Key


def as_help() -> str:
    lines = ["config keys, with their defaults (a config and its preset change some; model.* keys are the network's):"]
    for name, key in KEYS.items():
        lines.append(f"  {name} ({shown(key.default)})")
        lines += textwrap.wrap(meaning(key).replace("`", ""), 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def meaning(key: Key) -> str:
    choices = ", ".join(f"`{choice}`" for choice in key.choices)
    return f"{key.help} One of {choices}." if choices else key.help


def shown(default: Any) -> str:
    if default is REQUIRED:
        return "set by the config"
    if isinstance(default, tuple):
        return ", ".join(map(shown, default)) or "empty"
    if isinstance(default, bool):
        return str(default).lower()
    return f"{default:g}" if isinstance(default, float) else str(default) or "empty"

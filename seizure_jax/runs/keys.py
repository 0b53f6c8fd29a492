"""A config's keys as dotted names, and those that do not change what a run trains."""

from collections.abc import Iterator, Mapping
from typing import Any

# Prefixes. The dataset's fingerprint guards the paths to the corpus, and training does not read `detect`.
INCIDENTAL_KEYS = ("wandb.", "detect.", "data.source", "data.extra", "data.cache_dir", "data.memory_gb", "data.beam_")


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value

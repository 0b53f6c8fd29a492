"""Config keys that some stored runs lack, each with the value that gives what those runs did."""

from collections.abc import Mapping
from typing import Any

BEFORE: dict[str, dict[str, Any]] = {
    "data": {
        "extra": [],
        "shares": [],
        "highpass_hz": 0.0,
        "missing_channels": "refuse",
        "seizure_labels": [],
        "ignore_labels": [],
    },
    "wandb": {"traces": False},
}


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    return dict(stored) | {section: keys | stored.get(section, {}) for section, keys in BEFORE.items()}

"""Config keys that some stored runs lack, each with the value that gives what those runs did."""

from collections.abc import Mapping
from typing import Any

BEFORE: dict[str, dict[str, Any]] = {
    "data": {
        "extra": [],
        "shares": [],
        "highpass_hz": 0.0,
        "remove_tones": False,
        "missing_channels": "refuse",
        "seizure_labels": [],
        "ignore_labels": [],
        "run_seconds": 0.0,
        "shuffle_by": "segment",
    },
    "cv": {"disjoint": False, "first_hours": 5.0, "step_hours": 1.0},
    "detect": {"rule": "absorb", "stride_seconds": 0.0, "smooth_seconds": 0.0, "calibrate": False, "fa_per_24h": 0.0},
    "train": {
        "loss": "cross_entropy",
        "class_weights": [],
        "label_smoothing": 0.0,
        "augment": [],
        "augment_copies": 0,
        "scenes": 0,
        "mined_share": 0.0,
        "init_from": "",
        "freeze": [],
    },
    "wandb": {"traces": False},
}


def as_it_began(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, such as `cv.disjoint`, that a run goes on with whatever its config file says by now."""
    kept = {
        f"{section}.{key}": value
        for section, keys in BEFORE.items()
        for key, value in keys.items()
        if key not in stored.get(section, {})
    }
    if "detect.rule" in kept:  # its other settings for marking were chosen under the old rule
        kept |= {f"detect.{key}": value for key, value in stored["detect"].items()}
    return kept


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    return dict(stored) | {section: keys | stored.get(section, {}) for section, keys in BEFORE.items()}

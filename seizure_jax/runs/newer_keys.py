"""What a stored run goes on with, though configs have gained keys, or been corrected, since it began."""

from collections.abc import Mapping
from typing import Any

from seizure_jax.runs.keys import flatten

# Each with the value that gives what runs without it did.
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
# By network and corpus: what a shipped config gave, and what it gives now.
_CORRECTED: dict[tuple[str, str], dict[str, tuple[Any, Any]]] = {
    ("band_experts", "chbmit"): {"data.labelling": ("published", "exact")},
    ("tdnn_lstm", "chbmit"): {"cv.protocol": ("random", "patient")},
}


def newer_keys(description: Mapping[str, Any]) -> list[str]:
    """Those that a run is older than. Resuming writes them into its config, and lists them under `older_than`."""
    stored = description["config"]
    absent = (f"{part}.{key}" for part, keys in BEFORE.items() for key in keys if key not in stored.get(part, {}))
    return sorted({*absent, *description.get("older_than", ())})


def as_it_began(description: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Which of the `wanted` keys, such as `cv.disjoint`, give way to a run's own values, with those values."""
    config = completed(description["config"])
    stored = dict(flatten(config))
    kept = [key for key in newer_keys(description) if not key.startswith("wandb.")]
    if "detect.rule" in kept:  # its other settings for marking were chosen under the old rule
        kept += [key for key in stored if key.startswith("detect.")]
    corrected = _CORRECTED.get((config["model"]["name"], config["data"]["corpus"]), {})
    kept += [key for key, change in corrected.items() if (stored[key], wanted[key]) == change]
    began = {key: tuple(stored[key]) if isinstance(stored[key], list) else stored[key] for key in kept}
    return {key: value for key, value in began.items() if wanted.get(key, value) != value}


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    return dict(stored) | {section: keys | stored.get(section, {}) for section, keys in BEFORE.items()}

"""What each preset brings: the `data.*`, `cv.*` and `detect.*` keys that suit a corpus."""

from typing import Any

import tfds_builders
from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.errors import check_choice
from seizure_jax.files import cache_dir

__all__ = ["cache_dir", "corpus_settings"]

_DEFAULTS: dict[str, dict[str, Any]] = {
    "data": {
        "source": "",
        "extra": (),
        "shares": (),
        "cache_dir": "",
        "subject": "",
        "task": "seizure",
        "labelling": "exact",
        "segment_seconds": 4.0,
        "length_factors": (1.0,),
        "channels": BIPOLAR_17,
        "rate_hz": 256.0,
        "common_average": False,
        "notch_hz": (),
        "remove_mean": False,
        "highpass_hz": 0.0,
        "remove_tones": False,
        "missing_channels": "refuse",
        "scaling": "none",
        "unit": "",
        "unannotated": "skip",
        "seizure_labels": (),
        "ignore_labels": (),
        "background_ratio": 5.0,
        "run_seconds": 0.0,
        "seed": 0,
        "shuffle_labels": False,
        "shuffle_by": "overlap",
        "memory_gb": 2.0,
        "beam_runner": "",
        "beam_options": (),
    },
    "cv": {
        "protocol": "random",
        "folds": 10,
        "test_fraction": 0.15,
        "validation_fraction": 0.15,
        "balance": True,
        "test_split": "dev",
        "disjoint": True,
        "first_hours": 5.0,
        "step_hours": 1.0,
    },
    "detect": {
        "threshold": 0.5,
        "rule": "merge",
        "min_seconds": 5.0,  # CHB-MIT's shortest seizure has 6
        "gap_seconds": 30.0,
        "stride_seconds": 0.0,
        "smooth_seconds": 0.0,
        "calibrate": False,
        "fa_per_24h": 0.0,
    },
}


def corpus_settings(corpus: str) -> dict[str, dict[str, Any]]:
    check_choice("The preset", corpus, tfds_builders.CORPORA)
    preset = tfds_builders.get_corpus(corpus).preset
    settings = {section: keys | preset.get(section, {}) for section, keys in _DEFAULTS.items()}
    settings["data"]["corpus"] = corpus
    return settings

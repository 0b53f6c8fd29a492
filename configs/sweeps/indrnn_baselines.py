"""ADIndRNN and IndRNN beside their papers' LSTM and CNN, on CHB-MIT.

seizure-jax sweep configs/sweeps/indrnn_baselines.py --workdir runs/indrnn_baselines --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [{"config": name} for name in ("adindrnn", "indrnn", "lstm", "cnn")]

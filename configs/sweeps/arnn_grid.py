"""ARNN and its paper's baselines on each of UPenn/Mayo's 12 subjects: 60 runs.

seizure-jax sweep configs/sweeps/arnn_grid.py --workdir runs/arnn_grid --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    subjects = [f"Dog_{number}" for number in range(1, 5)] + [f"Patient_{number}" for number in range(1, 9)]
    if preset == "demo":
        subjects = [f"synthetic{number:02d}" for number in range(1, 13)]
    networks = ("arnn", "arnn_lstm", "vit", "cct", "r_transformer")
    return [{"config": name, "data.subject": subject} for subject in subjects for name in networks]

"""ARNN on each of UPenn/Mayo's 12 subjects.

seizure-jax sweep configs/sweeps/arnn_subjects.py --workdir runs/arnn_subjects --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    subjects = [f"Dog_{number}" for number in range(1, 5)] + [f"Patient_{number}" for number in range(1, 9)]
    if preset == "demo":
        subjects = [f"synthetic{number:02d}" for number in range(1, 13)]
    return [{"config": "arnn", "data.subject": subject} for subject in subjects]

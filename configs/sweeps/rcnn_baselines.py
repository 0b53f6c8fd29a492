"""RCNN beside its paper's baselines, on Bonn's three states.

seizure-jax sweep configs/sweeps/rcnn_baselines.py --workdir runs/rcnn_baselines --config.data.source=DIR
"""

from typing import Any

from seizure_jax import load_config


def get_sweep(preset: str) -> list[dict[str, Any]]:
    preset, points = preset or "bonn", []
    rcnn = load_config(f"rcnn:{preset}")
    for name in ("rcnn", "resnet", "lstm", "cnn", "indrnn"):
        own = load_config(f"{name}:{preset}")  # the last three come from other papers, with other segments and folds
        same = {
            f"{section}.{key}": value
            for section in ("data", "cv")
            for key, value in rcnn[section].items()
            if own[section][key] != value
        }
        points.append({"name": name, "config": f"{name}:{preset}", **same})
    return points

"""RCNN beside its paper's baselines, on Bonn's three states.

seizure-jax sweep configs/sweeps/rcnn_baselines.py --workdir runs/rcnn_baselines --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    points: list[dict[str, Any]] = [{"config": name} for name in ("rcnn", "resnet", "lstm", "cnn", "indrnn")]
    if preset in ("", "bonn"):  # the last three are configs for CHB-MIT, and must get RCNN's task and folds
        same = {"data.task": "states", "data.scaling": "train", "cv.validation_fraction": 0.0}
        return [{"name": point["config"], "config": f"{point['config']}:bonn", **same} for point in points]
    return points

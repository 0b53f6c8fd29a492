"""ADIndRNN's modules, on CHB-MIT: IndRNN with attention, with dense blocks, with both and with neither.

seizure-jax sweep configs/sweeps/ablation.py --workdir runs/ablation --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    # Nine layers, as the dense ones have.
    stacked = [{"config": name, "model.depth": 3} for name in ("indrnn", "aindrnn")]
    return [*stacked, {"config": "dindrnn"}, {"config": "adindrnn"}]

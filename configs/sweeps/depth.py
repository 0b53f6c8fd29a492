"""Depth, on CHB-MIT: (A)IndRNN with 6 to 15 layers, and (A)DIndRNN with 3 and 4 blocks.

seizure-jax sweep configs/sweeps/depth.py --workdir runs/depth --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    stacked = [{"config": name, "model.depth": depth} for name in ("indrnn", "aindrnn") for depth in (2, 3, 4, 5)]
    return stacked + [{"config": name, "model.blocks": blocks} for name in ("dindrnn", "adindrnn") for blocks in (3, 4)]

"""ADIndRNN at its paper's 13 segment lengths, on CHB-MIT.

seizure-jax sweep configs/sweeps/segment_length.py --workdir runs/segment_length --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    lengths_s = (23, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90, 100, 110)
    return [{"config": "adindrnn", "data.segment_seconds": seconds} for seconds in lengths_s]

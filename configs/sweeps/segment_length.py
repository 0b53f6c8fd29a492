"""IndRNN-12 at the 13 segment lengths of both IndRNN papers, on CHB-MIT.

seizure-jax sweep configs/sweeps/segment_length.py --workdir runs/segment_length --config.data.source=DIR

The authors tuned the learning rate and the epochs for each length, and do not give them. These are IndRNN-15's.
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    lengths_s = (23, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90, 100, 110)
    return [{"config": "indrnn", "model.depth": 4, "data.segment_seconds": seconds} for seconds in lengths_s]

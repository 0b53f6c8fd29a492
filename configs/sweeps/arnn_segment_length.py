"""ARNN on CHB-MIT segments of 256 to 4096 samples, in blocks of 64.

seizure-jax sweep configs/sweeps/arnn_segment_length.py --workdir runs/arnn_segment_length --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [
        {
            "name": f"arnn,{seconds}s",
            "config": "arnn:chbmit",
            "data.segment_seconds": seconds,
            "model.blocks": 4 * seconds,
        }
        for seconds in (1, 2, 4, 8, 16)
    ]

"""ARNN and its paper's baselines on CHB-MIT segments of 128 to 4096 samples. ARNN's blocks keep 64 samples each.

seizure-jax sweep configs/sweeps/arnn_segment_length.py --workdir runs/arnn_segment_length --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [
        {"name": f"{name},{seconds}s", "config": f"{name}:chbmit", "data.segment_seconds": seconds}
        | ({"model.blocks": round(4 * seconds)} if name == "arnn" else {})
        for name in ("arnn", "arnn_lstm", "vit", "cct", "r_transformer")
        for seconds in (0.5, 1, 2, 4, 8, 16)
    ]

"""ARNN's number of blocks, in batches of 50 and of 200. For the paper's 1024 samples, add :chbmit to the file's name.

seizure-jax sweep arnn_blocks --workdir runs/dog --config.data.source=DIR --config.data.subject=Dog_1
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    points = [{"config": "arnn", "model.blocks": blocks} for blocks in (2, 4, 8, 16, 32, 64, 128, 256)]
    return points + [point | {"train.batch_size": 200} for point in points]

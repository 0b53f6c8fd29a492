"""ARNN's number of blocks. The paper varies it at 1024 samples: add :chbmit to the file's name for that.

seizure-jax sweep arnn_blocks --workdir runs/dog --config.data.source=DIR --config.data.subject=Dog_1
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [{"config": "arnn", "model.blocks": blocks} for blocks in (2, 4, 8, 16, 32, 64, 128, 256)]

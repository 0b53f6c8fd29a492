"""ARNN's number of state vectors. The paper varies it at 1024 samples: add :chbmit to the file's name for that.

seizure-jax sweep arnn_state_vectors --workdir runs/dog --config.data.source=DIR --config.data.subject=Dog_1
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [{"config": "arnn", "model.state_vectors": count} for count in (4, 8, 16, 32, 64, 128, 256, 512)]

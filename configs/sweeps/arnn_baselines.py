"""ARNN beside its paper's baselines, on one UPenn/Mayo subject.

seizure-jax sweep arnn_baselines --workdir runs/dog --config.data.source=DIR --config.data.subject=Dog_1
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [{"config": name} for name in ("arnn", "arnn_lstm", "vit", "cct", "r_transformer")]

"""ADIndRNN at three learning rates and two seeds. All six runs share one compiled step, as 60 folds.

seizure-jax sweep configs/sweeps/learning_rate.py --workdir runs/learning_rate --config.data.source=DIR
"""

from typing import Any


def get_sweep(preset: str) -> list[dict[str, Any]]:
    return [
        {"config": "adindrnn", "train.learning_rate": rate, "seed": seed}
        for rate in (1e-4, 4e-4, 1.6e-3)
        for seed in (0, 1)
    ]

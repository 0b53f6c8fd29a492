"""The TDNN-LSTM with 4, 9 and 19 channels, on TUSZ. Give each run's folder to `seizure-jax evaluate` afterwards.

seizure-jax sweep configs/sweeps/tdnn_channels.py --workdir runs/tdnn_channels --config.data.source=DIR
"""

from typing import Any

from seizure_jax.eeg.montage import REFERENTIAL_4, REFERENTIAL_9, REFERENTIAL_19


def get_sweep(preset: str) -> list[dict[str, Any]]:
    sets = (REFERENTIAL_4, REFERENTIAL_9, REFERENTIAL_19)
    return [
        {"name": f"{len(channels)}_channels", "config": "tdnn_lstm", "data.channels": channels} for channels in sets
    ]

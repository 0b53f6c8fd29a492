"""EEG Conformer (Song et al., 2023), as a baseline, on CHB-MIT.

    python -m seizure_jax.main --config=configs/eeg_conformer.py --config.data.source=DIR

Published for other tasks than seizures, so the training settings are ours.
Its attention costs the square of a segment's length: on a CPU, add --config.data.segment_seconds=4.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config("eeg_conformer", preset, epochs=100, batch_size=32, learning_rate=2e-4)
    config.data.scaling = "train"
    if preset == "demo":  # which has few epochs
        config.model.dropout = 0.1
    return config

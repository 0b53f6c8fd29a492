"""The IndRNN papers' CNN baseline on CHB-MIT.

    python -m seizure_jax.main --config=configs/cnn.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.848, specificity 0.810, accuracy 0.829.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config("cnn", preset, epochs=50, batch_size=30, learning_rate=1e-3)
    config.data.scaling = "train"
    config.devices.microbatch = 1
    return config

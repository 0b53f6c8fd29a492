"""The IndRNN papers' LSTM baseline on CHB-MIT.

    python -m seizure_jax.main --config=configs/lstm.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.844, specificity 0.843, accuracy 0.8435.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    return base_config("lstm", preset, epochs=30, batch_size=30, learning_rate=7e-4, optimizer="rmsprop")

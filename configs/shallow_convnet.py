"""ShallowConvNet (Schirrmeister et al., 2017), as a baseline, on CHB-MIT.

    python -m seizure_jax.main --config=configs/shallow_convnet.py --config.data.source=DIR

Published for other tasks than seizures, so the training settings are ours.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config("shallow_convnet", preset, epochs=100, batch_size=32, learning_rate=1e-3)
    config.data.scaling = "train"
    return config

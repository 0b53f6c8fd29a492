"""IndRNN-15 on CHB-MIT (Yao, Cheng and Zhang, A Novel Independent RNN Approach).

    python -m seizure_jax.main --config=configs/indrnn.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.873, specificity 0.867, accuracy 0.870.
For 6, 9 or 12 layers, add --config.model.depth=2, 3 or 4.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    return base_config("indrnn", preset, epochs=100, batch_size=30, learning_rate=4e-4, clip_norm=5.0)

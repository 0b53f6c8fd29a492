"""DIndRNN-(3,3), which is ADIndRNN without its attention, on CHB-MIT (arXiv 1906.02745).

    python -m seizure_jax.main --config=configs/dindrnn.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.871, specificity 0.873, accuracy 0.872.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    return base_config(
        "dindrnn", preset, epochs=60, batch_size=30, learning_rate=4e-4, weight_decay=0.01, clip_norm=5.0
    )

"""ADIndRNN-(3,3) on CHB-MIT (Yao, Cheng and Zhang, arXiv 1906.02745).

    python -m seizure_jax.main --config=configs/adindrnn.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.888, specificity 0.886, accuracy 0.887.
For ADIndRNN-(4,3), add --config.model.blocks=4.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    return base_config(
        "adindrnn", preset, epochs=60, batch_size=30, learning_rate=4e-4, weight_decay=0.01, clip_norm=5.0
    )

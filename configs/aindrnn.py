"""AIndRNN-15, which is IndRNN-15 behind channel attention, on CHB-MIT (arXiv 1906.02745).

    python -m seizure_jax.main --config=configs/aindrnn.py --config.data.source=DIR

Published, over ten random rounds at 23 s: sensitivity 0.860, specificity 0.887, accuracy 0.8735.
For 6, 9 or 12 layers, add --config.model.depth=2, 3 or 4.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "chbmit") -> ConfigDict:
    # No weight decay, as in IndRNN: through 15 layers the first gradients are so faint that decay would win.
    return base_config("aindrnn", preset, epochs=100, batch_size=30, learning_rate=4e-4, clip_norm=5.0)

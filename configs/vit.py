"""The ARNN paper's ViT baseline on UPenn/Mayo.

    python -m seizure_jax.main --config=configs/vit.py --config.data.source=DIR --config.data.subject=Dog_1

Published, over ten random 75:25 rounds on Dog_1: accuracy 0.718.
The authors' version differs from this standard one: see docs/models.md.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.montage import BIPOLAR_23


def get_config(preset: str = "upenn_mayo") -> ConfigDict:
    config = base_config("vit", preset, epochs=30, batch_size=50, learning_rate=1e-3, schedule="step")
    config.data.scaling = "train" if preset == "bonn" else "sample"  # Bonn has one channel
    config.devices.microbatch = 0
    if preset == "chbmit":
        config.data.update(task="preictal_ictal", segment_seconds=4.0, labelling="exact", channels=BIPOLAR_23)
        config.cv.update(test_fraction=0.25, validation_fraction=0.0)
    return config

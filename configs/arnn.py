"""ARNN on UPenn/Mayo (Rukhsar and Tiwari, arXiv 2403.03276).

    python -m seizure_jax.main --config=configs/arnn.py --config.data.source=DIR --config.data.subject=Dog_1

Published, over ten random 75:25 rounds on Dog_1: accuracy 0.979. Ours is lower: see docs/choosing.md.
To keep the amplitude, which tells much about a known subject, try --config.data.scaling=train.
The chbmit preset is the paper's other task: preictal against ictal, at 4 s, on 23 channels.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.montage import BIPOLAR_23

BLOCKS = {"chbmit": 16, "recordings": 16, "bonn": 64, "tusz": 64}  # of about 64 samples each


def get_config(preset: str = "upenn_mayo") -> ConfigDict:
    config = base_config("arnn", preset, epochs=30, batch_size=50, learning_rate=1e-3, schedule="step")
    config.data.scaling = "train" if preset == "bonn" else "sample"  # Bonn has one channel
    config.devices.microbatch = 5
    if preset == "chbmit":
        config.data.update(task="preictal_ictal", segment_seconds=4.0, labelling="exact", channels=BIPOLAR_23)
        config.cv.update(test_fraction=0.25, validation_fraction=0.0)
    config.model.blocks = BLOCKS.get(preset, 8)
    return config

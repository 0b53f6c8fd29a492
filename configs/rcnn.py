"""RCNN on Bonn's three states (Ma et al., BMC Med Inform Decis Mak 21(Suppl 2):100).

    python -m seizure_jax.main --config=configs/rcnn.py --config.data.source=DIR

Published, over ten folds: accuracy 1.00, and the same for seizure against the rest (--config.data.task=seizure).
Its 512 iterations are 64 epochs of 8 batches. The rate, its schedule, the momentum and the clipping are ours.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "bonn") -> ConfigDict:
    config = base_config(
        "rcnn", preset, epochs=64, batch_size=64, learning_rate=0.01, optimizer="sgd", clip_norm=1.0, schedule="cosine"
    )
    config.data.scaling = "train"
    if preset == "bonn":
        config.data.task = "states"
        config.cv.validation_fraction = 0.0
    if preset == "chbmit":
        config.data.update(segment_seconds=10.0, labelling="exact")
        config.cv.protocol = "kfold"
    return config

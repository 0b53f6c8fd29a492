"""RCNN's residual network alone, on Bonn's three states, with RCNN's recipe.

    python -m seizure_jax.main --config=configs/resnet.py --config.data.source=DIR

Published: as a baseline that RCNN beats.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config


def get_config(preset: str = "bonn") -> ConfigDict:
    config = base_config(
        "resnet",
        preset,
        epochs=64,
        batch_size=64,
        learning_rate=0.01,
        optimizer="sgd",
        clip_norm=1.0,
        schedule="cosine",
    )
    config.data.scaling = "train"
    if preset == "bonn":
        config.data.task = "states"
        config.cv.validation_fraction = 0.0
    if preset == "chbmit":
        config.data.update(segment_seconds=10.0, labelling="exact")
        config.cv.protocol = "kfold"
    return config

"""RCNN's residual network alone, on Bonn's three states, with RCNN's training settings.

    python -m seizure_jax.main --config=configs/resnet.py --config.data.source=DIR

Published, over ten folds: accuracy 0.978.
"""

from ml_collections import ConfigDict

from seizure_jax import load_config


def get_config(preset: str = "bonn") -> ConfigDict:
    return load_config(f"rcnn:{preset}", {"model.name": "resnet"})

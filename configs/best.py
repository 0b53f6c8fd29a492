"""Our own network and training settings, for new patients and any montage.

    python -m seizure_jax.main --config=configs/best.py --config.data.source=DIR

Published nowhere: docs/choosing.md has its figures, beside a random forest's.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config

EPOCHS = {"bonn": 60, "upenn_mayo": 40}  # these have a few hundred segments


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config(
        "band_experts",
        preset,
        epochs=EPOCHS.get(preset, 30),
        batch_size=32,
        learning_rate=4e-3,
        optimizer="adamw",
        weight_decay=0.05,
        schedule="cosine",
        keep="last",  # a few validation patients are too few to choose an epoch by
        statistics_batches=16,
    )
    if preset in ("chbmit", "tusz"):
        config.data.update(segment_seconds=4.0, labelling="exact")
    if preset == "chbmit":
        config.cv.protocol = "patient"
    if preset in ("chbmit", "bonn"):  # with no epoch to choose, the validation set can train too
        config.cv.validation_fraction = 0.0
    if preset == "upenn_mayo":  # a second is too short to show a rhythm
        config.model.update(experts=("spectrum",), noise=(0.6,))
    return config

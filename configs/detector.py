"""Our detector for whole recordings, of people and from amplifiers that it has not seen.

    python -m seizure_jax.main --config=configs/detector.py --config.data.source=DIR --config.data.extra=recordings:DIR

Published nowhere: docs/detector.md describes its design. It needs real background from other laboratories.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.montage import BIPOLAR_23


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config(
        "evolving_rhythms",
        preset,
        epochs=45,
        batch_size=96,
        learning_rate=6e-3,
        optimizer="adamw",
        weight_decay=0.05,
        schedule="cosine",
        keep="last",  # a few validation patients are too few to choose an epoch by
        redraw_background=True,
        scenes=2 if preset == "demo" else 12,
        hard_scenes=0.4,
        mined_share=0.5,
        mine_whole_recordings=True,
    )
    config.data.update(rate_hz=128.0, highpass_hz=0.5, notch_hz=(50.0, 60.0), remove_tones=True)
    config.cv.balance = False
    if preset in ("bonn", "upenn_mayo"):
        config.train.scenes = 0  # their clips hold no longer stretch to play
        return config

    config.model.spatial = True
    if preset == "demo":
        config.train.epochs = 8
    config.data.update(channels=BIPOLAR_23[:18], segment_seconds=4.0, labelling="exact", run_seconds=240.0)
    config.data.shares = (0.6, 0.4)  # the extra corpora split the second evenly
    config.detect.update(stride_seconds=2.0, smooth_seconds=4.0, min_seconds=4.0, gap_seconds=15.0)
    config.detect.update(calibrate=True, fa_per_24h=10.0, threshold=0.55)
    if preset != "tusz":
        config.cv.protocol = "patient"
    return config

"""Our small network for dense labelling, which reads over a minute of signal and labels each second.

    python -m seizure_jax.main --config=configs/segmenter.py --config.data.source=DIR --config.data.extra=recordings:DIR

Published nowhere: docs/models.md describes its design. Bonn and UPenn/Mayo have no whole recordings, and are
refused.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.montage import BIPOLAR_23


def get_config(preset: str = "chbmit") -> ConfigDict:
    config = base_config(
        "segmenter",
        preset,
        epochs=8,
        batch_size=16,
        learning_rate=6e-3,
        optimizer="adamw",
        weight_decay=0.05,
        clip_norm=1.0,
        schedule="cosine",
        keep="last",  # a few validation patients are too few to choose an epoch by
        augment=("channel_dropout",),
        windows_per_epoch=640,
    )
    config.data.update(labelling="dense", segment_seconds=60.0, context_seconds=8.0, channels=BIPOLAR_23[:18])
    config.data.update(rate_hz=64.0, highpass_hz=0.5, remove_tones=True)
    config.data.shares = (0.6, 0.4)  # the extra corpora split the second evenly
    config.detect.update(smooth_seconds=4.0, min_seconds=4.0, gap_seconds=15.0)
    config.detect.update(calibrate=True, fa_per_24h=10.0, threshold=0.55)
    if preset != "tusz":
        config.cv.protocol = "patient"
    if preset == "demo":
        config.data.update(segment_seconds=20.0, context_seconds=4.0)
        config.train.windows_per_epoch = 320
        config.cv.folds = 2
    return config

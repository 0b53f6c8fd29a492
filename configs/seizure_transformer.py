"""SeizureTransformer (Wu, Zhao and Yener 2025), the winner of SzCORE's challenge, with its authors' settings.

    python -m seizure_jax.main --config=configs/seizure_transformer.py --config.data.source=DIR

The authors trained on TUSZ and Siena: add --config.data.extra=siena:DIR. At this size it needs an accelerator, and we
have not trained it. `seizure-jax convert` makes a run of the authors' checkpoint. docs/models.md has the rest.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.channel_sets import BIPOLAR_23, SZCORE_19


def get_config(preset: str = "tusz") -> ConfigDict:
    config = base_config(
        "seizure_transformer",
        preset,
        epochs=100,
        batch_size=86,
        learning_rate=1e-4,
        optimizer="radam",
        weight_decay=2e-5,
        window_shares=(1.0, 0.7, 2.0),
    )
    config.data.update(labelling="dense", segment_seconds=60.0, rate_hz=256.0, standardise_recording=True)
    config.detect.update(threshold=0.8, open_close_steps=5, step_seconds=0.25, min_seconds=2.0, gap_seconds=0.0)
    if preset in ("chbmit", "demo"):  # whose bipolar chains give no common average
        config.data.channels = BIPOLAR_23[:18]
    else:
        config.data.update(channels=SZCORE_19, common_average=True)
    if preset != "tusz":
        config.cv.protocol = "patient"
    if preset == "demo":
        config.model.update(widths=(16, 16, 32), encoder_taps=(11, 9, 7), decoder_taps=(3, 5, 7), residual_taps=(3, 2))
        config.model.update(depth=1, feedforward_width=64)
        config.data.update(segment_seconds=8.0, rate_hz=64.0)
        config.train.update(batch_size=16, learning_rate=1e-2)
        config.cv.folds = 2
    return config

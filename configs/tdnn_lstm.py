"""TDNN-LSTM on TUSZ (Seizure Detection Using Time Delay Neural Networks and LSTM, IEEE SPMB 2020).

    python -m seizure_jax.main --config=configs/tdnn_lstm.py --config.data.source=DIR

Published, with 9 channels on the dev set of v1.5.1: OVLP sensitivity 0.233 at 11.1 false alarms per 24 h.
`seizure-jax evaluate` gives the figures to compare. sweeps/tdnn_channels.py has the 4- and 19-channel sets.
"""

from ml_collections import ConfigDict

from seizure_jax import base_config
from seizure_jax.eeg.montage import REFERENTIAL_9


def get_config(preset: str = "tusz") -> ConfigDict:
    config = base_config(
        "tdnn_lstm",
        preset,
        epochs=100,
        batch_size=64,
        learning_rate=1e-3,
        clip_value=1.0,
        schedule="plateau",
        patience=10,
        redraw_background=True,
    )
    config.devices.microbatch = 1
    config.cv.balance = False
    if preset == "upenn_mayo":  # a clip of one second holds too few of the paper's frames
        config.model.update(frame_seconds=0.1, hop_seconds=0.025)
    if preset in ("bonn", "upenn_mayo"):
        return config

    config.data.update(segment_seconds=20.0, length_factors=(1.0, 1.5, 2.0), labelling="inside")
    config.data.update(rate_hz=250.0, notch_hz=(50.0, 60.0), remove_mean=True)
    config.cv.validation_fraction = 0.1
    if preset == "chbmit":  # whose bipolar chains give no common average
        config.cv.protocol = "patient"  # as the paper's sets are
    else:
        config.data.update(channels=REFERENTIAL_9, common_average=True)
    if preset == "tusz":  # elsewhere this rule loses seizures: nearly half of CHB-MIT's last less than 40 s
        config.detect.update(rule="absorb", min_seconds=40.0, gap_seconds=80.0)
    if preset == "demo":
        config.cv.update(protocol="patient", folds=2)
        config.train.batch_size = 16
        config.detect.update(rule="absorb", min_seconds=20.0, gap_seconds=40.0)
    return config

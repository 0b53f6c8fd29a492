"""The networks at their papers' sizes, on random input."""

import dataclasses
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from seizure_jax import load_config
from seizure_jax.models import build_model
from seizure_jax.models.classifier import Classifier

# The config, and a segment's samples and channels.
PAPER_SIZES = {
    **{name: (f"{name}:chbmit", 5888, 17) for name in ("adindrnn", "dindrnn", "aindrnn", "indrnn", "cnn", "lstm")},
    **{name: (f"{name}:bonn", 4097, 1) for name in ("rcnn", "resnet")},
    **{name: (f"{name}:upenn_mayo", 400, 16) for name in ("arnn_lstm", "vit", "cct", "r_transformer")},
    "arnn": ("arnn:chbmit", 1024, 23),
    "best": ("best:chbmit", 1024, 17),
    "tdnn_lstm": ("tdnn_lstm:tusz", 7500, 9),
}


@dataclasses.dataclass(frozen=True)
class Case:
    config: ConfigDict
    samples: int
    channels: int

    @classmethod
    def named(cls, name: str, overrides: dict[str, Any] | None = None, samples: int = 0) -> "Case":
        config, paper_samples, channels = PAPER_SIZES[name]
        return cls(load_config(config, overrides), samples or paper_samples, channels)

    def model(self) -> Classifier:
        data, names = self.config.data, tuple(map(str, range(self.channels)))
        return build_model(self.config.model.to_dict(), data.scaling, 2, data.rate_hz, names)

    def batch(self) -> tuple[np.ndarray, np.ndarray]:
        random, rows = np.random.default_rng(0), self.config.train.batch_size
        signal_uv = 50 * random.standard_normal((rows, self.samples, self.channels), np.float32)
        return signal_uv, np.arange(rows, dtype=np.int32) % 2

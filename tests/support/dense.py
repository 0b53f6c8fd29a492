"""Whole synthetic recordings whose seizures have sharp edges, and networks with an output for each time step."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

import seizure_jax
from seizure_jax.config.loading import checked
from seizure_jax.jobs.train import make_trainer
from tests.support.recordings import Signal, write, write_edf

RATE_HZ, CHANNELS = 32, ("C3", "C4")
KEYS = {"data.labelling": "dense", "data.segment_seconds": 8, "data.context_seconds": 2, "data.rate_hz": RATE_HZ}
KEYS |= {"data.channels": CHANNELS, "cv.protocol": "patient", "cv.folds": 2, "cv.validation_fraction": 0}
KEYS |= {"train.epochs": 2, "train.batch_size": 16, "train.learning_rate": 0.02, "train.windows_per_epoch": 800}
KEYS |= {"train.optimizer": "adam", "wandb.mode": "disabled", "detect.gap_seconds": 2, "detect.min_seconds": 2}


class HalfSeconds(nn.Module):
    classes: int
    context_samples: int = 0

    @nn.compact
    def __call__(self, x, train):
        power = nn.Conv(8, 9)(x).reshape(len(x), -1, RATE_HZ // 2, 8) ** 2
        h = nn.BatchNorm(use_running_average=not train)(jnp.log1p(power.mean(axis=2)))
        context = self.context_samples // (RATE_HZ // 2)
        return nn.Conv(self.classes, 3, name="head")(nn.relu(nn.Dense(16)(h)))[:, context : h.shape[1] - context]


def signal(seconds, seizures, seed):
    """Noise, with a rhythm of 3 Hz during each seizure."""
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    x = 20 * np.random.default_rng(seed).standard_normal((len(CHANNELS), len(time_s)))
    for start_s, stop_s in seizures:
        x += 80 * np.sin(2 * np.pi * 3 * time_s) * ((start_s <= time_s) & (time_s < stop_s))
    return x


def write_recording(path, x, seizures=()):
    write(path.with_suffix(".csv"), "start,end\n" + "".join(f"{start},{stop}\n" for start, stop in seizures))
    return write_edf(path, [Signal(name, row, RATE_HZ) for name, row in zip(CHANNELS, x, strict=True)])


def write_corpus(folder, recordings):
    """From {"patient/name": (seconds, seizures)}."""
    for seed, (name, (seconds, seizures)) in enumerate(recordings.items()):
        write_recording(folder / f"{name}.edf", signal(seconds, seizures, seed), seizures)
    return folder


def dense_config(source, changes=None):
    keys = KEYS | {"model.name": "tests.support.dense:HalfSeconds", "data.source": source} | (changes or {})
    return seizure_jax.load_config("lstm:recordings", keys)


def dense_trainer(source, changes=None, devices=1):
    return make_trainer([checked(dense_config(source, changes))], jax.devices()[:devices])

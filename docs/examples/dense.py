"""A network with an output for each half second, trained on whole synthetic recordings and tried on a new one."""

from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp

import seizure_jax
from tfds_builders.demo.corpus import write_new_patient


class HalfSeconds(nn.Module):
    classes: int
    rate_hz: float
    context_samples: int = 0

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        """From microvolts, batch x time x channel, to logits, batch x steps x classes."""
        step = round(self.rate_hz / 2)
        power = nn.Conv(16, 17)(x).reshape(len(x), -1, step, 16) ** 2
        h = nn.BatchNorm(use_running_average=not train)(jnp.log1p(power.mean(axis=2)))
        h = nn.relu(nn.Conv(16, 9)(h))
        context = self.context_samples // step
        return nn.Conv(self.classes, 9)(h)[:, context : h.shape[1] - context]


config = seizure_jax.base_config(HalfSeconds, "demo", learning_rate=0.01, epochs=3, batch_size=16, schedule="cosine")
config.data.update(labelling="dense", segment_seconds=16.0, context_seconds=4.0)
config.cv.update(protocol="patient", folds=2)
config.train.windows_per_epoch = 2000
results = seizure_jax.train(config, "runs/half_seconds")

recording = Path("new_patient.edf")  # a file of yours goes here
planted = write_new_patient(recording)
events = seizure_jax.load("runs/half_seconds", trust=True).detect(recording)
print("Planted:", [(round(event.start_s), round(event.stop_s)) for event in planted])
print("Found:  ", [(float(event["onset"]), float(event["onset"] + event["duration"])) for event in events])

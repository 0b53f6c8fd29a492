"""Your own Flax network: ten folds on the synthetic demo, and then detection in a new recording.

Run it again, and training goes on from where it stood.
"""

from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp

import seizure_jax
from tfds_builders.demo.corpus import write_new_patient


class Tiny(nn.Module):
    classes: int
    width: int = 16  # becomes the key model.width

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        """From microvolts, batch x time x channel, to logits."""
        h = nn.Conv(self.width, 16, strides=4)(x)
        h = nn.BatchNorm(use_running_average=not train)(jnp.log1p((h**2).mean(axis=1)))
        return nn.Dense(self.classes)(nn.Dropout(0.1, deterministic=not train)(h))


config = seizure_jax.base_config(Tiny, "demo", learning_rate=0.03, epochs=3, batch_size=16)
results = seizure_jax.train(config, "runs/tiny")
print(f"Accuracy over {len(results['folds'])} folds: {results['mean']['accuracy']:.2f}")

recording = Path("new_patient.edf")  # a file of yours goes here
write_new_patient(recording)
model = seizure_jax.load("runs/tiny", trust=True)  # the run names your class
events = model.detect(recording)
print("Seizures start at", events.onset, "s")

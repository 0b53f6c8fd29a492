"""The train step alone, on a network that labels each second of synthetic signal.

It shows how the core works. These modules are internal, and may change between releases.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from seizure_jax.config.schema import TrainConfig
from seizure_jax.models.classifier import Classifier
from seizure_jax.pipeline.batches import Batch
from seizure_jax.training.step import StepSpec, initial_state, predict_step, statistics_step, train_step

RATE_HZ, SECONDS, CHANNELS, STEPS = 32, 10, 2, 150
random = np.random.default_rng(0)


class EachSecond(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        power = jnp.log(x.reshape(len(x), SECONDS, RATE_HZ, CHANNELS).var(axis=2))
        h = nn.BatchNorm(use_running_average=not train)(power)
        return nn.Dense(self.classes)(h)  # batch x seconds x classes


def new_batch(rows: int = 16) -> Batch:
    """Noise, in which a second of seizure is four times as large."""
    is_seizure = random.random((rows, SECONDS)) < 0.3
    size = np.where(is_seizure, 4, 1).repeat(RATE_HZ, axis=1)
    signal = size[..., None] * random.standard_normal((rows, SECONDS * RATE_HZ, CHANNELS))
    return Batch(inputs=jnp.array(signal), targets=jnp.int32(is_seizure), mask=jnp.ones((rows, SECONDS)))


config = TrainConfig(epochs=1, batch_size=16, learning_rate=0.05, schedule="cosine")
spec = StepSpec(Classifier(EachSecond(classes=2)), config)
state = initial_state(spec, jax.random.key(0), (SECONDS * RATE_HZ, CHANNELS), steps_per_epoch=STEPS)
step = jax.jit(functools.partial(train_step, spec))
for _ in range(STEPS):
    state = step(state, new_batch())

# Batch norm's statistics are computed once the weights stand still.
variables, count = state.variables, jnp.int32(0)
for _ in range(4):
    variables, count = statistics_step(spec, (variables, count), new_batch())

held_out = new_batch()
accuracy = (predict_step(spec, variables, held_out).probabilities.argmax(axis=-1) == held_out.targets).mean()
print(f"{accuracy:.0%} of new seconds are labelled rightly.")

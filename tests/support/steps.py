"""One fold's step on a network whose gradient can be worked out by hand."""

import functools

import flax.linen as nn
import jax

from seizure_jax.config.schema import TrainConfig
from seizure_jax.models.classifier import Classifier
from seizure_jax.models.layers import Output
from seizure_jax.training.step import StepSpec, initial_state, train_step


class Linear(nn.Module):
    classes: int = 2

    @nn.compact
    def __call__(self, x, mode):
        return Output(x[:, 0] @ self.param("kernel", nn.initializers.normal(1), (3, 2)))


def recipe(**keys):
    return TrainConfig(**{"epochs": 1, "batch_size": 1, "learning_rate": 1.0, "optimizer": "sgd"} | keys)


def state_and_step(network, config, shape=(1, 3), **options):
    spec = StepSpec(Classifier(network), config, **options)
    return initial_state(spec, jax.random.key(0), shape, 1), jax.jit(functools.partial(train_step, spec))


def weights(state):
    return jax.device_get(state.variables["params"]["network"])

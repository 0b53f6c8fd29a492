"""Networks, a loss and an augmentation as a user would write them."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax


class Tiny(nn.Module):
    classes: int
    width: int = 8
    shift: float = -1
    taps: tuple = (5,)
    note: str | None = None
    activation: Callable = nn.relu

    @nn.compact
    def __call__(self, x, train):
        h = nn.BatchNorm(use_running_average=not train, name="norm")(x)
        h = self.activation(nn.Conv(self.width, self.taps, strides=4, name="body")(h) + self.shift)
        h = nn.Dropout(0.2, deterministic=not train)(jnp.log(h.mean(1) + 0.1))
        return nn.Dense(self.classes, name="head")(h)


class Powers(nn.Module):
    classes: int

    def front_end(self, x):
        return {"level": jnp.log(x.var(1) + 1), "slope": jnp.log(jnp.diff(x, axis=1).var(1) + 1)}

    @nn.compact
    def __call__(self, features, train):
        h = jnp.concatenate([features["level"], features["slope"]], axis=-1)
        return nn.Dense(self.classes)(nn.BatchNorm(use_running_average=not train)(h))


class Neighbours(nn.Module):
    classes: int
    context_windows = 1

    def front_end(self, x):
        level = jnp.log(x.var(1))
        return {"level": level, "change": jnp.zeros_like(level)}

    def in_context(self, features):
        return features | {"change": np.diff(features["level"], axis=0, prepend=features["level"][:1])}

    @nn.compact
    def __call__(self, features, train):
        return nn.Dense(self.classes)(jnp.concatenate([features["level"] - 6, features["change"]], axis=-1))


def hinge(logits, labels):
    return optax.hinge_loss(logits[:, 1] - logits[:, 0], 2 * labels - 1).mean()


def drift(key, x, rate_hz):
    return x + jax.random.normal(key, x.shape[1:]) * jnp.arange(len(x))[:, None] / rate_hz + x.mean()

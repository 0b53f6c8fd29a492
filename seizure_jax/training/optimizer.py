"""The optimiser and the learning rate's schedule that a config names.

The rate is no part of the optimiser but of each fold's state, so that folds with different rates share a step.
"""

import jax.numpy as jnp
import optax
from jaxtyping import Array

from seizure_jax.config.schema import TrainConfig


def make_optimizer(config: TrainConfig) -> optax.GradientTransformation:
    """From the gradient of the loss to the direction of the update."""
    decay, clips = optax.add_decayed_weights(config.weight_decay), []
    if config.clip_value:
        clips.append(optax.clip(config.clip_value))
    if config.clip_norm:
        clips.append(optax.clip_by_global_norm(config.clip_norm))
    if config.optimizer == "adamw":
        return optax.chain(*clips, optax.scale_by_adam(), decay)
    scalers = {
        "adam": optax.scale_by_adam(),
        "radam": optax.scale_by_radam(),
        "rmsprop": optax.scale_by_rms(),
        "sgd": optax.trace(config.momentum),
    }
    # Decay before all else is the gradient of weight_decay / 2 times the sum of squares, added to the loss.
    return optax.chain(decay, *clips, scalers[config.optimizer])


def rate_factor(config: TrainConfig, step: Array, steps_per_epoch: Array) -> Array:
    """What the learning rate is multiplied by in this step. `plateau` acts between epochs instead."""
    if config.schedule == "step":
        return optax.exponential_decay(1.0, config.decay_epochs, 0.1, staircase=True)(step // steps_per_epoch)
    if config.schedule == "cosine":
        thousandths_done = 1000 * (step + 0.5) / (steps_per_epoch * config.epochs)
        return optax.warmup_cosine_decay_schedule(0.0, 1.0, warmup_steps=50, decay_steps=1000)(thousandths_done)
    return jnp.ones(())

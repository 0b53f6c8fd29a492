"""How a model is trained: the `train.*` config keys, and the optimiser and schedule that they name."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import optax
from jaxtyping import Array

from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.classifier import MATMUL_PRECISIONS
from seizure_jax.outside import is_outside, name_of
from seizure_jax.training.losses import LOSSES


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The learning rate is not here but in each fold's state, so that folds with different rates share a step."""

    epochs: int
    batch_size: int
    optimizer: str = "adam"
    momentum: float = 0.9
    weight_decay: float = 0.0
    clip_norm: float = 0.0
    clip_value: float = 0.0
    schedule: str = "constant"
    decay_epochs: int = 10
    plateau_epochs: int = 3
    patience: int = 0
    keep: str = "best"
    redraw_background: bool = False
    statistics_batches: int = 8
    precision: str = "float32"
    loss: str = "cross_entropy"
    class_weights: str | tuple[float, ...] = ()
    label_smoothing: float = 0.0
    augment: tuple[str, ...] = ()
    augment_copies: int = 0
    scenes: int = 0
    mined_share: float = 0.0
    init_from: str = ""
    freeze: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """It also takes functions, paths, lists and text with commas, and holds them all as plain data."""
        plain = {
            "loss": name_of(self.loss),
            "class_weights": _class_weights(self.class_weights),
            "augment": tuple(map(name_of, _listed(self.augment))),
            "init_from": str(Path(self.init_from).expanduser().resolve()) if self.init_from else "",
            "freeze": tuple(map(str, _listed(self.freeze))),
        }
        for key, value in plain.items():
            object.__setattr__(self, key, value)
        if not is_outside(self.loss):
            check_choice("train.loss", self.loss, [*LOSSES, "module:function"])
        check_choice("train.optimizer", self.optimizer, ("adam", "adamw", "rmsprop", "sgd"))
        check_choice("train.schedule", self.schedule, ("constant", "step", "cosine", "plateau"))
        check_choice("train.keep", self.keep, ("best", "last"))
        check_choice("train.precision", self.precision, MATMUL_PRECISIONS)

    @classmethod
    def from_config(cls, train: Mapping[str, Any]) -> "Recipe":
        return cls(**{key: value for key, value in train.items() if key != "learning_rate"})

    @property
    def matmul_precision(self) -> str:
        """Only matmuls are affected. The recurrences of the IndRNN and the LSTM stay in float32."""
        return MATMUL_PRECISIONS[self.precision]

    def direction(self) -> optax.GradientTransformation:
        """From the gradient of the loss to the direction of the update."""
        decay = optax.add_decayed_weights(self.weight_decay)
        clips = [optax.clip(self.clip_value)] if self.clip_value else []
        clips += [optax.clip_by_global_norm(self.clip_norm)] if self.clip_norm else []
        if self.optimizer == "adamw":
            return optax.chain(*clips, optax.scale_by_adam(), decay)
        scalers = {"adam": optax.scale_by_adam(), "rmsprop": optax.scale_by_rms(), "sgd": optax.trace(self.momentum)}
        # Decay before all else is the gradient of weight_decay / 2 times the sum of squares, added to the loss.
        return optax.chain(decay, *clips, scalers[self.optimizer])

    def rate_factor(self, step: Array, steps_per_epoch: Array) -> Array:
        if self.schedule == "step":
            return optax.exponential_decay(1.0, self.decay_epochs, 0.1, staircase=True)(step // steps_per_epoch)
        if self.schedule == "cosine":
            thousandths = 1000 * (step + 0.5) / (steps_per_epoch * self.epochs)
            return optax.warmup_cosine_decay_schedule(0.0, 1.0, 50, 1000)(thousandths)
        return jnp.ones(())


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip(" '\"") for item in value.strip("()[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) else [] if value is None else [value]


def _class_weights(value: Any) -> str | tuple[float, ...]:
    items = _listed(value)
    if items == ["balanced"]:
        return "balanced"
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, Mapping) and all(0 < float(item) < math.inf for item in items):
            return tuple(map(float, items))
    raise UserError(
        f"train.class_weights takes `balanced`, or a list of a number above 0 for each class; got {value!r}."
    )

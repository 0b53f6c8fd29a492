"""What training minimises: a loss for each target, under class weights, label smoothing and mixup.

A target is a class's number; or, after mixup, a probability for each class along one more axis.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from seizure_jax.config.schema import TrainConfig
from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.layers import Output
from seizure_jax.outside import is_outside, resolve

Logits = Float[Array, "row class"]
Labels = Int[Array, " row"]
Loss = Callable[[Logits, Labels], Float[Array, " row"]]
_FOCUS = 2


def focal(logits: Logits, labels: Labels) -> Float[Array, " row"]:
    """Cross-entropy, times (1 - p)^2 where p is the true class's probability (Lin et al., 2017)."""
    entropy = optax.softmax_cross_entropy_with_integer_labels(logits, labels)
    return (-jnp.expm1(-entropy)) ** _FOCUS * entropy


LOSSES: dict[str, Loss] = {"cross_entropy": optax.softmax_cross_entropy_with_integer_labels, "focal": focal}


def losses(
    config: TrainConfig, output: Output, targets: Array, class_weights: Float[Array, " class"] | None
) -> Float[Array, "row *time"]:
    """The loss of each target. Each member of an ensemble has its own, and this is their mean."""
    loss, (*shape, classes) = _loss_named(config.loss), output.logits.shape
    members = output.logits[None] if output.member_logits is None else output.member_logits
    members = members.reshape(len(members), -1, classes)

    def under_labels(labels: Labels) -> Float[Array, "row *time"]:
        return jax.vmap(loss, (0, None))(members, labels).mean(axis=0).reshape(shape)

    is_hard = targets.ndim < output.logits.ndim
    if is_hard and not config.label_smoothing and class_weights is None:
        return under_labels(targets.reshape(-1))
    # The loss under each possible label, weighted by that label's share. For cross-entropy that is its usual soft form.
    shares = optax.smooth_labels(jax.nn.one_hot(targets, classes) if is_hard else targets, config.label_smoothing)
    if class_weights is not None:
        shares *= class_weights
    under_each_label = jnp.stack([under_labels(jnp.full(members.shape[1], k)) for k in range(classes)], axis=-1)
    return (shares * under_each_label).sum(axis=-1)


def is_correct(logits: Float[Array, "row *time class"], targets: Array) -> Bool[Array, "row *time"]:
    labels = targets if targets.ndim < logits.ndim else targets.argmax(axis=-1)
    return logits.argmax(axis=-1) == labels


def check_loss(config: TrainConfig, classes: int) -> None:
    """Refuses, before any training, a loss or class weights that cannot work."""
    if not is_outside(config.loss):
        check_choice("train.loss", config.loss, [*LOSSES, "module:function"])
    if config.class_weights not in ((), "balanced") and len(config.class_weights) != classes:
        raise UserError(
            f"train.class_weights has {len(config.class_weights)} weights, and the data have {classes} classes."
        )
    loss = _loss_named(config.loss)
    try:
        jax.eval_shape(jax.grad(lambda logits: loss(logits, jnp.zeros(3, jnp.int32)).sum()), jnp.zeros((3, classes)))
    except Exception as error:
        raise UserError(
            f"train.loss={config.loss} must take logits (batch x classes) and whole-number labels (batch), and return "
            f"a float for each row. {type(error).__name__}: {error}"
        ) from error


def class_weights(config: TrainConfig, counts: Array | None) -> Float[Array, " class"] | None:
    """Under `balanced`, each class weighs the same in all, given how many there are of each; a row averages 1."""
    if config.class_weights != "balanced":
        return jnp.array(config.class_weights, jnp.float32) if config.class_weights else None
    if counts is None:
        raise ValueError("train.class_weights=balanced needs the count of each class.")
    return counts.sum() / len(counts) / jnp.maximum(counts, 1)


def _loss_named(name: str) -> Loss:
    """A user's loss is given a batch of one row at a time. So it may return a mean, and never sees padding in it."""
    if name in LOSSES:
        return LOSSES[name]
    function = resolve(name)
    return jax.vmap(lambda logits, label: function(logits[None], label[None]).reshape(()))

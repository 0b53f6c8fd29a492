"""What training minimises: a loss for each row, under class weights and soft targets."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from seizure_jax.errors import UserError
from seizure_jax.outside import resolve

Logits = Float[Array, "row class"]
Labels = Int[Array, " row"]
Loss = Callable[[Logits, Labels], Float[Array, " row"]]
_FOCUS = 2


def focal(logits: Logits, labels: Labels) -> Float[Array, " row"]:
    """Cross-entropy, times (1 - p)^2 where p is the true class's probability (Lin et al., 2017)."""
    entropy = optax.softmax_cross_entropy_with_integer_labels(logits, labels)
    return jnp.expm1(-entropy) ** _FOCUS * entropy


LOSSES: dict[str, Loss] = {"cross_entropy": optax.softmax_cross_entropy_with_integer_labels, "focal": focal}


def loss_named(name: str) -> Loss:
    """An outside loss is given a batch of one row at a time. So it may return a mean, and never sees padding in it."""
    if name in LOSSES:
        return LOSSES[name]
    function = resolve(name)
    return jax.vmap(lambda logits, label: function(logits[None], label[None]).reshape(()))


def check_loss(name: str, classes: int) -> None:
    loss = loss_named(name)
    try:
        jax.eval_shape(jax.grad(lambda logits: loss(logits, jnp.zeros(3, jnp.int32)).sum()), jnp.zeros((3, classes)))
    except Exception as error:
        raise UserError(
            f"train.loss={name} must take logits (batch x classes) and whole-number labels (batch), and return a "
            f"float for each row. {type(error).__name__}: {error}"
        ) from error


def expected_loss(loss: Loss, logits: Logits, targets: Float[Array, "row class"]) -> Float[Array, " row"]:
    """The loss under each possible label, weighted by `targets`. For cross-entropy that is its usual soft form."""
    labels = jnp.broadcast_to(jnp.arange(logits.shape[1])[:, None], logits.shape[::-1])
    return (targets * jax.vmap(loss, (None, 0), 1)(logits, labels)).sum(axis=1)


def class_weights(setting: str | tuple[float, ...], labels: np.ndarray, classes: int) -> Float[np.ndarray, " class"]:
    """Under `balanced`, each class among `labels` weighs the same in all, and a row weighs 1 on average."""
    if setting == "balanced":
        return (len(labels) / classes / np.maximum(np.bincount(labels, minlength=classes), 1)).astype(np.float32)
    if setting and len(setting) != classes:
        raise UserError(f"train.class_weights has {len(setting)} weights, and the data have {classes} classes.")
    return np.array(setting or [1] * classes, np.float32)

"""What one fold does with one batch. Nothing here knows of other folds: `parallel/mapping.py` maps it over them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seizure_jax.config.schema import TrainConfig
from seizure_jax.models.classifier import MATMUL_PRECISIONS, Classifier, Prediction, Variables
from seizure_jax.ops.batch import Mode, sum_over_devices
from seizure_jax.pipeline.batches import Batch
from seizure_jax.training.losses import class_weights, is_correct, losses
from seizure_jax.training.optimizer import make_optimizer, rate_factor


@dataclasses.dataclass(frozen=True)
class StepSpec:
    """What all folds and steps share, and what is fixed when a step is compiled.

    Attributes:
        preprocess: The input pipeline's stages that run inside the step. It augments only if given a key.
        axis: The mesh axis that each batch is split over, if it is.
        microbatch: Rows to run at a time, so that they stay in a CPU's cache; 0 for all. Ignored under batch norm.
        frozen_params: The paths of the parameters that stay fixed.
        frozen_modules: The paths of the modules that run as in evaluation, so that their statistics stay fixed too.
    """

    model: Classifier
    config: TrainConfig
    preprocess: Callable[[Batch, Mode, Array | None], Batch] = lambda batch, mode, key: batch
    axis: str | None = None
    microbatch: int = 0
    frozen_params: frozenset[tuple[str, ...]] = frozenset()
    frozen_modules: frozenset[tuple[str, ...]] = frozenset()


class TrainState(NamedTuple):
    """One fold's weights and optimiser, and the settings in which folds differ."""

    variables: Variables
    optimiser: optax.OptState
    key: Array  # as plain integers, so that it can be stored
    step: Int[Array, ""]
    steps_per_epoch: Int[Array, ""]
    learning_rate: Float[Array, ""]
    healthy: Bool[Array, ""]  # false from the first loss or update that is not finite
    totals: Float[Array, "3"]  # this epoch's summed loss, correct answers and targets
    class_weights: Float[Array, " class"] | None = None


def initial_state(
    spec: StepSpec, key: Array, shape: tuple[int, int], steps_per_epoch: Array | int, class_counts: Array | None = None
) -> TrainState:
    """An untrained fold.

    Args:
        shape: Of one example's signal, time x channel.
        steps_per_epoch: The learning rate's schedule needs it.
        class_counts: How many of each class the fold trains on, which `train.class_weights=balanced` needs.
    """
    weights_key, dropout_key = jax.random.split(key)
    variables = dict(spec.model.init(weights_key, jnp.zeros((1, *shape)), Mode()))
    return TrainState(
        variables=variables,
        optimiser=make_optimizer(spec.config).init(variables["params"]),
        key=jax.random.key_data(dropout_key),
        step=jnp.int32(0),
        steps_per_epoch=jnp.int32(steps_per_epoch),
        learning_rate=jnp.float32(spec.config.learning_rate),
        healthy=jnp.array(True),
        totals=jnp.zeros(3),
        class_weights=class_weights(spec.config, class_counts),
    )


def train_step(spec: StepSpec, state: TrainState, batch: Batch) -> TrainState:
    """One update of the weights. A fold that diverges keeps its last finite state, and is marked."""
    if batch.mask.shape != batch.targets.shape:
        raise ValueError(f"A batch's mask has the shape {batch.mask.shape}, and its targets {batch.targets.shape}.")
    key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.step)
    rows = _row_numbers(spec, batch)
    batch = spec.preprocess(batch, _mode(spec, batch, rows, train=True), key)
    gradient, totals = _gradient(spec, state, batch, rows, key)

    # With no gradient and no weight to decay, every optimiser leaves a frozen parameter where it is.
    params = state.variables["params"]
    gradient, params_to_decay = _without_frozen(spec, gradient), _without_frozen(spec, params)
    direction, optimiser = make_optimizer(spec.config).update(gradient, state.optimiser, params_to_decay)
    rate = state.learning_rate * rate_factor(spec.config, state.step, state.steps_per_epoch)
    params = optax.tree.add_scale(params, -rate, direction)

    updated = state._replace(
        variables=state.variables | {"params": params},
        optimiser=optimiser,
        step=state.step + 1,
        totals=state.totals + totals,
    )
    updated = optax.tree.cast_like(updated, state)  # for weights of less than float32
    healthy = state.healthy & jnp.isfinite(totals[0] + optax.tree.norm((gradient, params)))
    return optax.tree.where(healthy, updated, state)._replace(healthy=healthy)


def _gradient(spec: StepSpec, state: TrainState, batch: Batch, rows: Array, key: Array) -> tuple[Variables, Array]:
    """The gradient of the batch's mean loss; and its summed loss, correct answers and targets."""
    params = state.variables["params"]

    def summed_loss(params: Variables, batch: Batch, rows: Array) -> tuple[Array, Array]:
        output, _ = _apply(spec, state.variables | {"params": params}, batch, rows, key)
        loss = jnp.sum(batch.mask * losses(spec.config, output, batch.targets, state.class_weights))
        correct = jnp.sum(batch.mask * is_correct(output.logits, batch.targets))
        return loss, jnp.stack([loss, correct, batch.mask.sum()])

    def add_microbatch(sums: Any, microbatch: tuple[Batch, Array]) -> tuple[Any, None]:
        with jax.default_matmul_precision(MATMUL_PRECISIONS[spec.config.precision]):  # for hand-written gradients too
            return optax.tree.add(sums, jax.grad(summed_loss, has_aux=True)(params, *microbatch)), None

    # By default there is one microbatch, and this is one call of `jax.grad`.
    zeros = optax.tree.zeros_like((params, state.totals))
    sums, _ = lax.scan(add_microbatch, zeros, _microbatches(spec, state.variables, (batch, rows)))
    # Without the barrier, XLA fuses the update into the gradient's matmuls, which costs a TPU time and memory.
    gradient, totals = sum_over_devices(lax.optimization_barrier(sums), spec.axis)
    _, _, target_count = totals
    return optax.tree.scale(1 / jnp.maximum(target_count, 1), gradient), totals


def statistics_step(spec: StepSpec, so_far: tuple[Variables, Array], batch: Batch) -> tuple[Variables, Array]:
    """Adds a training batch to batch norm's statistics, which are the mean over a number of batches so far.

    `train_step` leaves the statistics alone. They are computed with this, from a count of 0, before predicting.
    """
    variables, count = so_far[0], so_far[1] + 1
    rows = _row_numbers(spec, batch)
    batch = spec.preprocess(batch, _mode(spec, batch, rows, train=True), jax.random.key(count))
    _, recorded = _apply(spec, variables, batch, rows, jax.random.key(0))

    def running_mean(mean: Array, value: Array) -> Array:
        return jnp.where(count == 1, value, mean + (value - mean) / count).astype(mean.dtype)

    means = jax.tree.map(running_mean, variables["batch_stats"], recorded["batch_stats"])
    return variables | {"batch_stats": means}, count


def predict_step(spec: StepSpec, variables: Variables, batch: Batch) -> Prediction:
    """The probabilities of one batch. Its targets are not read."""
    rows = _row_numbers(spec, batch)
    batch = spec.preprocess(batch, _mode(spec, batch, rows, train=False), None)

    def predict(microbatch: tuple[Batch, Array]) -> Prediction:
        output, _ = _apply(spec, variables, *microbatch, key=None)
        return Prediction(jax.nn.softmax(output.logits), output.channel_weights)

    by_microbatch = lax.map(predict, _microbatches(spec, variables, (batch, rows)))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), by_microbatch)


def evaluation_step(spec: StepSpec, variables: Variables, batch: Batch) -> Prediction:
    """One prediction for each example, with its loss. Of a window's time steps, the likeliest seizure stands for it."""
    prediction, rows = predict_step(spec, variables, batch), len(batch.mask)
    mask, targets = batch.mask.reshape(rows, -1), batch.targets.reshape(rows, -1, 1)
    probabilities = prediction.probabilities.reshape(*mask.shape, -1)
    of_true_class = jnp.take_along_axis(probabilities, targets, axis=-1)[..., 0]
    loss = jnp.sum(-mask * jnp.log(jnp.maximum(of_true_class, 1e-12)), axis=1)
    likeliest = jnp.where(mask > 0, probabilities[..., -1], -1).argmax(axis=1)
    return Prediction(probabilities[jnp.arange(rows), likeliest], prediction.channel_weights, loss, mask.sum(axis=1))


def _apply(spec: StepSpec, variables: Variables, batch: Batch, rows: Array, key: Array | None) -> Any:
    """The network's output, and what batch norm recorded. With a key, it runs as in training."""
    mode = _mode(spec, batch, rows, train=key is not None)
    # Flax falls back on "params" for a random stream of any other name.
    rngs = None if key is None else {"dropout": key, "params": jax.random.fold_in(key, 0)}
    mutable = ["batch_stats"] if mode.train else []
    with jax.default_matmul_precision(MATMUL_PRECISIONS[spec.config.precision]):
        return spec.model.apply(variables, batch.inputs, mode, rngs=rngs, mutable=mutable, method="classify")


def _mode(spec: StepSpec, batch: Batch, rows: Array, train: bool) -> Mode:
    """What the layers are told of the batch. To them, a row is padding if none of its targets counts."""
    is_real = batch.mask.reshape(len(rows), -1).max(axis=1)
    return Mode(train, is_real, rows, spec.axis, spec.frozen_modules)


def _row_numbers(spec: StepSpec, batch: Batch) -> Int[Array, " row"]:
    """Each row's place in the whole batch. Random draws follow it, so that splitting a batch changes none."""
    count = len(batch.mask)
    first = count * lax.axis_index(spec.axis) if spec.axis else 0
    return first + jnp.arange(count)


def _microbatches(spec: StepSpec, variables: Variables, tree: Any) -> Any:
    """Arrays of rows, with a new first axis of equal microbatches."""
    count = size = len(jax.tree.leaves(tree)[0])
    if spec.microbatch and "batch_stats" not in variables:
        size = max(k for k in range(1, spec.microbatch + 1) if count % k == 0)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), tree)


def _without_frozen(spec: StepSpec, params: Variables) -> Variables:
    """With zeros in place of the frozen ones."""

    def zero_if_frozen(path: Any, leaf: Array) -> Array:
        return jnp.zeros_like(leaf) if tuple(entry.key for entry in path) in spec.frozen_params else leaf

    return jax.tree.map_with_path(zero_if_frozen, params) if spec.frozen_params else params

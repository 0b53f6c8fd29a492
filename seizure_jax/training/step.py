"""What one fold does with one batch. Nothing here knows of other folds; `placement.py` maps it over them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.models.classifier import Classifier, Inputs, Prediction, Variables
from seizure_jax.ops.batch import Mode, row_keys, total
from seizure_jax.training.losses import expected_loss, loss_named
from seizure_jax.training.packing import pack, pack_alike, packed_as, unpack
from seizure_jax.training.recipe import Recipe

_OTHER_DRAWS, _AUGMENTATION = range(2)  # what a step's key is folded with; dropout takes it as it is


class Batch(NamedTuple):
    signal: Float[Array, "row time channel"] | Inputs  # the second, for a learner that is `measured`
    label: Int[Array, " row"]
    mask: Float[Array, " row"]  # 0 for padding
    row: Int[Array, " row"]  # its place in the whole batch
    class_weights: Float[Array, "row class"] | None = None


class FoldState(NamedTuple):
    variables: Variables
    optimiser: optax.OptState
    key: Array  # as plain integers, so that it can be stored
    step: Int[Array, ""]
    steps_per_epoch: Int[Array, ""]
    learning_rate: Float[Array, ""]
    healthy: Bool[Array, ""]  # false from the first loss or update that is not finite
    totals: Float[Array, "3"]  # this epoch's summed loss, correct answers and segments

    def packed(self, fold_shape: tuple[int, ...] = ()) -> "FoldState":
        optimiser = pack_alike(self.optimiser, self.variables["params"], fold_shape)
        return self._replace(variables=pack(self.variables, fold_shape), optimiser=optimiser)


class Statistics(NamedTuple):
    """Variables whose batch norm statistics are the mean over `batches` so far."""

    variables: Variables
    batches: Int[Array, ""]


@dataclasses.dataclass(frozen=True)
class Learner:
    """A model and its recipe. The weights that it takes may be packed.

    Attributes:
        axis: The mesh axis that each batch is split over, if it is.
        microbatch: Rows to run at a time, so that they stay in cache; 0 for all. Ignored under batch norm.
        measured: Whether batches hold what the model's front end gives, in place of signals.
        augmenter: What the step applies to each training batch.
        frozen: The paths of the parameters that stay fixed.
        resting: The paths of the modules that run as in evaluation, so that their statistics stay fixed too.
    """

    model: Classifier
    recipe: Recipe
    axis: str | None = None
    microbatch: int = 0
    measured: bool = False
    augmenter: Augmenter = dataclasses.field(default_factory=Augmenter)
    frozen: frozenset[tuple[str, ...]] = frozenset()
    resting: frozenset[tuple[str, ...]] = frozenset()

    def initial_state(
        self, key: Array, shape: tuple[int, int], steps_per_epoch: Array, learning_rate: Array
    ) -> FoldState:
        weights_key, dropout_key = jax.random.split(key)
        variables = dict(self.model.init(weights_key, jnp.zeros((1, *shape)), Mode()))
        optimiser = self.recipe.direction().init(variables["params"])
        key = jax.random.key_data(dropout_key)
        return FoldState(
            variables, optimiser, key, jnp.int32(0), steps_per_epoch, learning_rate, jnp.array(True), jnp.zeros(3)
        )

    def train_step(self, state: FoldState, batch: Batch) -> FoldState:
        params = state.variables["params"]
        gradient, totals = total(self._summed_gradient(state, batch), self.axis)
        gradient = optax.tree.scale(1 / jnp.maximum(totals[2], 1), gradient)
        # With no gradient and no weight to decay, every optimiser leaves a parameter where it is.
        direction, optimiser = self.recipe.direction().update(gradient, state.optimiser, self._trainable(params))
        rate = state.learning_rate * self.recipe.rate_factor(state.step, state.steps_per_epoch)
        params = optax.tree.add_scale(params, -rate, direction)
        stepped = state._replace(
            variables=state.variables | {"params": params},
            optimiser=optimiser,
            step=state.step + 1,
            totals=state.totals + totals,
        )
        stepped = optax.tree.cast_like(stepped, state)  # for weights of less than float32
        has_rows = totals[2] > 0
        healthy = state.healthy & (~has_rows | jnp.isfinite(totals[0] + optax.tree.norm((gradient, params))))
        return optax.tree.where(healthy & has_rows, stepped, state)._replace(healthy=healthy)

    def add_statistics(self, so_far: Statistics, batch: Batch) -> Statistics:
        """Takes in batch norm's moments on this batch, which is augmented as in training."""
        variables, count = so_far.variables, so_far.batches + 1
        batch, _ = self._augmented(batch, jax.random.key(count))
        recorded = self._apply(unpack(variables), batch, jax.random.key(0))[1]["batch_stats"]
        means = jax.tree.map(
            lambda mean, value: jnp.where(count == 1, value, mean + (value - mean) / count).astype(mean.dtype),
            variables["batch_stats"],
            recorded,
        )
        has_rows = total(batch.mask.sum(), self.axis) > 0
        return optax.tree.where(has_rows, Statistics(variables | {"batch_stats": means}, count), so_far)

    def predict(self, variables: Variables, batch: Batch) -> Prediction:
        plain = unpack(variables)

        def predict_part(part: Batch) -> Prediction:
            output = self._apply(plain, part)[0]
            return Prediction(jax.nn.softmax(output.logits), output.channel_weights)

        parts = lax.map(predict_part, self._parts(variables, batch))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, leaf.shape[-1]), parts)

    def _apply(self, variables: Variables, batch: Batch, key: Array | None = None) -> Any:
        """The output, and what batch norm recorded. With a key, it runs as in training."""
        mode = Mode(key is not None, batch.mask, batch.row, self.axis, self.resting)
        measures = batch.signal if self.measured else self.model.features(batch.signal)
        # Flax falls back on "params" for a stream of any other name.
        rngs = None if key is None else {"dropout": key, "params": jax.random.fold_in(key, _OTHER_DRAWS)}
        mutable = ["batch_stats"] if mode.train else []
        with jax.default_matmul_precision(self.recipe.matmul_precision):
            return self.model.apply(variables, measures, mode, rngs=rngs, mutable=mutable, method="classify")

    def _augmented(self, batch: Batch, key: Array) -> tuple[Batch, Float[Array, "row class"] | None]:
        """And its targets, unless each row's is just its label."""
        mode = Mode(True, batch.mask, batch.row, self.axis)
        keys = row_keys(jax.random.fold_in(key, _AUGMENTATION), len(batch.label), mode)
        signal, recipe = self.augmenter.change(keys, batch.signal), self.recipe
        if not (recipe.label_smoothing or self.augmenter.mixup or batch.class_weights is not None):
            return batch._replace(signal=signal), None
        targets = optax.smooth_labels(jax.nn.one_hot(batch.label, self.model.network.classes), recipe.label_smoothing)
        if self.augmenter.mixup:
            signal, targets = self.augmenter.mix(keys, signal, targets, mode)
        return batch._replace(signal=signal), targets if batch.class_weights is None else targets * batch.class_weights

    def _summed_gradient(self, state: FoldState, batch: Batch) -> tuple[Variables, Array]:
        key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.step)
        loss_of = loss_named(self.recipe.loss)

        def summed_loss(params: Variables, part: Batch, targets: Array | None) -> tuple[Array, Array]:
            output = self._apply(state.variables | {"params": params}, part, key)[0]
            members = output.logits[None] if output.member_logits is None else output.member_logits
            losses = jax.vmap(
                lambda logits: (
                    loss_of(logits, part.label) if targets is None else expected_loss(loss_of, logits, targets)
                )
            )(members)
            loss, correct = (part.mask * losses.mean(0)).sum(), output.logits.argmax(-1) == part.label
            return loss, jnp.stack([loss, (part.mask * correct).sum(), part.mask.sum()])

        def add_part(so_far: tuple[Variables, Array], part: Any) -> tuple[tuple[Variables, Array], None]:
            with jax.default_matmul_precision(self.recipe.matmul_precision):  # for hand-written backward passes
                gradient, totals = jax.grad(summed_loss, has_aux=True)(params, *part)
            return optax.tree.add(so_far, (self._trainable(gradient), totals)), None

        # Unpacked once, since each microbatch would otherwise copy all weights and their gradients.
        params, parts = unpack(state.variables["params"]), self._parts(state.variables, self._augmented(batch, key))
        gradient, totals = lax.scan(add_part, optax.tree.zeros_like((params, jnp.zeros(3))), parts)[0]
        return packed_as(state.variables["params"], gradient), totals

    def _trainable(self, params: Variables) -> Variables:
        """With zeros for those that are frozen."""
        if not self.frozen:
            return params
        zeroed = jax.tree.map_with_path(
            lambda path, leaf: jnp.zeros_like(leaf) if tuple(part.key for part in path) in self.frozen else leaf,
            unpack(params),
        )
        return packed_as(params, zeroed)

    def _parts(self, variables: Variables, rows: Any) -> Any:
        """A tree of rows, with a leading axis of equal microbatches."""
        count = size = len(jax.tree.leaves(rows)[0])
        if self.microbatch and "batch_stats" not in variables:
            size = max(k for k in range(1, self.microbatch + 1) if count % k == 0)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), rows)

"""What one fold does with one batch. Nothing here knows of other folds; `placement.py` maps it over them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seizure_jax.models.classifier import Classifier, Prediction, Variables
from seizure_jax.ops.batch import Mode, total
from seizure_jax.training.recipe import Recipe


class Batch(NamedTuple):
    signal: Float[Array, "row time channel"]
    label: Int[Array, " row"]
    mask: Float[Array, " row"]  # 0 for padding
    row: Int[Array, " row"]  # its place in the whole batch


class FoldState(NamedTuple):
    variables: Variables
    optimiser: optax.OptState
    key: Array  # as plain integers, so that it can be stored
    step: Int[Array, ""]
    steps_per_epoch: Int[Array, ""]
    learning_rate: Float[Array, ""]
    healthy: Bool[Array, ""]  # false from the first loss or update that is not finite
    totals: Float[Array, "3"]  # this epoch's summed loss, correct answers and segments


@dataclasses.dataclass(frozen=True)
class Learner:
    """A model and its recipe.

    Attributes:
        axis: The mesh axis that each batch is split over, if it is.
        microbatch: Rows to run at a time, so that they stay in cache; 0 for all. Ignored under batch norm.
    """

    model: Classifier
    recipe: Recipe
    axis: str | None = None
    microbatch: int = 0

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
        direction, optimiser = self.recipe.direction().update(gradient, state.optimiser, params)
        rate = state.learning_rate * self.recipe.rate_factor(state.step, state.steps_per_epoch)
        params = optax.tree.add_scale(params, -rate, direction)
        stepped = state._replace(
            variables=state.variables | {"params": params},
            optimiser=optimiser,
            step=state.step + 1,
            totals=state.totals + totals,
        )
        has_rows = totals[2] > 0
        healthy = state.healthy & (~has_rows | jnp.isfinite(totals[0] + optax.tree.norm((gradient, params))))
        return optax.tree.where(healthy & has_rows, stepped, state)._replace(healthy=healthy)

    def batch_statistics(self, variables: Variables, batch: Batch) -> Variables:
        """Batch norm's moments on this batch."""
        _, recorded = self._apply(variables, batch, train=True, key=jax.random.key(0))
        return lax.stop_gradient(recorded["batch_stats"])

    def predict(self, variables: Variables, batch: Batch) -> Prediction:
        def predict_part(part: Batch) -> Prediction:
            output = self._apply(variables, part, train=False)[0]
            return Prediction(jax.nn.softmax(output.logits), output.channel_weights)

        parts = lax.map(predict_part, self._parts(variables, batch))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, leaf.shape[-1]), parts)

    def _apply(self, variables: Variables, batch: Batch, train: bool, key: Array | None = None) -> Any:
        mode = Mode(train, batch.mask, batch.row, self.axis)
        with jax.default_matmul_precision(self.recipe.matmul_precision):
            rngs = None if key is None else {"dropout": key, "params": jax.random.fold_in(key, 0)}
            return self.model.apply(variables, batch.signal, mode, rngs=rngs, mutable=["batch_stats"] if train else [])

    def _summed_gradient(self, state: FoldState, batch: Batch) -> tuple[Variables, Array]:
        key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.step)

        def summed_loss(params: Variables, part: Batch) -> tuple[Array, Array]:
            output = self._apply(state.variables | {"params": params}, part, train=True, key=key)[0]
            members = output.logits[None] if output.member_logits is None else output.member_logits
            losses = jax.vmap(optax.softmax_cross_entropy_with_integer_labels, (0, None))(members, part.label)
            loss, correct = (part.mask * losses.mean(0)).sum(), output.logits.argmax(-1) == part.label
            return loss, jnp.stack([loss, (part.mask * correct).sum(), part.mask.sum()])

        def add_part(so_far: tuple[Variables, Array], part: Batch) -> tuple[tuple[Variables, Array], None]:
            with jax.default_matmul_precision(self.recipe.matmul_precision):  # for hand-written backward passes
                return optax.tree.add(so_far, jax.grad(summed_loss, has_aux=True)(params, part)), None

        params = state.variables["params"]
        return lax.scan(add_part, optax.tree.zeros_like((params, jnp.zeros(3))), self._parts(state.variables, batch))[0]

    def _parts(self, variables: Variables, batch: Batch) -> Batch:
        """The batch with a leading axis of equal microbatches."""
        rows = size = len(batch.label)
        if self.microbatch and "batch_stats" not in variables:
            size = max(k for k in range(1, self.microbatch + 1) if rows % k == 0)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), batch)

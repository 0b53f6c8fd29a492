"""Weights as one vector."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.models.classifier import Classifier
from seizure_jax.models.layers import Output
from seizure_jax.training.packing import Packed, pack, pack_alike, unpack
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, Learner


def test_each_fold_gets_its_own_values_end_to_end():
    params = {"a": np.float32([[[1, 2], [3, 4]], [[6, 7], [8, 9]]]), "b": np.float32([5, 10])}
    packed = pack({"params": params, "masks": jax.tree.map(lambda leaf: leaf > 5, params)}, (2,))
    assert isinstance(packed["params"].vector, np.ndarray), "no device may be touched: it can belong to another host"
    assert packed["params"].vector.tolist() == [[1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]
    assert packed["masks"]["b"].tolist() == [False, True], "a collection with the same names is left alone"


@given(st.lists(st.lists(st.integers(0, 3), max_size=3), min_size=1, max_size=5), st.sampled_from([(), (1,), (3,)]))
def test_unpacking_gives_back_any_tree(shapes, folds):
    random = np.random.default_rng(0)
    params = {"network": {str(k): random.standard_normal((*folds, *shape)) for k, shape in enumerate(shapes)}}
    tree = params, [jax.tree.map(lambda leaf: np.array(-leaf), params)], np.arange(2)
    packed = pack_alike(tree, params, folds)
    assert len(jax.tree.leaves(packed)) == 3
    jax.tree.map(lambda ours, theirs: np.testing.assert_array_equal(ours, theirs, strict=True), unpack(packed), tree)


class TwoLayers(nn.Module):
    classes: int = 2
    body_type: type = jnp.float32

    @nn.compact
    def __call__(self, x, mode):
        hidden = jnp.tanh(nn.Dense(4, name="body", param_dtype=self.body_type)(x[:, 0]))
        return Output(nn.Dense(2, name="head")(hidden))


BATCH = Batch(
    np.random.default_rng(0).standard_normal((6, 1, 3), np.float32),
    np.arange(6) % 2,
    np.ones(6, np.float32),
    np.arange(6),
)


def test_weights_of_two_types_train_and_keep_them():
    learner = Learner(Classifier(TwoLayers(body_type=jnp.bfloat16)), Recipe(1, 6, "adam"))
    first = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(1), jnp.float32(0.1))
    last = jax.lax.fori_loop(0, 3, lambda _, state: learner.train_step(state, BATCH), first.packed())
    before, after = (state.variables["params"]["network"] for state in (first, last))
    assert (after["body"]["kernel"].dtype, after["head"]["kernel"].dtype) == (jnp.bfloat16, jnp.float32)
    assert (after["body"]["kernel"] != before["body"]["kernel"]).all()


@pytest.mark.parametrize("optimizer", ["adam", "adamw", "rmsprop", "sgd"])
@pytest.mark.parametrize("frozen", [frozenset(), frozenset({("network", "body", "kernel")})])
def test_packed_steps_equal_those_on_the_tree(optimizer, frozen):
    recipe = Recipe(1, 6, optimizer, weight_decay=0.1, clip_norm=0.1)
    learner = Learner(Classifier(TwoLayers()), recipe, microbatch=3, frozen=frozen)
    first = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(1), jnp.float32(0.1))
    step = jax.jit(learner.train_step)
    plain, packed = first, first.packed()
    for _ in range(3):
        plain, packed = step(plain, BATCH), step(packed, BATCH)
    assert isinstance(packed.variables["params"], Packed)
    jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-6), unpack(packed), plain)
    before, after = (unpack(state).variables["params"]["network"]["body"]["kernel"] for state in (first, packed))
    assert np.array_equal(before, after) == bool(frozen)

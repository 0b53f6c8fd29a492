"""The sizes of the papers' networks."""

import jax
import jax.numpy as jnp
import pytest

from seizure_jax.models import build_model
from seizure_jax.ops.batch import Mode


@pytest.mark.parametrize(
    ("settings", "shape", "count"),
    [
        ({"name": "adindrnn"}, (5888, 17), 250_608),
        ({"name": "dindrnn"}, (5888, 17), 250_302),
        ({"name": "indrnn"}, (5888, 17), 590_174),
        ({"name": "arnn", "blocks": 16}, (1024, 23), 28_821),
        ({"name": "arnn", "blocks": 8}, (400, 16), 27_421),
    ],
)
def test_parameter_counts(settings, shape, count):
    model = build_model(settings, "none", 2, 256, ("",) * shape[1])
    variables = jax.eval_shape(lambda: model.init(jax.random.key(0), jnp.zeros((1, *shape)), Mode()))
    assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == count

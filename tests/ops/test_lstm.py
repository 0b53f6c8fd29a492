"""The LSTM recurrence against a plain scan."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from seizure_jax.ops.lstm import lstm
from tests.support.numerics import assert_same_with_gradients


@pytest.mark.parametrize("length", [1, 12, 75])
def test_lstm(length):
    def plain(x, weights):
        def step(carry, x_t):
            i, f, g, o = jnp.split(x_t @ weights[:3] + carry[0] @ weights[3:-1] + weights[-1], 4, axis=-1)
            c = jax.nn.sigmoid(f) * carry[1] + jax.nn.sigmoid(i) * jnp.tanh(g)
            return (h := jax.nn.sigmoid(o) * jnp.tanh(c), c), h

        return lax.scan(step, (jnp.zeros((2, 5)),) * 2, x)[1]

    random = np.random.default_rng(0)
    x, weights = random.standard_normal((length, 2, 3), np.float32), random.standard_normal((9, 20), np.float32) / 2
    assert_same_with_gradients(lstm, plain, x, weights)

"""A feature's change from the usual, against plain loops."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.ops.features import evolution


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=20), st.integers(1, 6))
def test_change_against_plain_loops(values, usual):
    last = len(values) - 1
    lasting = [np.median([values[max(k - 1, 0)], values[k], values[min(k + 1, last)]]) for k in range(last + 1)]
    expected = [lasting[k] - np.mean(lasting[max(k - usual, 0) : k + usual + 1]) for k in range(last + 1)]
    np.testing.assert_allclose(evolution.change(np.array(values), usual), expected, atol=1e-9)

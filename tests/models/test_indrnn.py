"""Channel attention against the paper's equations. The IndRNN blocks are tested in tests/ops/indrnn."""

import numpy as np
from scipy.special import softmax

from seizure_jax.models.indrnn import ChannelAttention


def test_channel_attention():
    random = np.random.default_rng(0)
    x, kernel, bias = random.normal(size=(9, 2, 4)), random.normal(size=(4, 4)), random.normal(size=4)
    y, weights = ChannelAttention().apply({"params": {"Dense_0": {"kernel": kernel, "bias": bias}}}, x)
    for row in range(2):
        expected = np.mean([softmax(x_t @ kernel + bias) for x_t in x[:, row]], axis=0)
        np.testing.assert_allclose(weights[row], expected, atol=1e-5)
        np.testing.assert_allclose(y[:, row], x[:, row] * expected, atol=1e-5)

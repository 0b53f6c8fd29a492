import numpy as np

from seizure_jax.config.schema import TrainConfig
from seizure_jax.training.optimizer import make_optimizer


def test_radam_follows_its_paper_with_the_decay_in_the_gradient():
    """Liu et al. 2020, Algorithm 2: momentum alone for five steps, and then a rectified Adam."""
    optimizer = make_optimizer(
        TrainConfig(epochs=1, batch_size=1, learning_rate=1, optimizer="radam", weight_decay=0.1)
    )
    weights = np.array([1, -2], np.float32)
    state, mean, square = optimizer.init(weights), 0, 0
    for t, gradient in enumerate(np.random.default_rng(0).standard_normal((12, 2), np.float32), start=1):
        update, state = optimizer.update(gradient, state, weights)
        decayed = gradient + 0.1 * weights
        mean, square = 0.9 * mean + 0.1 * decayed, 0.999 * square + 0.001 * decayed**2
        expected, rho = mean / (1 - 0.9**t), 1999 - 2 * t * 0.999**t / (1 - 0.999**t)
        if t > 5:
            expected *= np.sqrt((rho - 4) * (rho - 2) * 1999 / (1995 * 1997 * rho) * (1 - 0.999**t) / square)
        np.testing.assert_allclose(update, expected, rtol=0.02)  # rho is a small difference in float32

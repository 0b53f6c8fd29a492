"""What an epoch draws."""

import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.pipeline.sampler import Sampler
from tests.support.segments import Noise
from tests.support.steps import recipe


def three_sources():
    return Noise([(0, [0] * 30 + [1] * 10), (1, [0] * 100), (2, [0] * 5)])


@pytest.mark.parametrize(
    ("shares", "balances", "expected"),
    [
        ((0.6, 0.4), True, [0.3, 0.3, 0.2, 0.2]),
        ((2, 1, 1), False, [0.375, 0.125, 0.25, 0.25]),
        ((0.6, 0.3, 0.1), True, [0.3, 0.3, 0.3, 0.1]),
    ],
)
def test_each_corpus_gets_its_share(shares, balances, expected):
    dataset, random = three_sources(), np.random.default_rng(0)
    epochs = [
        Sampler(dataset, recipe(redraw_background=balances), shares).draw(np.arange(145), random) for _ in range(400)
    ]
    assert {len(epoch) for epoch in epochs} == {20 if balances else 145}
    drawn = np.concatenate(epochs)
    np.testing.assert_allclose(np.histogram(drawn, [0, 30, 40, 140, 145])[0] / len(drawn), expected, atol=0.02)


def test_more_shares_than_corpora_are_refused():
    with pytest.raises(UserError, match="4 numbers, for 3 corpora"):
        Sampler(three_sources(), recipe(), (1, 1, 1, 1))


def test_mining_moves_a_share_of_the_background_to_the_false_alarms():
    sampler = Sampler(Noise([(0, [0, 0, 0, 0, 1, 1])]), recipe(redraw_background=True, mined_share=0.2))
    random, probabilities = np.random.default_rng(0), np.array([0.9, 0.3, 0, 0, 1, 0])
    drawn = np.concatenate([sampler.draw(np.arange(6), random, probabilities) for _ in range(4000)])
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), [0.175, 0.125, 0.1, 0.1, 0.25, 0.25], atol=0.008)

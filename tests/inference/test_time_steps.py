"""SeizureTransformer's events, from a toy network that gives each sample's value as its log-odds."""

import dataclasses

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage
from scipy.special import expit

import seizure_jax
from seizure_jax.eeg.signals.arrays import open_continuous
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.evaluation.post_processing import PostProcessing
from seizure_jax.inference import trained as trained_module
from seizure_jax.inference.reading import open_reader
from seizure_jax.inference.sliding import Slider
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Classifier


class EachSample(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        return jnp.concatenate([0 * x, self.param("gain", nn.initializers.ones, ()) * x], axis=-1)


@pytest.fixture(scope="module")
def log_odds():
    """Bursts and pauses from one sample to several seconds, with background at both ends."""
    random = np.random.default_rng(0)
    lengths = random.choice([1, 3, 4, 5, 6, 200, 500, 520, 900], 601)
    is_burst = np.pad(np.repeat(np.arange(601) % 2, lengths), 10)
    return np.where(is_burst, 3, 0) + random.uniform(-1, 1, len(is_burst))


def authors_events(log_odds):
    """In samples."""
    kept = ndimage.binary_closing(ndimage.binary_opening(expit(log_odds) > 0.8, np.ones(5)), np.ones(5))
    found = ndimage.find_objects(ndimage.label(kept)[0])
    return np.array([(event.start, event.stop) for (event,) in found if event.stop - event.start >= 2 * 256])


def our_events(log_odds, **changes):
    rule = dataclasses.replace(PostProcessing(**seizure_jax.load_config("seizure_transformer:tusz").detect), **changes)
    variables = {"params": {"network": {"gain": np.ones(1, np.float32)}}}
    trained = TrainedModel(
        Classifier(EachSample()), variables, (0,), "highest", ("no", "yes"), SignalSpec(("C3",)), True, (4,), 1, 1, True
    )
    slider = Slider(trained, 0, rule.open_close_steps, rule.step_seconds)
    trace = slider(open_reader(trained, open_continuous(log_odds[None], 256, ("C3",))), [0]).mean([0])
    assert trace.stop_s[-1] == len(log_odds) / 256
    return 256 * np.array([(event.start_s, event.stop_s) for event in rule.events(trace)])


@pytest.mark.parametrize("large", [0, 10**7], ids=["windows in turn", "windows at once"])
def test_with_a_step_for_each_sample_the_events_are_the_authors(log_odds, monkeypatch, large):
    monkeypatch.setattr(trained_module, "_LARGE", large)
    expected = authors_events(log_odds)
    assert len(expected) > 30
    np.testing.assert_array_equal(our_events(log_odds, step_seconds=0), expected)


def test_the_shipped_steps_move_their_edges_inwards_to_a_quarter_second(log_odds):
    starts, stops = authors_events(log_odds).T
    inwards = 64 * np.c_[np.ceil(starts / 64), np.floor(stops / 64)]
    np.testing.assert_array_equal(our_events(log_odds), inwards[np.diff(inwards)[:, 0] >= 2 * 256])

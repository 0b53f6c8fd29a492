"""What an epoch draws, and the scenes that it draws from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.augment.scenes import Stage, any_copy, stretches
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Segment
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.pipeline.sampler import Draw

CHANNELS = ("FP1-F7", "F7-T7", "T7-P7", "C3", "no such")


class Made(SegmentSet):
    """From (source, labels) for each recording."""

    def __init__(self, recordings):
        rows = [(str(n), source, k, y) for n, (source, labels) in enumerate(recordings) for k, y in enumerate(labels)]
        segments = [Segment(name, name, 2.0 * k, 2.0, label) for name, _, k, label in rows]
        super().__init__("made", "", ("background", "seizure"), SignalSpec(CHANNELS, 64.0), segments, 1.0)
        self.sources = np.array([row[1] for row in rows])
        self.source_names = tuple("abc"[: self.sources.max() + 1])
        self.signals = np.random.default_rng(0).standard_normal((len(rows), 128, len(CHANNELS)), np.float32)

    def signal_of(self, index):
        return self.signals[index]


def three_sources():
    return Made([(0, [0] * 30 + [1] * 10), (1, [0] * 100), (2, [0] * 5)])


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
    epochs = [Draw(dataset, shares, balances).epoch(np.arange(145), random) for _ in range(400)]
    assert {len(epoch) for epoch in epochs} == {20 if balances else 145}
    drawn = np.concatenate(epochs)
    np.testing.assert_allclose(np.histogram(drawn, [0, 30, 40, 140, 145])[0] / len(drawn), expected, atol=0.02)


def test_more_shares_than_corpora_are_refused():
    with pytest.raises(UserError, match="4 numbers, for 3 corpora"):
        Draw(three_sources(), (1, 1, 1, 1))


def test_mining_moves_a_share_of_the_background_to_the_false_alarms():
    draw = Draw(Made([(0, [0, 0, 0, 0, 1, 1])]), balances=True, mined_share=0.2)
    chances = draw.chances(np.arange(6), np.array([0.9, 0.3, 0, 0, 1, 0]))
    np.testing.assert_allclose(chances, [0.175, 0.125, 0.1, 0.1, 0.25, 0.25], atol=1e-5)


def test_a_stretch_ends_at_a_gap_and_with_its_recording():
    dataset = Made([(0, [0] * 6), (0, [1] * 2)])
    del dataset.segments[2]
    assert [each.tolist() for each in stretches(dataset)] == [[0, 1], [2, 3, 4], [5, 6]]


@settings(max_examples=5)
@given(st.integers(0, 5))
def test_no_row_that_a_fold_trains_on_holds_another_parts_signal(held_out):
    recordings = [(0, [0] * 5 + [1] * 4), (0, [1] * 3), (0, [0] * 2), (1, [0] * 8), (1, [0]), (2, [0] * 6)]
    dataset, other = Made(recordings), Made(recordings)
    is_train = np.array([segment.recording != str(held_out) for segment in dataset.segments])
    other.signals[~is_train] = np.roll(other.signals[~is_train], 7, axis=1)
    stage, others = Stage(dataset, 6), Stage(other, 6)
    usable = stage.usable(np.flatnonzero(is_train))
    same = {
        (scene.copy, k): np.array_equal(stage.play(scene)[0], others.play(scene)[0])
        for scene in stage.scenes
        for k in scene.segments[:1]
        if is_train[k]
    }
    assert all(is_same == usable[place] for place, is_same in same.items())
    assert set(same.values()) == {True, False}
    assert usable[any_copy(usable, np.random.default_rng(0)), np.arange(len(is_train))].all()


def test_each_copy_has_every_segment_once_and_in_its_place():
    dataset = Made([(0, [0, 0, 0, 1, 0, 0, 0]), (1, [0] * 9)])
    dataset.signals[3] *= 1e4
    dataset.signals[:7, :, 1] = np.nan
    stage, in_place = Stage(dataset, 20), []
    for copy in range(1, 21):
        assert [k for scene in stage.scenes if scene.copy == copy for k in scene.segments] == list(range(16))
    for scene in stage.scenes:
        windows, own = stage.play(scene)
        assert windows[own].shape == (len(scene.segments), 128, 5)
        assert (np.isnan(windows) == (scene.segments[0] < 7) * np.eye(5, dtype=bool)[1]).all()
        if len(scene.segments) == 7 and scene.segments[0] == 0 and not len(scene.donor):
            in_place.append(np.nanstd(windows[own], axis=(1, 2)).argmax() == 3)
    assert len(in_place) > 2 and np.mean(in_place) > 0.7, "but for an artefact, the loud window is the loudest still"

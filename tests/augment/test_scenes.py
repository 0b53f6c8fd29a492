"""Altered copies of a dataset."""

import collections
import dataclasses

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax.augment.scenes import SceneMixer, consecutive_segments
from seizure_jax.data.folds import FoldPlan
from seizure_jax.digests import digest
from seizure_jax.pipeline.pieces import stored_pieces
from seizure_jax.pipeline.sampler import Fold, Sampler
from tests.support.segments import Noise
from tests.support.steps import recipe


def test_a_stretch_ends_at_a_gap_and_with_its_recording():
    dataset = Noise([(0, [0] * 6), (0, [1] * 2)])
    del dataset.segments[2]
    assert [stretch.tolist() for stretch in consecutive_segments(dataset)] == [[0, 1], [2, 3, 4], [5, 6]]


@settings(max_examples=5)
@given(st.integers(0, 5))
def test_no_example_that_a_fold_trains_on_holds_another_splits_signal(held_out):
    recordings = [(0, [0] * 5 + [1] * 4), (0, [1] * 3), (0, [0] * 2), (1, [0] * 8), (1, [0]), (2, [0] * 6)]
    dataset, other = Noise(recordings), Noise(recordings)
    is_train = np.array([segment.recording != str(held_out) for segment in dataset.segments])
    other.signals[~is_train] = np.roll(other.signals[~is_train], 7, axis=1)
    mixer, others = SceneMixer(dataset, 6), SceneMixer(other, 6)
    usable = mixer.usable(np.flatnonzero(is_train))
    same = {
        (scene.copy, k): np.array_equal(mixer.render(scene)[0], others.render(scene)[0])
        for scene in mixer.scenes
        for k in scene.segments[:1]
        if is_train[k]
    }
    assert all(is_same == usable[place] for place, is_same in same.items())
    assert set(same.values()) == {True, False}
    fold = Fold(FoldPlan(np.flatnonzero(is_train), [], []), 0, 0, 1.0)
    drawn = np.concatenate(Sampler(dataset, recipe(scenes=6), scenes=mixer).epoch(fold, 0))
    assert usable[drawn["copy"], drawn["segment"]].all()
    assert drawn["copy"].any()


def test_each_copy_has_every_segment_once_and_in_its_place():
    dataset = Noise([(0, [0, 0, 0, 1, 0, 0, 0]), (1, [0] * 9)])
    dataset.signals[3] *= 1e4
    dataset.signals[:7, :, 1] = np.nan
    mixer, in_place = SceneMixer(dataset, 20), []
    for copy in range(1, 21):
        assert [k for scene in mixer.scenes if scene.copy == copy for k in scene.segments] == list(range(16))
    for scene in mixer.scenes:
        windows, own = mixer.render(scene)
        assert windows[own].shape == (len(scene.segments), 128, 5)
        assert (np.isnan(windows) == (scene.segments[0] < 7) * np.eye(5, dtype=bool)[1]).all()
        if len(scene.segments) == 7 and scene.segments[0] == 0 and not len(scene.donor):
            in_place.append(np.nanstd(windows[own], axis=(1, 2)).argmax() == 3)
    assert len(in_place) > 2 and np.mean(in_place) > 0.7, "but for an artefact, the loud window is the loudest still"


def test_hard_scenes_leave_the_others_as_they_were_and_take_no_seizure_for_background():
    dataset = Noise([(0, [0] * 5 + [1] * 4), (0, [1] * 3), (1, [0] * 8), (2, [0] * 6)])
    plain, hard = SceneMixer(dataset, 30), SceneMixer(dataset, 30, hard_share=0.5)
    is_hard = [scene.is_confined or scene.has_mimic for scene in hard.scenes]
    assert 0.4 < np.mean(is_hard) < 0.6
    for before, after, differs in zip(plain.scenes, hard.scenes, is_hard, strict=True):
        windows = hard.render(after)[0]
        assert np.isfinite(windows).all()
        assert np.array_equal(plain.render(before)[0], windows) != differs
        assert not (after.is_confined and dataset.labels[after.donor].any())


def test_pieces_that_share_a_name_in_the_cache_share_their_signal():
    """Renaming a corpus's folder changes the order of its recordings, and with it the donors, but no fingerprint."""
    recordings = [(0, [0] * 4 + [1] * 2), (1, [0] * 6), (1, [0] * 6)]
    dataset, renamed = Noise(recordings), Noise(recordings)
    renamed.segments[6:12] = [dataclasses.replace(segment, recording="9") for segment in renamed.segments[6:12]]
    signals = collections.defaultdict(set)
    for each in (dataset, renamed):
        each.segments[:6] = [dataclasses.replace(segment, split="dev") for segment in each.segments[:6]]  # own pieces
        for piece in stored_pieces(each, True, SceneMixer(each, 12), 12):
            signals[digest(piece.content())].add(b"".join(windows.signals.tobytes() for windows in piece.read()))
    assert {len(versions) for versions in signals.values()} == {1}

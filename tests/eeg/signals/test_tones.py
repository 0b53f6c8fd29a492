"""A steady tone is taken out, and what evolves or stops is left."""

import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.eeg.signals import tones
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource

RATE, NAMES = 128, ("F3", "F4", "C3", "C4")
GAINS = np.array([[1.0], [-0.8], [0.6], [1.2]])


def reader_of(values, remove=True, channels=NAMES):
    spec = SignalSpec(channels, RATE, highpass_hz=0.5, missing_channels="absent", remove_tones=remove)
    return SignalReader(ArraySource(values, RATE, NAMES[: len(values)]), spec)


def read(reader):
    (span,) = reader.file.spans
    return reader.read(span, 0, reader.length(span))


def background(seconds):
    return np.random.default_rng(0).normal(0, 5, (4, seconds * RATE)), np.arange(seconds * RATE) / RATE


def steady(t):
    return 50 * np.sin(2 * np.pi * 5.03 * t + 1)


def wandering(t):
    phase = 2 * np.pi * 5 * t + 4 * np.sin(2 * np.pi * t / 40)  # by 0.1 Hz
    return 50 * np.sin(phase) + 15 * np.sin(2 * phase + 1) + 8 * np.sin(3 * phase)


@pytest.mark.parametrize(("tone", "seconds"), [(steady, 6), (steady, 20), (steady, 300), (wandering, 120)])
@pytest.mark.parametrize("count", [1, 4])
def test_a_tone_is_taken_out_and_named(tone, seconds, count):
    eeg, t = background(seconds)
    added = (GAINS * tone(t))[:count]
    reader = reader_of(eeg[:count] + added, channels=NAMES[:count])
    left = read(reader) - read(reader_of(eeg[:count], False, NAMES[:count]))
    assert left.std() < 0.05 * added.std()
    assert reader.doubts() == ["A steady tone at 5.0 Hz was removed."]


@pytest.mark.parametrize(
    "rhythm",
    [
        lambda t: 0 * t,
        lambda t: 100 * np.sin(2 * np.pi * (7 * t - t**2 / 30)),  # from 7 to 3 Hz
        lambda t: steady(t) * (t < 20),
    ],
)
def test_what_evolves_or_stops_is_left(rhythm):
    eeg, t = background(60)
    reader = reader_of(eeg + GAINS * rhythm(t))
    np.testing.assert_array_equal(read(reader), read(reader_of(eeg + GAINS * rhythm(t), False)))
    assert reader.doubts() == []


def test_flat_and_absent_channels():
    eeg, t = background(30)
    values = eeg + GAINS * steady(t)
    values[1] = 20_000
    cleaned = read(reader_of(values[:3]))
    assert (np.isnan(cleaned) == [False, False, False, True]).all()
    assert (np.abs(cleaned[:, 1]).max() < 1e-6, cleaned[:, [0, 2]].std() < 5.5) == (True, True)
    flat = reader_of(0 * eeg + 20_000)
    assert (np.abs(read(flat)).max() < 1e-6, "tone" in " ".join(flat.doubts())) == (True, False)


def test_each_block_has_its_own_tones_and_a_piece_equals_that_part_of_the_whole(monkeypatch):
    monkeypatch.setattr(tones, "LONGEST_BLOCK_S", 40)
    eeg, t = background(90)
    values = eeg + GAINS * (steady(t) * (t < 30) + steady(2 * t) * (t >= 60))
    whole, reader = read(reader_of(values)), reader_of(values)
    assert whole.std() < 5.5
    for start, stop in ((8000, 11520), (3839, 3841), (0, 10), (3000, 9000)):
        np.testing.assert_array_equal(reader.read(reader.file.spans[0], start, stop), whole[start:stop])
    assert reader.doubts() == ["Steady tones at 5.0, 10.0 Hz were removed."]


def test_it_needs_a_high_pass():
    with pytest.raises(UserError, match="needs a high-pass"):
        SignalSpec(NAMES, RATE, remove_tones=True)

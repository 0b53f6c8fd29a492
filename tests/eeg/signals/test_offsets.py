"""Large offsets and drift are removed or warned of, where a run has no high-pass."""

import numpy as np
import pytest

import seizure_jax
from seizure_jax.eeg.signals.offsets import levelled
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource
from seizure_jax.jobs.build import open_dataset
from tests.support.recordings import Signal, sine, write_edf


def reader_of(added):
    eeg = np.random.default_rng(0).normal(0, 20, 600 * 64)
    return SignalReader(
        ArraySource((eeg + added(np.arange(600 * 64) / 64))[None], 64, ["CZ"]), SignalSpec(("CZ",), 64)
    ), eeg


@pytest.mark.parametrize(
    ("added", "said", "removed"),
    [
        (lambda t: 20 + 900 * (t > 64) * (t < 70) + 300 * np.sin(t * 6), "", False),
        (lambda t: -20_000 + 0 * t, "has offsets of up to 2000", True),
        (lambda t: 5 * t - 1500, "drifts over", True),
        (lambda t: 200 * np.sin(t / 5), "drifts over", True),
        (lambda t: 500 * np.sin(t * 0.8), "offset from zero", False),
        (lambda t: 70 + 0 * t, "offset from zero for 600 s in CZ", False),
        (lambda t: 2000 * (t >= 540), "offset from zero for 60 s in CZ", False),
    ],
)
def test_an_offset_is_removed_or_warned_of_and_an_ordinary_signal_left_alone(added, said, removed):
    reader, eeg = reader_of(added)
    chosen = levelled(reader)
    read = chosen.read(reader.file.spans[0], 0, len(eeg))[:, 0]
    assert (chosen is not reader, len(chosen.doubts())) == (removed, bool(said))
    assert said in "".join(chosen.doubts())
    assert ((read - eeg).std() < 2 and abs(read.mean()) < 1) == removed


def test_training_segments_alone_show_an_offset():
    reader, _ = reader_of(lambda t: 2000 + 0 * t)
    reader.read_segments([(100, 4), (400, 4)])
    assert reader.quality.findings()[0].startswith("offset from zero for 8 s in CZ")


@pytest.mark.parametrize("highpass_hz", [0, 0.5])
def test_a_dataset_with_offsets_and_no_high_pass_is_warned_of(tmp_path, caplog, highpass_hz):
    for name, offset in (("level", 0), ("raised", 500)):
        write_edf(tmp_path / f"{name}.edf", [Signal("CZ", sine(9, 40) + offset)], notes=[(8, 12, b"seizure")])
    keys = {"source": str(tmp_path), "channels": "CZ", "segment_seconds": 4, "highpass_hz": highpass_hz}
    open_dataset(seizure_jax.load_config("adindrnn:recordings", {f"data.{k}": v for k, v in keys.items()}))
    warned = [message for message in caplog.messages if "highpass_hz" in message]
    assert [("raised" in each, "level" in each) for each in warned] == ([] if highpass_hz else [(True, False)])

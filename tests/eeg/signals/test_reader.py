"""An ordinary file gives the same microvolts as a clean one."""

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.eeg.montage import derive
from seizure_jax.eeg.signals.edf import EdfFile
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from tests.support.recordings import ELECTRODES, Signal, noise, read_all, sine, write_edf

FP1, F7, T7 = sine(5, 8), sine(9, 8, size=30), sine(2, 8, size=20)
STEP_UV = 0.05  # a little over the files' resolution


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [
        *((unit, 1) for unit in (b"uV", b"UV", b"uv", b" uV", b"[uV]", b"uVolt", b"microV", b"\xb5V", b"\x83\xcaV")),
        *((sign.encode() + b"V", 1) for sign in ("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")),
        *((b"mV", 1e3), (b"mv", 1e3), (b"V", 1e6), (b"Volts", 1e6), (b"nV", 1e-3)),
    ],
)
def test_units_in_any_spelling(tmp_path, unit, microvolts):
    signal = Signal("FP1-F7", FP1 / microvolts, unit=unit, limit=round(1000 / microvolts, 6))
    path = write_edf(tmp_path / "a.edf", [signal])
    np.testing.assert_allclose(read_all(path, ["FP1-F7"])[:, 0], FP1, atol=STEP_UV)


@pytest.mark.parametrize("unit", [b"", b"mmHg"])
def test_an_unknown_unit_is_refused_until_it_is_named(tmp_path, unit):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1-F7", FP1 / 1000, unit=unit, limit=1)])
    with pytest.raises(UserError, match=r"a\.edf: FP1-F7 has .*--unit uV"):
        read_all(path, ["FP1-F7"])
    np.testing.assert_allclose(read_all(path, ["FP1-F7"], unit="mV")[:, 0], FP1, atol=STEP_UV)


def test_a_named_unit_does_not_overrule_a_stated_one(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1-F7", FP1)])
    np.testing.assert_allclose(read_all(path, ["FP1-F7"], unit="mV")[:, 0], FP1, atol=STEP_UV)


@pytest.mark.parametrize(
    "signals",
    [
        {"F7-T7": F7 - T7, "FP1-F7": FP1 - F7},
        {"fp1-f7": FP1 - F7, "  f7 - t3 ": F7 - T7},
        {"EEG Fp1-F7": FP1 - F7, "EEG F7-T3": F7 - T7},
        {"F7-FP1": F7 - FP1, "T3-F7": T7 - F7},
        {"EEG FP1-REF": FP1, "EEG F7-REF": F7, "EEG T3-REF": T7},
        {"EEG T3-LE": T7, "EEG F7-LE": F7, "EEG FP1-LE": FP1},
        {"Fp1.": FP1, "F7..": F7, "T7..": T7},
        {"Fp1-Avg": FP1, "F7-Avg": F7, "T3-Avg": T7},
        {"POL Fp1": FP1, "POL F7": F7, "POL T3": T7},
        {"FP1-CS2": FP1, "F7-CS2": F7, "T7-CS2": T7, "-": 0 * T7, ".": 0 * T7},
        {"FP1-T7": FP1 - T7, "F7-T7": F7 - T7},
    ],
    ids=" ".join,
)
def test_labels_and_montages(tmp_path, signals):
    path = write_edf(tmp_path / "a.edf", [Signal(label, values) for label, values in signals.items()])
    np.testing.assert_allclose(read_all(path, ["FP1-F7", "F7-T7"]).T, [FP1 - F7, F7 - T7], atol=STEP_UV)


def test_a_doubled_label_means_the_first(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("T8-P8", FP1), Signal("T8-P8", F7)])
    np.testing.assert_allclose(read_all(path, ["T8-P8"])[:, 0], FP1, atol=STEP_UV)


def test_electrodes_on_different_references_make_no_pair(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1-A1", FP1), Signal("F7-A2", F7)])
    with pytest.raises(UserError, match=r"a\.edf has no FP1-F7, CZ-PZ, nor .* It holds: FP1-A1, F7-A2"):
        read_all(path, ["FP1-F7", "CZ-PZ"])


@given(st.permutations(ELECTRODES), st.lists(st.integers(0, 99), min_size=18, max_size=18))
def test_any_pair_follows_from_any_tree_of_pairs(order, choices):
    potential = dict(zip(ELECTRODES, np.random.default_rng(0).normal(size=19), strict=True))
    pairs = [(order[k + 1], order[c % (k + 1)])[:: 1 if c % 2 else -1] for k, c in enumerate(choices)]
    weights = derive([f"{a}-{b}" for a, b in pairs], ["FP1-O2"], False, "")
    assert weights @ [potential[a] - potential[b] for a, b in pairs] == pytest.approx(
        potential["FP1"] - potential["O2"]
    )


def test_the_common_average_takes_scalp_electrodes_only(tmp_path):
    signals = noise([f"EEG {name}-REF" for name in (*ELECTRODES, "EKG1", "A1")], 2)
    expected = signals[0].values - np.mean([signal.values for signal in signals[:19]], axis=0)
    read = read_all(write_edf(tmp_path / "a.edf", signals), ["FP1"], common_average=True)
    np.testing.assert_allclose(read[:, 0], expected, atol=STEP_UV)


@pytest.mark.parametrize(("rate", "record_s"), [(200, 1), (250, 0.1), (256, 4), (400, 0.5), (512, 0.25), (1000, 2)])
@pytest.mark.parametrize("bdf", [False, True])
def test_any_rate_and_record_length(tmp_path, rate, record_s, bdf):
    signal = Signal("FP1-F7", sine(5, 8, rate) + 300, rate)
    path = write_edf(tmp_path / "Zoë's night 1" / "é.EDF", [signal], record_s=record_s, bdf=bdf)
    read = read_all(path, ["FP1-F7"])[:, 0]
    assert len(read) == 8 * 256
    np.testing.assert_allclose(read[64:-64], FP1[64:-64] + 300, atol=0.2)


def test_a_fast_ecg_leaves_the_eeg_at_its_own_rate(tmp_path):
    (eeg,) = noise(["FP1-F7"], 8)
    path = write_edf(tmp_path / "a.edf", [*noise(["ECG"], 8, 1024), eeg])
    np.testing.assert_allclose(read_all(path, ["FP1-F7"])[:, 0], eeg.values, atol=STEP_UV)


def test_a_pair_of_electrodes_at_two_rates(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1", sine(5, 8, 512), 512), Signal("F7", F7)])
    np.testing.assert_allclose(read_all(path, ["FP1-F7"])[64:-64, 0], (FP1 - F7)[64:-64], atol=0.2)


def test_notches_and_mean_removal(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1-F7", FP1 + sine(50, 8) + sine(60, 8) + 200)])
    read = read_all(path, ["FP1-F7"], notch_hz=(50, 60), remove_mean=True)[:, 0]
    np.testing.assert_allclose(read[256:-256], FP1[256:-256], atol=1)


@settings(max_examples=25)
@given(st.integers(0, 2400), st.integers(1, 100))
def test_a_piece_equals_that_part_of_the_whole(shared, start, length):
    path = write_edf(shared / "pieces.edf", noise(["FP1", "F7"], 10, 400))
    reader = SignalReader(EdfFile(path), SignalSpec(("FP1-F7",), 250, notch_hz=(50,), remove_mean=True))
    (span,) = reader.file.spans
    piece, whole = reader.read(span, start, start + length), reader.read(span, 0, 2500)
    np.testing.assert_allclose(piece, whole[start : start + length], atol=1e-4)


def test_gaps_keep_true_times_and_later_annotations(tmp_path):
    onsets = [0, 1, 2, 3, 100, 101, 102, 103]
    file = EdfFile(write_edf(tmp_path / "a.edf", [Signal("FP1-F7", F7)], onsets=onsets, notes=[(101, 2, b"seizure")]))
    assert [(span.start_s, span.stop_s) for span in file.spans] == [(0, 4), (100, 104)]
    assert [(note.onset_s, note.duration_s) for note in file.notes()] == [(101, 2)]
    (piece,) = SignalReader(file, SignalSpec(("FP1-F7",), 256)).read_segments([(101, 2)])
    np.testing.assert_allclose(piece[:, 0], F7[5 * 256 : 7 * 256], atol=STEP_UV)


def test_samples_beyond_the_stated_range_are_not_clipped(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1-F7", FP1, limit=3276.7)])
    content = path.read_bytes().replace(b"-3276.7 3276.7  -32767  32767   ", b"-10     10      -100    100     ")
    assert content != path.read_bytes()
    path.write_bytes(content)
    np.testing.assert_allclose(read_all(path, ["FP1-F7"])[:, 0], FP1, atol=0.06)


def test_flat_and_saturated_stretches_are_reported(tmp_path):
    flat, saturated = FP1.copy(), F7.copy()
    flat[256:1024], saturated[1280:1792] = 7, 5000
    file = EdfFile(write_edf(tmp_path / "a.edf", [Signal("FP1", flat), Signal("F7", saturated)]))
    reader = SignalReader(file, SignalSpec(("FP1-F7",), 256))
    assert np.isfinite(reader.read(file.spans[0], 0, 2048)).all()
    assert reader.quality.findings() == ["flat for 3 s in FP1", "saturated for 2 s in F7"]


def test_the_samples_of_three_libraries_read_as_edfio_reads_them(data):
    compared = 0
    for path in sorted((data / "edf_samples").glob("*/*.[eb]df")):
        file = EdfFile(path)
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        assert [n.onset_s for n in sorted(file.notes(), key=lambda n: n.onset_s)] == pytest.approx(
            [annotation.onset for annotation in theirs.annotations]
        ), path
        ours = [index for index, signal in enumerate(file.header.signals) if not signal.is_annotations]
        for index, signal in list(zip(ours, theirs.signals, strict=True))[:3]:
            np.testing.assert_array_equal(file.read_stored([index], 0, file.header.records)[0], signal.digital)
            compared += 1
    assert compared > 30


def test_a_real_clip_reads_as_mne_reads_it(data):
    path = data / "chbmit_clips/chb12/chb12_08_ictal1.edf"
    theirs = mne.io.read_raw_edf(path, include=["FP1-F7"], verbose="error").get_data(units="uV")
    np.testing.assert_allclose(read_all(path, ["FP1-F7"]).T, theirs, atol=1e-3)

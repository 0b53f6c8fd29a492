"""A recording is the same recording in every format, and as an MNE object or an array."""

import datetime
import importlib.util

import mne
import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.eeg.signals.formats import find_recordings, open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource, Note
from tests.support.formats import START, STEP_UV, WRITERS, raw_of, save
from tests.support.recordings import read_all, write

NAMES = ["FP1", "F7", "FZ", "CZ"]
SAMPLES = np.random.default_rng(0).integers(-900, 900, (4, 8 * 256)) * STEP_UV
PAIRS, EXPECTED = ["FP1-F7", "FZ-CZ"], (SAMPLES[::2] - SAMPLES[1::2]).T


def raw(notes=((2, 3, "seizure"),), **options):
    return raw_of(SAMPLES, NAMES, notes=notes, **options)


def spans(source):
    return [(span.start_s, span.stop_s) for span in source.spans]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_samples_notes_and_start(tmp_path, name, capsys):
    path = save(tmp_path, name, raw())
    source = open_recording(path)
    np.testing.assert_allclose(read_all(source, PAIRS), EXPECTED, atol=0.001)
    marks = {"NIHON.EEG": [Note(2, 0, "seizure onset"), Note(5, 0, "seizure end")], "nicolet.data": []}
    assert source.notes() == marks.get(name, [Note(2, 3, "seizure")])
    assert (spans(source), source.warning) == ([(0, 8)], None)
    assert source.start == (None if name.endswith(".set") else START)
    assert (set(source.files), find_recordings(tmp_path)) == (set(tmp_path.iterdir()), [path])
    assert {open_recording(file).path for file in source.files} == {path}
    assert "1970" not in capsys.readouterr().out


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("content", [b"", b"<html>Sign in</html>", b"EEG-1100C V01.00" + bytes(range(256)) * 8])
def test_a_damaged_file_of_any_format_is_named(tmp_path, name, content):
    path = save(tmp_path, name, raw())
    (path.with_suffix(".head") if name.endswith(".data") else path).write_bytes(content)
    assert find_recordings(tmp_path) == [path]
    with pytest.raises(UserError, match=rf"{name} is (damaged|not an EDF)"):
        open_recording(path)


@pytest.mark.parametrize(("name", "suffix"), [("vision.vhdr", ".eeg"), ("pair.set", ".fdt"), ("persyst.lay", ".dat")])
def test_samples_that_are_cut_short_missing_or_unfetched(tmp_path, name, suffix):
    path = save(tmp_path, name, raw([(6, 1, "seizure")]))
    samples = path.with_suffix(suffix)
    samples.write_bytes(samples.read_bytes()[: samples.stat().st_size // 2])
    if name == "pair.set":  # the only one of these whose header gives its length
        with pytest.raises(UserError, match=r"pair\.set is cut short"):
            open_recording(path)
    else:
        assert "Omitted 1 annotation" in open_recording(path).warning
    samples.unlink()
    with pytest.raises(UserError, match=f"{name} lacks one of the files that"):
        open_recording(path)
    samples.symlink_to("../.git/annex/objects/absent")
    with pytest.raises(UserError, match=f"{samples.name} is a git-annex link"):
        open_recording(path)


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a_raw.fif", "a.set"])
def test_an_unfetched_recording_is_found_and_named(tmp_path, name):
    (tmp_path / name).symlink_to(f"../../.git/annex/objects/{name}")
    (path,) = find_recordings(tmp_path)
    with pytest.raises(UserError, match=r"is a git-annex link .* `datalad get`"):
        open_recording(path)


def test_a_stub_of_a_brainvision_header_is_named_as_damaged(tmp_path):
    path = write(tmp_path / "a.vhdr", "Brain Vision Data Exchange Header File Version 1.0\n" + "; a stub\n" * 40)
    with pytest.raises(UserError, match=r"a\.vhdr is damaged"):
        open_recording(path)


@pytest.mark.parametrize(("name", "lost"), [("vision.vhdr", ".vmrk"), ("NIHON.EEG", ".LOG"), ("NIHON.EEG", ".21E")])
def test_lost_annotations_or_channel_names_are_warned_of(tmp_path, name, lost):
    path = save(tmp_path, name, raw())
    path.with_suffix(lost).unlink()
    assert "was not read whole" in open_recording(path).warning


def test_a_nihon_kohden_log_in_latin_1_and_a_persyst_file_with_a_pause(tmp_path):
    assert open_recording(save(tmp_path, "NIHON.EEG", raw([(2, 0, "début")]))).notes() == [Note(2, 0, "début")]
    path = save(tmp_path, "persyst.lay", raw())
    layout = path.read_text()
    assert open_recording(write(path, layout + "[SampleTimes]\n0=100.0\n1024=104.0\n")).warning is None
    assert "has pauses" in open_recording(write(path, layout + "[SampleTimes]\n0=100.0\n1024=900.0\n")).warning


def test_other_files_with_the_same_suffixes_are_no_recordings(tmp_path):
    for name in ("notes.txt", "table.dat", "x.eeg", "x.data", "x.raw", "x.con", "x.mat", "x-epo.fif", "x_ica.fif"):
        write(tmp_path / name, "onset,duration\n")
    for name in ("night.mff/signal1.bin", "night.mff/inner.dat", "night.mff/more/a.edf", "b.edf/readme"):
        write(tmp_path / name, "x")
    assert find_recordings(tmp_path) == [tmp_path / "night.mff"]
    with pytest.raises(UserError, match=r"x\.eeg is no recording in a known format: .* header file is missing"):
        open_recording(tmp_path / "x.eeg")
    with pytest.raises(UserError, match=r"night\.mff is"):
        open_recording(tmp_path / "night.mff")


@pytest.mark.skipif(importlib.util.find_spec("antio") is not None, reason="needs a reader that is not installed")
def test_a_reader_that_needs_another_package_names_it(tmp_path):
    with pytest.raises(UserError, match=r"a\.cnt .*ANT Neuro.* one more package: .*antio"):
        open_recording(write(tmp_path / "a.cnt", "RIFF" + "\0" * 900))


@pytest.mark.parametrize(
    ("name", "naming"), [("a_raw.fif", "neuromag"), ("a_raw.fif.gz", "neuromag"), ("sub-1_eeg.fif", "bids")]
)
def test_a_fif_in_several_parts_is_one_recording(tmp_path, name, naming):
    long = np.tile(SAMPLES, 40)
    raw_of(long, NAMES).save(tmp_path / name, split_size=1_600_000, split_naming=naming, verbose="error")
    (path,) = find_recordings(tmp_path)
    source = open_recording(path)
    assert len(source.files) == len(list(tmp_path.iterdir())) > 1
    assert (spans(source), source.raw.preload) == ([(0, 320)], False)
    np.testing.assert_allclose(read_all(source, ["CZ"])[:, 0], long[3], atol=0.001)
    source.files[-1].unlink()
    with pytest.raises(UserError, match=path.name):
        open_recording(path)


def test_numbered_fifs_that_are_not_parts_are_each_found(tmp_path):
    for name in ("night.fif", "night-1.fif"):
        raw().save(tmp_path / name, verbose="error")
    assert len(find_recordings(tmp_path)) == 2


@pytest.mark.parametrize("dated", [True, False])
def test_a_cropped_raw_counts_from_its_first_sample_and_is_streamed(tmp_path, dated):
    whole = raw(first_samp=512)
    path = save(tmp_path, "a_raw.fif", whole if dated else whole.set_meas_date(None))
    cropped = mne.io.read_raw_fif(path, verbose="error").crop(1)
    source = open_recording(cropped)
    np.testing.assert_allclose(read_all(source, PAIRS), EXPECTED[256:], atol=0.001)
    assert (source.notes(), spans(source), cropped.preload) == ([Note(1, 3, "seizure")], [(0, 7)], False)
    assert source.start == (START + datetime.timedelta(seconds=3) if dated else None)


def test_gaps_and_splices_part_a_raw():
    notes = [(0, 1, "BAD_ACQ_SKIP"), (2, 0, "EDGE boundary"), (2, 0, "BAD boundary"), (3, 1, "BAD_ACQ_SKIP")]
    notes += [(5 - 0.5 / 256, 2, "boundary"), (6, 1 / 256, "New Segment/"), (6.5, 1, "BAD_muscle")]
    source = open_recording(raw(notes))
    assert spans(source) == [(1, 2), (2, 3), (4, 5), (5, 6), (6, 8)]
    assert [note.text for note in source.notes()] == ["BAD_muscle"]
    (piece,) = SignalReader(source, SignalSpec(tuple(PAIRS), 256)).read_segments([(5, 1)])
    np.testing.assert_allclose(piece, EXPECTED[5 * 256 : 6 * 256], atol=0.001)


def test_channels_of_other_types():
    assert open_recording(raw(types=["eog", "ecg", "stim", "seeg"])).labels == ["FP1", "", "", "CZ"]
    with pytest.raises(UserError, match="the Raw: FP1 has no unit"):
        read_all(raw(types="misc"), PAIRS)
    np.testing.assert_allclose(read_all(raw(types="misc"), PAIRS, unit="V"), EXPECTED, atol=0.001)


def test_a_bad_channel_is_used_only_where_it_must_be():
    marked = raw()
    marked.info["bads"] = ["CZ"]
    averaged = read_all(marked, ["FP1"], common_average=True)[:, 0]
    np.testing.assert_allclose(averaged, SAMPLES[0] - SAMPLES[:3].mean(axis=0), atol=0.001)
    assert np.isnan(read_all(marked, PAIRS, missing_channels="absent")).all(axis=0).tolist() == [False, True]
    reader = SignalReader(open_recording(marked), SignalSpec(tuple(PAIRS), 256))
    np.testing.assert_allclose(reader.read(reader.file.spans[0], 0, 2048), EXPECTED, atol=0.001)
    assert reader.doubts() == ["The model needs CZ, which the recording marks as bad."]


def test_an_array_and_samples_that_are_not_numbers():
    np.testing.assert_allclose(read_all(ArraySource(SAMPLES, 256, NAMES), PAIRS), EXPECTED, atol=0.001)
    holed = SAMPLES.copy()
    holed[1, 300:600] = np.nan
    reader = SignalReader(ArraySource(holed, 256, NAMES), SignalSpec(tuple(PAIRS), 128))
    assert np.isfinite(reader.read(reader.file.spans[0], 0, 1024)).all()
    assert (reader.quality.findings(), np.isnan(holed).sum()) == (["not a number, and read as 0, for 2 s in F7"], 300)
    with pytest.raises(UserError, match=r"4 channels by times; got the shape \(2048, 4\)"):
        ArraySource(SAMPLES.T, 256, NAMES)
    with pytest.raises(UserError, match=r"a path or an mne\.Raw; got ndarray"):
        open_recording(SAMPLES)

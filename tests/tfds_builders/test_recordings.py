"""A user's own folder."""

import re
import unicodedata
from pathlib import Path

import pytest
import tensorflow_datasets as tfds

from seizure_jax.data.dataset import Dataset
from tests.support.building import built, seizure_starts
from tests.support.recordings import noise, write, write_edf

SIGNALS = noise(["EEG Fp1-Ref", "EEG F7-Ref"], 20)
CHANNELS = {"channels": "FP1-F7"}


def test_every_form_of_annotation_in_one_folder(tmp_path):
    root = tmp_path / "export 2024"
    for name in ("ann/a.edf", "ann/b.EDF", "bob/c.edf", "bob/e.edf", "bob/free.edf"):
        write_edf(root / name, SIGNALS)
    write_edf(root / "bob/d.bdf", SIGNALS, bdf=True, notes=[(12, 3, b"Seizure")])
    write(root / "ann/a_events.tsv", "onset\tduration\teventType\n0\t3\tsz\n")
    write(root / "ann/b.csv_bi", "channel,start_time,stop_time,label,confidence\nTERM,4,7,seiz,1\n")
    write(root / "bob/c.tse", "version = tse_v1.0.0\n0 8 bckg 1\n8 11 fnsz 1\n11 20 bckg 1\n")
    write(root / "labels.csv", "File;Start;End\ne.edf;0:00:16;0:00:19\nfree.edf;;\n", "utf-16")
    for stray in (".DS_Store", "ann/._a.edf", "__MACOSX/ann/a.edf", "~$labels.csv"):
        write(root / stray, "\x00\x05\x16\x07")
    dataset = built("recordings", tmp_path, **CHANNELS)
    assert seizure_starts(dataset) == [
        *(("ann", "ann/a", 0), ("ann", "ann/b", 4)),
        *(("bob", "bob/c", 8), ("bob", "bob/d", 12), ("bob", "bob/e", 16)),
    ]
    assert (len(dataset.segments), dataset.skipped) == (30, [])


def test_bids(tmp_path):
    for subject in ("sub-01", "sub-02"):
        stem = tmp_path / subject / "ses-1/eeg" / f"{subject}_ses-1_run-0"
        write_edf(f"{stem}_eeg.edf", SIGNALS)
        write(stem.with_name(f"{stem.name}_events.tsv"), "onset\tduration\teventType\n5\t2\tsz\n")
        write(stem.with_name(f"{stem.name}_channels.tsv"), "name\ttype\nFp1\tEEG\n")
    write(tmp_path / "participants.tsv", "participant_id\nsub-01\n")
    found = seizure_starts(built("recordings", tmp_path, **CHANNELS))
    assert [(patient, start_s) for patient, _, start_s in found] == [("sub-01", 4), ("sub-02", 4)]


def test_a_spreadsheet_names_patients_and_files_with_accents(tmp_path):
    write_edf(tmp_path / unicodedata.normalize("NFD", "Zoë nuit.edf"), SIGNALS)
    write(tmp_path / "s.csv", "patient,file,start,duration\nP7,C:\\EEG\\Zoë nuit.edf,9,2\n", "cp1252")
    assert [(p, start_s) for p, _, start_s in seizure_starts(built("recordings", tmp_path, **CHANNELS))] == [("p7", 8)]


def test_no_annotation_is_never_silently_seizure_free(tmp_path, caplog):
    write_edf(tmp_path / "a.edf", SIGNALS, notes=[(12, 3, b"seizure")])
    write_edf(tmp_path / "b.edf", SIGNALS)
    assert {segment.recording for segment in built("recordings", tmp_path, **CHANNELS).segments} == {"a"}
    assert "b: nothing says where its seizures are" in caplog.text
    assert len(built("recordings", tmp_path, unannotated="background", **CHANNELS).segments) == 10


def test_no_segment_crosses_a_gap(tmp_path):
    write_edf(tmp_path / "a.edf", SIGNALS, onsets=[*range(10), *range(100, 110)], notes=[(105, 2, b"seizure")])
    segments = built("recordings", tmp_path, **CHANNELS).segments
    assert [(segment.start_s, segment.label) for segment in segments] == [(0, 0), (4, 0), (100, 0), (104, 1)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x/a.edf,1,2\nc.edf,1,2", r"s\.csv, line 3 lists it, but the file is absent"),
        ("x/a.edf,15,25", r"s\.csv, line 2: the event at 15 to 25 s lies past the end of .*a\.edf"),
        ("a.edf,1,2", r"s\.csv, line 2 could mean any of x/a, y/a"),
        ("y/a.edf,1,2", r"line 2 and .*a\.tse disagree"),
        ("x/a.edf,5,5", r"line 2: the seizure at 5 s has no length"),
    ],
)
def test_labels_that_cannot_be_right_leave_their_recording_out(tmp_path, rows, message):
    write_edf(tmp_path / "x/a.edf", SIGNALS)
    write_edf(tmp_path / "y/a.edf", SIGNALS)
    write(tmp_path / "y/a.tse", "0 20 bckg 1\n")
    write(tmp_path / "s.csv", f"file,start,end\n{rows}\n")
    write_edf(tmp_path / "z/b.edf", SIGNALS, notes=[(12, 3, b"seizure")])
    dataset = built("recordings", tmp_path, **CHANNELS)
    assert any(re.search(message, skipped.reason) for skipped in dataset.skipped)
    assert ("z", "z/b", 12) in seizure_starts(dataset)
    assert not {skipped.recording for skipped in dataset.skipped} & {each.recording for each in dataset.segments}


def test_a_builder_made_as_tfds_build_makes_it_gives_the_same_dataset(tmp_path):
    write_edf(tmp_path / "eeg/a.edf", SIGNALS, notes=[(12, 3, b"seizure")])
    builder_class = tfds.core.community.builder_cls_from_module("tfds_builders.recordings.recordings_dataset_builder")
    config = builder_class.builder_config_cls(data={"channels": ["FP1-F7"], "background_ratio": 0})

    def prepared():
        builder = builder_class(config=config, data_dir=tmp_path / "built")
        assert builder.info.name == "recordings"
        builder.download_and_prepare(download_config=tfds.download.DownloadConfig(manual_dir=tmp_path / "eeg"))
        assert builder.as_data_source(split="train")[0]["signal"].shape == (1024, 1)
        return Dataset(Path(builder.data_dir))

    assert prepared().fingerprint == built("recordings", tmp_path / "eeg", **CHANNELS).fingerprint
    write(tmp_path / "eeg/s.csv", "file,start,end\na,1,2\n")
    assert seizure_starts(prepared()) == [("", "a", 0)]

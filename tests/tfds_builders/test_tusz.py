"""On made-up trees in both layouts: we have none of TUSZ's signal."""

import shutil

import numpy as np
import pytest

import seizure_jax
from seizure_jax.data.dataset import Dataset
from tests.support.recordings import ELECTRODES, Signal, sine, write, write_edf
from tests.support.runs import rows

OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
FILES = (  # split, patient, rate, reference, seizure type, electrodes missing
    ("train", "aaaaaaaa", 250, "REF", "fnsz", ()),
    ("train", "aaaaaaab", 256, "LE", "gnsz", ()),
    ("train", "aaaaaaac", 400, "REF", "cpsz", ()),
    ("train", "aaaaaaad", 250, "REF", "fnsz", ("FZ", "PZ")),
    ("dev", "aaaaaaae", 512, "LE", "absz", ()),
    ("dev", "aaaaaaaf", 250, "REF", "spsz", ()),
    ("eval", "aaaaaaag", 1000, "REF", "tcsz", ()),
)


def make_tree(root, version):
    for split, patient, rate, reference, kind, missing in FILES:
        if version == 1 and split == "eval":
            continue
        montage, stem = "01_tcp_ar" if reference == "REF" else "02_tcp_le", f"{patient}_s001_t000"
        inner = f"{montage}/000/{patient}/s001_2003_07_21" if version == 1 else f"{patient}/s001_2003/{montage}"
        folder = root / "edf" / (split if version == 2 else split.replace("dev", "dev_test")) / inner
        rhythm = sine(3, 100, rate, 190) * (np.arange(100 * rate) >= 50 * rate)
        common = sine(11, 100, rate) + sine(60, 100, rate)
        signals = [
            Signal(f"EEG {OLD_NAMES.get(name, name)}-{reference}", common + rhythm * (name == "F7"), rate)
            for name in ELECTRODES
            if name not in missing
        ]
        write_edf(
            folder / f"{stem}.edf", [*signals, Signal("EEG EKG1-REF", sine(1, 100, rate, 900), rate)], date="01:01:03"
        )
        if version == 1:
            for suffix, label in (("tse", kind), ("tse_bi", "seiz")):
                write(folder / f"{stem}.{suffix}", f"version = tse_v1.0.0\n\n0 50 bckg 1\n50 100 {label} 1\n")
            write(folder / f"{patient}_s001.txt", "CLINICAL HISTORY: made up.")
        else:
            head = (
                "# version = csv_v1.0.0\n# duration = 100.00 secs\n#\nchannel,start_time,stop_time,label,confidence\n"
            )
            write(folder / f"{stem}.csv_bi", head + "TERM,50,100,seiz,1\n")
            write(folder / f"{stem}.csv", head + f"FP1-F7,50,100,{kind},1\nF7-T3,52,100,{kind},1\n")
    return root


@pytest.mark.parametrize("version", [1, 2])
def test_splits_types_and_signal(tmp_path, version):
    config = seizure_jax.load_config("tdnn_lstm", {"data.source": make_tree(tmp_path, version)})
    dataset = Dataset(seizure_jax.build(config))
    assert [skipped.recording for skipped in dataset.skipped] == ["aaaaaaad_s001_t000"]
    found = {(s.split, s.patient[-1], s.seizure_type) for s in dataset.segments if s.label}
    expected = {("train", "a", "focal"), ("train", "b", "generalised"), ("train", "c", "focal")}
    expected |= {("dev", "e", "generalised"), ("dev", "f", "focal")}
    assert found == expected | ({("eval", "g", "generalised")} if version == 2 else set())
    assert {segment.seconds for segment in dataset.segments} == {20, 30, 40}
    for index, segment in enumerate(dataset.segments):
        if (segment.start_s, segment.seconds) == (60, 30):  # against the average of 19, F7 keeps 18/19 of its rhythm
            np.testing.assert_allclose(dataset.signal_of(index)[:, 1], sine(3, 30, 250, 180), atol=2)


def test_the_official_protocol_trains_and_evaluates(tmp_path):
    keys = {"data.source": make_tree(tmp_path / "tusz", 2), "data.length_factors": 1, "wandb.mode": "disabled"}
    keys |= {"model.width": 8, "model.lstm_width": 8, "train.epochs": 1, "train.batch_size": 4}
    seizure_jax.train(seizure_jax.load_config("tdnn_lstm", keys), tmp_path / "run")
    parts = {(row["part"], row["patient"][-1]) for row in rows(tmp_path / "run/splits.csv")}
    assert {patient for part, patient in parts if part == "test"} == {"e", "f"}
    assert sorted(patient for part, patient in parts if part != "test") == ["a", "b", "c"]
    evaluation = seizure_jax.evaluate(tmp_path / "run")
    assert evaluation["folds"][0]["test"] == ["aaaaaaae_s001_t000", "aaaaaaaf_s001_t000"]
    assert [evaluation["seizures"][kind]["seizures"] for kind in ("focal", "generalised")] == [1, 1]
    assert not evaluation["optimistic"]


def test_the_faults_of_early_releases_leave_out_one_file_each(tmp_path):
    root = make_tree(tmp_path, 2)
    session = root / "edf/eval/aaaaaaag/s001_2003"
    shutil.copytree(session / "01_tcp_ar", session / "03_tcp_ar_a")
    late = next(root.rglob("aaaaaaab*.csv_bi"))
    write(late, late.read_text().replace("50,100", "50,130"))
    stats = seizure_jax.stats("tusz", root, channels=("FP1-F7",))
    reasons = {skipped["recording"]: skipped["reason"] for skipped in stats["skipped"]}
    assert "past the end" in reasons.pop("aaaaaaab_s001_t000")
    assert "03_tcp_ar_a" in reasons.pop("edf/eval/aaaaaaag/s001_2003/01_tcp_ar/aaaaaaag_s001_t000.edf")
    assert (reasons, stats["recordings_used"]) == ({}, 6)

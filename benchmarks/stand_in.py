"""Noise in the layout of TUSZ, with about its numbers of patients, files, hours and seizures. It holds no EEG."""

from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from seizure_jax.eeg.channel_sets import REFERENTIAL_19

RATE_HZ = 250


class Split(NamedTuple):
    patients: int
    files: int
    hours: float
    files_with_seizures: int
    seizure_hours: float


SPLITS = {  # roughly those of version 2
    "train": Split(580, 4660, 910, 870, 49),
    "dev": Split(53, 1830, 435, 325, 20),
    "eval": Split(43, 865, 128, 195, 7.5),
}


def write_tusz_stand_in(folder: Path, share: float) -> None:
    """A split's files have one length. Seizures come three to a file, and most patients have none."""
    random = np.random.default_rng(0)
    for name, split in SPLITS.items():
        files, patients = round(share * split.files), max(1, round(share * split.patients))
        seconds = round(3600 * split.hours / split.files)
        seizure_s = round(3600 * split.seizure_hours / split.files_with_seizures / 3)
        for number in range(files):
            patient = f"{name}{number * patients // files:03}"
            path = folder / "edf" / name / patient / f"{patient}_s001_t{number:03}.edf"
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_noise(path, seconds, random)
            has_seizures = number % 2 == 0 and number < 2 * share * split.files_with_seizures
            starts_s = [seconds * k // 4 for k in (1, 2, 3)] if has_seizures else []
            rows = [f"TERM,{start_s},{start_s + seizure_s},seiz,1" for start_s in starts_s]
            rows = rows or [f"TERM,0,{seconds},bckg,1"]
            path.with_suffix(".csv_bi").write_text("\n".join(["channel,start_time,stop_time,label,confidence", *rows]))


def _write_noise(path: Path, seconds: int, random: np.random.Generator) -> None:
    signals = [
        edfio.EdfSignal.from_digital(
            random.integers(-200, 200, seconds * RATE_HZ, np.int16),
            RATE_HZ,
            label=f"EEG {electrode}-REF",
            physical_dimension="uV",
            physical_range=(-8000, 8000),
        )
        for electrode in REFERENTIAL_19
    ]
    edfio.Edf(signals).write(path)

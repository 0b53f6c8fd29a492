"""The demo's files, written on first use and then read exactly as CHB-MIT's are."""

import dataclasses
import datetime
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

import edfio
import numpy as np

from seizure_jax.eeg.events import FOCAL, GENERALISED, Event, with_kinds
from seizure_jax.eeg.labels.folder import read_annotation_file
from seizure_jax.eeg.labels.formats.writers import write_events
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.files import locked, replacing, write_text
from tfds_builders.chbmit.corpus import Chbmit
from tfds_builders.demo import synthesis
from tfds_builders.options import DataOptions

log = logging.getLogger(__name__)

VERSION = 1
PATIENTS = 12
_RANGE_UV = 3000
_DAY = datetime.datetime(2000, 1, 1)
# Minutes into the day, length in seconds, and the seizure's kind. The first is interictal, the second preictal.
_RECORDINGS = ((0, 120, None), (180, 120, None), (200, 240, FOCAL), (360, 240, GENERALISED))


class Demo(Chbmit):
    name = "demo"
    is_synthetic = True
    preset: ClassVar = {"data": {"rate_hz": 64.0}, "cv": {"first_hours": 0.1, "step_hours": 0.04}}
    how_to_get = "The demo writes its own synthetic files: leave data.source empty."

    def default_source(self, cache_dir: Path) -> Path:
        return demo_source(cache_dir)

    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        """Adds the seizures' types, for which a CHB-MIT summary has no place."""
        for item in super().scan(options, ledger):
            if isinstance(item, Recording) and (typed := _events_path(item.path)).is_file():
                ledger.used.add(typed)
                ((_, annotation),) = read_annotation_file(typed)
                item = dataclasses.replace(item, seizures=with_kinds(item.seizures, annotation.events))
            yield item


def _events_path(edf: Path) -> Path:
    return edf.with_name(f"{edf.stem}_events.tsv")


def demo_source(cache_dir: Path) -> Path:
    """The folder of the synthetic corpus."""
    folder = cache_dir / "demo_source" / f"v{VERSION}"
    with locked(folder.parent, "Waiting for another process that is writing the demo.", wait=True):
        if not folder.is_dir():
            log.info("Writing synthetic EEG of %d patients to %s", PATIENTS, folder)
            unfinished = folder.with_name("unfinished")
            shutil.rmtree(unfinished, ignore_errors=True)
            for number in range(1, PATIENTS + 1):
                write_patient(unfinished / f"synthetic{number:02d}", number)
            unfinished.rename(folder)
    return folder


def write_patient(folder: Path, seed: int) -> None:
    random = np.random.default_rng(seed)
    patient = synthesis.Patient.draw(random)
    summary = [f"Synthetic EEG\nData Sampling Rate: {synthesis.RATE_HZ} Hz"]
    for number, (minute, seconds, kind) in enumerate(_RECORDINGS, start=1):
        seizures = [_draw_seizure(random, 40, kind)] if kind else []
        name = f"{folder.name}_{number:02d}.edf"
        signal_uv = synthesis.record(patient, seconds, seizures, random, preictal=number == 2)
        _write_edf(folder / name, signal_uv, _DAY + datetime.timedelta(minutes=minute))
        summary.append(f"\nFile Name: {name}\nNumber of Seizures in File: {len(seizures)}")
        summary += [
            f"Seizure Start Time: {s.start_s:g} seconds\nSeizure End Time: {s.stop_s:g} seconds" for s in seizures
        ]
        write_events(_events_path(folder / name), seizures, seconds)
    write_text(folder / f"{folder.name}-summary.txt", "\n".join(summary) + "\n")


def write_new_patient(path: Path) -> list[Event]:
    """Ten minutes from a patient who is not in the corpus. Returns the seizures planted in it."""
    random = np.random.default_rng(PATIENTS + 1)
    patient = synthesis.Patient.draw(random)
    seizures = [_draw_seizure(random, 40, FOCAL), _draw_seizure(random, 360, GENERALISED)]
    _write_edf(path, synthesis.record(patient, 600, seizures, random), _DAY)
    write_events(_events_path(path), seizures, 600, _DAY)
    return seizures


def _draw_seizure(random: np.random.Generator, earliest_s: int, kind: str) -> Event:
    start_s = earliest_s + int(random.integers(80))
    return Event(start_s, start_s + int(random.integers(45, 65)), kind)


def _write_edf(path: Path, signal_uv: np.ndarray, start: datetime.datetime) -> None:
    limits = -_RANGE_UV, _RANGE_UV
    signals = [
        edfio.EdfSignal(
            samples.clip(*limits),
            synthesis.RATE_HZ,
            label=f"EEG {name}-REF",
            physical_dimension="uV",
            physical_range=limits,
        )
        for name, samples in zip(synthesis.ELECTRODES, signal_uv, strict=True)
    ]
    recording = edfio.Recording(startdate=start.date(), equipment_code="synthetic")
    with replacing(path) as temporary:
        edfio.Edf(signals, recording=recording, starttime=start.time()).write(temporary)


CORPUS = Demo()

"""One synthetic signal, in every form that a model takes."""

import dataclasses
import json
import shutil

import mne
import numpy as np

from seizure_jax.eeg.events import GENERALISED, Event
from tests.support.recordings import Signal, write_edf
from tfds_builders.demo import synthesis

NAMES = list(synthesis.ELECTRODES)
RATE = synthesis.RATE_HZ


def scalp(seconds, seizures=(), kind=GENERALISED, focus="T7"):
    """Microvolts, electrode x time."""
    random = np.random.default_rng(99)
    patient = dataclasses.replace(synthesis.Patient.draw(random), gain=1, focus=focus)
    return synthesis.record(patient, seconds, [Event(a, b, kind) for a, b in seizures], random)


def as_file(path, values, names=NAMES, rate=RATE):
    """A BDF, whose steps are too fine to matter."""
    return write_edf(path, [Signal(name, row, rate) for name, row in zip(names, values, strict=True)], bdf=True)


def as_raw(values, names=NAMES, rate=RATE):
    return mne.io.RawArray(1e-6 * values, mne.create_info(list(names), rate, "eeg"), verbose="error")


def copy_with(run, target, section, **keys):
    """A copy of a run, as if it had been trained with these keys."""
    file = shutil.copytree(run, target) / "config.json"
    described = json.loads(file.read_text())
    described["config"][section] |= keys
    file.write_text(json.dumps(described))
    return target

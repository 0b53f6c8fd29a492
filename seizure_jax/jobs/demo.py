"""The end of the demo: detection in a synthetic recording of a patient whom the run has never seen."""

from pathlib import Path

from seizure_jax.eeg.events import Event
from seizure_jax.jobs.detect import Detection, detect
from tfds_builders.demo.corpus import write_new_patient


def mark_new_patient(run: Path) -> tuple[list[Event], Detection]:
    """Returns the seizures that were planted, and what the run found. The run is the caller's own, and trusted."""
    recording = run / "new_patient" / "synthetic_new_patient.edf"
    planted = write_new_patient(recording)
    return planted, detect(run, recording, out=run / "detections", trust=True)[0]

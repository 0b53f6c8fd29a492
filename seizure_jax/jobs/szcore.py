"""One recording in and one table out, as the SzCORE benchmark calls a detector."""

import atexit
import logging
import os
import shutil
import tempfile
from pathlib import Path

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import write_events
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.files import cache_dir
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.detection_files import check_replaceable, write_detected

log = logging.getLogger(__name__)


def szcore(run: str | Path, recording: str | Path, output: str | Path, *, trust: bool = False) -> list[Event]:
    """Detects with all the run's folds, at its default threshold, and writes the table of events alone.

    The benchmark needs a table for every input, so one that is too short to assess gets a background row and a warning.
    """
    output = Path(output).expanduser()
    check_replaceable(output)
    file = open_recording(recording)
    _ensure_writable_cache()
    detector = Detector(run, trust=trust)
    log.info("Detecting with %s.", detector.model_name)
    window, spec = detector.trained.shortest, detector.folder.signal
    is_too_short = all(spec.length(span) < window for span in file.spans)
    if is_too_short or not detector.can_assess(reader := detector.open(file)):
        what = file.name if is_too_short else f"The EEG between the dropouts of {file.name}"
        log.warning("%s is shorter than the model's window of %g s, and was not assessed.", what, window / spec.rate_hz)
        write_events(output, [], file.duration_s, file.start, background_confidence=0.0)
        return []
    folds = detector.trained.healthy_folds
    trace, doubts = detector.trace(reader, folds)
    for doubt in doubts:
        log.warning("%s: %s", file.name, doubt)
    events = detector.post_processing_for(folds).events(trace)
    write_detected(output, file, file.duration_s, trace, events, detector.attributions(reader, events, folds, trace))
    return events


def _ensure_writable_cache() -> None:
    """Gives a user with no home a temporary cache, which lasts as long as the process."""
    try:
        cache_dir().mkdir(parents=True, exist_ok=True)
        is_usable = os.access(cache_dir(), os.W_OK)
    except (OSError, RuntimeError):  # the second, if there is no telling what ~ is
        is_usable = False
    if not is_usable:
        os.environ["SEIZURE_JAX_CACHE"] = folder = tempfile.mkdtemp(prefix="seizure_jax_")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)

"""Which of a run's stored calibrations a detector uses."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import tfds_builders
from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.outside import outside_code
from seizure_jax.runs.folder import CALIBRATION_FILE, EVALUATION_FILE, RunFolder
from tfds_builders.corpus import EdfCorpus

log = logging.getLogger(__name__)


def has_recordings(folder: RunFolder) -> bool:
    """Whether the run has long recordings of its own, and not clips, arrays or only a model."""
    if not folder.has_training_record:
        return False
    corpus = folder.description["dataset"]["corpus"]
    return corpus in tfds_builders.CORPORA and isinstance(tfds_builders.get_corpus(corpus), EdfCorpus)


def needs_calibration(folder: RunFolder) -> bool:
    """Whether the run's config asks for a calibration, and the run is of a kind that can have one."""
    return folder.config["detect"]["calibrate"] and len(folder.classes) == 2 and has_recordings(folder)


def read_calibration(folder: RunFolder, folds: Sequence[int]) -> Calibration:
    """The calibration of one fold, or of the mean of several. Without one, the config's threshold."""
    if fitted := fitted_calibration(folder, folds):
        return fitted
    threshold = folder.config["detect"]["threshold"]
    if needs_calibration(folder):
        command = ["seizure-jax", "evaluate", str(folder.path)]
        if outside_code(folder.config):
            command.append("--trust")
        log.warning(
            "%s is not calibrated, though its config has detect.calibrate. Its probabilities are not rescaled, and "
            "its threshold is the config's %g, so it may give far more or far fewer alarms than it should. "
            "To finish it, run: %s",
            folder.path,
            threshold,
            shlex.join(command),
        )
    return Calibration(threshold, origin="the run's config")


def fitted_calibration(folder: RunFolder, folds: Sequence[int]) -> Calibration | None:
    """`evaluate`'s calibration of these folds, or else `train`'s, if it was fitted under the run's present settings."""
    settings = folder.config["detect"]
    for name, read in ((EVALUATION_FILE, folder.evaluation), (CALIBRATION_FILE, folder.calibration)):
        file, stored = folder.path / name, read()
        if stored is None:
            continue
        try:
            if _was_fitted_under_other(settings, stored):
                log.warning("%s was fitted under other detect.* settings, and is not used. Run evaluate again.", file)
            elif fitted := _entry_for(folds, stored):
                threshold, slope, intercept = (float(fitted[key]) for key in ("threshold", "slope", "intercept"))
                return Calibration(threshold, slope, intercept, origin=str(file))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise UserError(f"{file} is damaged. Delete it, and run evaluate again.") from None
    return None


def _was_fitted_under_other(settings: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    fitted_under = stored["detect"] or {}
    return any(settings[key] != fitted_under[key] for key in settings.keys() & fitted_under.keys())


def _entry_for(folds: Sequence[int], stored: Mapping[str, Any]) -> Mapping[str, Any] | None:
    if len(folds) > 1:
        return stored["mean"]
    return next((entry for entry in stored["folds"] if entry["fold"] in folds), None)

"""Which of a run's stored calibrations a detector uses."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.runs.folder import CALIBRATION_FILE, EVALUATION_FILE, RunFolder

log = logging.getLogger(__name__)


def read_calibration(folder: RunFolder, folds: Sequence[int]) -> Calibration:
    """The calibration of one fold, or of the mean of several: `evaluate`'s, or else `train`'s, or else the config's."""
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
    return Calibration(settings["threshold"], origin="the run's config")


def _was_fitted_under_other(settings: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    fitted_under = stored["detect"] or {}
    return any(settings[key] != fitted_under[key] for key in settings.keys() & fitted_under.keys())


def _entry_for(folds: Sequence[int], stored: Mapping[str, Any]) -> Mapping[str, Any] | None:
    if len(folds) > 1:
        return stored["mean"]
    return next((entry for entry in stored["folds"] if entry["fold"] in folds), None)

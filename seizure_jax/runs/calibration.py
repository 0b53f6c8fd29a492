"""The calibration that a run stores for each fold, and for the folds' mean."""

import logging
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.files import read_json
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)
FROM_EVALUATION, FROM_TRAINING = Path("evaluation", "evaluation.json"), Path("calibration.json")
_FITTED = ("threshold", "slope", "intercept")


def read_calibration(folder: RunFolder, folds: Sequence[int]) -> Calibration:
    """For one fold, or for the mean of several: what `evaluate` fitted, or else `train`, or else the config's."""
    settings = folder.config["detect"]
    for file in filter(Path.is_file, (folder.path / FROM_EVALUATION, folder.path / FROM_TRAINING)):
        stored = read_json(file)
        try:
            if any(settings.get(key, value) != value for key, value in stored.get("detect", {}).items()):
                log.warning("%s was fitted under other detect.* settings, and is not used. Run evaluate again.", file)
            elif fitted := _fitted(stored, folds):
                return Calibration(**{key: float(value) for key, value in fitted.items()}, origin=str(file))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise UserError(f"{file} is damaged. Delete it, and run evaluate again.") from None
    return Calibration(settings["threshold"], origin="the run's config")


def _fitted(stored: dict[str, Any], folds: Sequence[int]) -> dict[str, float]:
    entries = [entry for entry in stored["folds"] if entry["fold"] in folds]
    if len(folds) > 1 and "mean" in stored:
        entries = [stored["mean"]]
    if len(entries) == 1:
        return {"threshold": entries[0]["threshold"]} | {key: entries[0][key] for key in _FITTED if key in entries[0]}
    # An evaluation of format 1 has nothing for the mean.
    return {"threshold": statistics.median(entry["threshold"] for entry in entries)} if entries else {}

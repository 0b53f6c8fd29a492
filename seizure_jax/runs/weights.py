"""A finished run's weights, and runs that hold a model with no record of its training.

Such a run has config.json, weights.npz and perhaps calibration.json, and no splits, results or checkpoints. It detects,
scores other corpora and starts fine-tuning like any other.
"""

import uuid
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_jax.errors import UserError
from seizure_jax.files import replacing, write_json
from seizure_jax.runs.checkpoints import Arrays, Checkpoints
from seizure_jax.runs.folder import CALIBRATION_FILE, MODEL_ONLY_FORMAT_VERSION, RunFolder

WEIGHTS_FILE = "weights.npz"


def read_weights(folder: RunFolder) -> Arrays:
    """Each variable by its dotted name, with a row per fold. Of a trained run, those that were tested."""
    if not folder.has_training_record:
        return _read_weights_file(folder.path / WEIGHTS_FILE, len(folder.diverged()))
    kept_epochs = [fold["kept_epoch"] for fold in folder.results()["folds"]]
    checkpoints = Checkpoints(folder.path / "checkpoints")
    arrays = checkpoints.latest()
    if arrays is None or arrays["progress.kept_epoch"].tolist() != kept_epochs:
        raise UserError(
            f"{checkpoints.folder} no longer holds the weights that were tested. "
            "Delete the run's results.json and give its training command again, which restores them."
        )
    return {name.removeprefix("kept."): array for name, array in arrays.items() if name.startswith("kept.")}


def write_model_only(
    path: Path,
    config: Mapping[str, Any],
    dataset: Mapping[str, Any],
    weights: Arrays,
    record: Mapping[str, Any],
    notes: Sequence[str],
    calibration: Mapping[str, Any] | None = None,
) -> None:
    """Writes a run with no training record, into a folder that is new or empty.

    Args:
        dataset: The description of the signal that the model reads, as `SegmentSet.describe` gives it.
        weights: As `read_weights` gives them.
        record: Its `origin`, as a phrase such as "converted from a checkpoint"; the published corpora that it was
            `trained_on`; and any folds that `diverged`.
        notes: What a reader of any figures from this model must know.
        calibration: The content of calibration.json.
    """
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise UserError(f"{path} exists, and is not an empty folder. Name a new one.")
    # NumPy's format has no bfloat16. It fits float32 exactly, and is cast back when it is read.
    weights = {name: x.astype(np.float32) if x.dtype.kind == "V" else x for name, x in weights.items()}
    with replacing(path / WEIGHTS_FILE) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **weights)
    if calibration:
        write_json(path / CALIBRATION_FILE, calibration)
    description = {
        "format_version": MODEL_ONLY_FORMAT_VERSION,
        "run_id": uuid.uuid4().hex[:12],
        "model_only": {"trained_on": [], "diverged": [], **record, "folds": len(next(iter(weights.values())))},
        "config": config,
        "dataset": dataset,
        "notes": list(notes),
    }
    write_json(path / "config.json", description)  # last, since it makes the folder a run


def _read_weights_file(file: Path, folds: int) -> Arrays:
    try:
        with file.open("rb") as opened, np.load(opened, allow_pickle=False) as stored:
            arrays = dict(stored)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise UserError(f"{file} is missing or damaged. Get or make the run again.") from None
    if any(np.shape(array)[:1] != (folds,) for array in arrays.values()):
        raise UserError(f"{file} does not hold the {folds} folds that the run's config.json names.")
    return arrays

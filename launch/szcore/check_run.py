"""Stops the image's build if the run is unfinished or lacks its calibration: no one reads a container's warnings."""

import sys
from pathlib import Path

from seizure_jax.errors import UserError
from seizure_jax.runs.calibration import fitted_calibration, needs_calibration
from seizure_jax.runs.folder import RunFolder


def check(folder: RunFolder) -> None:
    folds = folder.healthy_folds()
    if needs_calibration(folder) and not fitted_calibration(folder, folds):
        raise UserError(
            "The run is not calibrated, though its config has detect.calibrate. "
            "Run seizure-jax evaluate on its folder, and build again."
        )


if __name__ == "__main__":
    try:
        check(RunFolder(Path(sys.argv[1])))
    except UserError as error:
        sys.exit(f"error: {error}")

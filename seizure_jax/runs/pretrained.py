"""The detector that comes with the package. The word `pretrained` stands for it wherever a run is taken."""

from pathlib import Path

from seizure_jax.config.values import PRETRAINED, names_pretrained
from seizure_jax.errors import UserError
from seizure_jax.runs.folder import RunFolder

FOLDER = Path(__file__).parents[1] / PRETRAINED


def open_run(run: str | Path) -> RunFolder:
    """The run that a user names: a folder, or `pretrained`."""
    if names_pretrained(run):
        return RunFolder(FOLDER)
    if str(run) == PRETRAINED and not (Path(run) / "config.json").exists():
        raise UserError(
            f"The folder {Path(run).resolve()} is no run's, and hides the detector that comes with the package. "
            "Rename it, or work in another directory."
        )
    return RunFolder(Path(run).expanduser())

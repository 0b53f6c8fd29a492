"""The detector that comes with the package. The word `pretrained` stands for it wherever a run is taken."""

from pathlib import Path

from seizure_jax.config.values import PRETRAINED, names_pretrained
from seizure_jax.runs.folder import RunFolder

FOLDER = Path(__file__).parents[1] / PRETRAINED


def open_run(run: str | Path) -> RunFolder:
    """The run that a user names: a folder, or `pretrained`."""
    return RunFolder(FOLDER if names_pretrained(run) else Path(run).expanduser())

"""A run's page, or a comparison of several."""

import collections
from pathlib import Path

from seizure_jax.errors import UserError, name_some
from seizure_jax.files import read_json
from seizure_jax.reports.comparison import write_comparison
from seizure_jax.reports.run import write_run_report
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.pretrained import open_run


def report(*runs: str | Path, out: str | Path | None = None, fa_per_24h: float | None = None) -> Path:
    """Writes report.html, with its tables as CSV and LaTeX, and returns its path.

    Args:
        runs: One run's folder, or several, or a sweep's.
        out: By default the run's or the sweep's folder, and for several runs ./comparison.
        fa_per_24h: The false-alarm rate at which to read evaluated runs' sensitivity off their curves.
    """
    if fa_per_24h is not None and not fa_per_24h >= 0:
        raise UserError(f"--fa-per-24h must be 0 or more; got {fa_per_24h}.")
    paths = [Path(run).expanduser() for run in runs]
    folders, left_out = _folders_of(paths)
    if not folders:
        raise UserError("There is no finished run to report on.")
    default_out = paths[0] if len(paths) == 1 else Path("comparison")
    target = Path(out).expanduser() if out else default_out
    is_one_run = len(folders) == 1 and folders[0].path == paths[0]  # a sweep of one point is still a comparison
    if is_one_run:
        write_run_report(folders[0], target, fa_per_24h)
    else:
        write_comparison(folders, left_out, target, fa_per_24h)
    return target / "report.html"


def _folders_of(paths: list[Path]) -> tuple[list[RunFolder], list[str]]:
    """The runs, with each sweep replaced by its finished points; and notices that name the other points."""
    folders, left_out = [], collections.defaultdict(list)
    for path in paths:
        sweep_file = path / "sweep.json"
        points = read_json(sweep_file)["points"] if sweep_file.is_file() else []
        if not points:
            folders.append(open_run(path))
        for point in points:
            folder = RunFolder(path / Path(point["name"]).name)
            if folder.is_finished and not point["error"]:
                folders.append(folder)
            else:
                left_out[point["error"] or "not finished"].append(point["name"])
    return folders, [f"{name_some(names, 5)}: {reason}" for reason, names in left_out.items()]

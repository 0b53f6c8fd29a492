"""How much of a seizure segment is seizure (Yao et al., Table VII)."""

from collections.abc import Mapping

import numpy as np

from seizure_jax.reports.tables import Cell, Table
from seizure_jax.runs.folder import RunFolder


def segment_types(runs: Mapping[str, RunFolder]) -> Table | None:
    """A row for each way of cutting among the runs. A run with several lengths, or of clips, has none."""
    rows: dict[tuple[Cell, ...], str] = {}
    for name, folder in runs.items():
        stored, lengths_s = folder.results().get("seizure_seconds", {}), folder.description["dataset"]["lengths_s"]
        seconds, counts = np.array(list(stored), float), list(stored.values())
        if len(lengths_s) == 1 and seconds.any():
            shares = seconds / lengths_s[0]
            measures = seconds, shares <= 1 / 4, shares >= 1 / 2, shares >= 3 / 4
            means = (float(np.average(values, weights=counts)) for values in measures)
            rows.setdefault((f"{lengths_s[0]:g}", sum(counts), *means), name)
    if not rows:
        return None
    return Table(
        "Type 1 is at most a quarter seizure, type 2 at least half, and type 3 at least three quarters.",
        ["run", "length, s", "seizure segments", "mean seizure, s", "type 1", "type 2", "type 3"],
        [[name, *row] for row, name in rows.items()],
    )

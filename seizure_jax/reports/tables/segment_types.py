"""How much of a seizure segment is seizure (Yao et al., Table VII)."""

from collections.abc import Mapping, Sequence

import numpy as np

from seizure_jax.reports.tables.table import Cell, Table
from seizure_jax.runs.folder import RunFolder

_SHORTEST_ROUNDED_S = 23  # the paper's shortest; in a few seconds, rounding would swamp the limits


def segment_types(runs: Mapping[str, RunFolder]) -> Table | None:
    """A row for each distinct segmentation among the runs. A run with several lengths, or shuffled labels, has none."""
    rows: dict[tuple[Cell, ...], str] = {}
    for name, folder in runs.items():
        histogram = folder.results()["seizure_seconds"] or {}
        seconds, counts = np.array(list(histogram), float), list(histogram.values())
        lengths_s = folder.description["dataset"]["lengths_s"]
        if len(lengths_s) == 1 and seconds.any() and not folder.config["data"]["shuffle_labels"]:
            rows.setdefault(_row(seconds, counts, lengths_s[0]), name)
    if not rows:
        return None
    types = ["type 1", "type 2", "type 3"]
    return Table(
        "Type 1 is at most a quarter seizure, type 2 at least half, and type 3 at least three quarters. "
        "From 23 s on, the last columns round those limits to whole seconds, which gives ADIndRNN's Table VII.",
        ["run", "length, s", "seizure segments", "mean seizure, s", *types, *(f"{name}, rounded" for name in types)],
        [[name, *row] for row, name in rows.items()],
    )


def _row(seconds: np.ndarray, counts: Sequence[int], length_s: float) -> tuple[Cell, ...]:
    def mean(values: np.ndarray) -> float:
        return float(np.average(values, weights=counts))

    def types(quarter_s: float, half_s: float, three_quarters_s: float) -> list[Cell]:
        return [mean(seconds <= quarter_s), mean(seconds >= half_s), mean(seconds >= three_quarters_s)]

    exact = types(length_s / 4, length_s / 2, 3 * length_s / 4)
    rounded: list[Cell] = [None, None, None]
    if length_s >= _SHORTEST_ROUNDED_S:
        rounded = types(length_s // 4 + 1, length_s // 2, 3 * length_s // 4 + 1)
    return f"{length_s:g}", sum(counts), mean(seconds), *exact, *rounded

"""Figures of a sweep's results against each number that it varies."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import NullLocator

from seizure_jax.reports.figures.epochs import seconds_per_epoch
from seizure_jax.reports.figures.plotting import legend_below, line_style, panels
from seizure_jax.reports.page import Picture
from seizure_jax.reports.tables.table import heading
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.keys import flatten

_METRICS = ("accuracy", "sensitivity", "specificity")
_NO_MATTER = ("wandb.", "devices.", "detect.", "data.cache_dir", "data.memory_gb")

Configs = Mapping[str, Mapping[str, Any]]
Series = list[str]  # runs, in the order of their swept value


def swept_pictures(runs: Mapping[str, RunFolder]) -> dict[str, Picture]:
    configs = {
        name: {key: value for key, value in flatten(folder.config) if not key.startswith(_NO_MATTER)}
        for name, folder in runs.items()
    }
    return {
        "against_" + re.sub(r"\W", "_", key): _against(key, lines, configs, runs)
        for key, lines in swept_series(configs).items()
    }


def swept_series(configs: Configs) -> dict[str, list[Series]]:
    """For each swept number, the series of runs along it. A number that only follows another gets none."""
    numbers = {key for config in configs.values() for key, value in config.items() if type(value) in (int, float)}
    along = {key: _series(key, configs) for key in numbers}
    swept, drawn = {}, list[set[str]]()
    for key in sorted(numbers, key=lambda key: (-sum(map(len, along[key])), key)):
        if any(not any(set(line) <= earlier for earlier in drawn) for line in along[key]):
            swept[key] = along[key]
            drawn += map(set, along[key])
    return swept


def _series(key: str, configs: Configs) -> list[Series]:
    """Runs that differ in the number, and else only in what follows it, such as a rate tuned for each length."""
    kinds = collections.defaultdict(list)
    for name, config in configs.items():
        if type(config.get(key)) in (int, float):
            kinds[repr(sorted((k, value) for k, value in config.items() if isinstance(value, str)))].append(name)
    lines = []
    for names in kinds.values():
        values = {configs[name][key] for name in names}
        free = {key}
        if len(values) > 2:  # between two values, everything that differs would seem to follow
            pairs = {k: {(configs[n][key], repr(configs[n].get(k))) for n in names} for k in configs[names[0]]}
            free |= {k for k, seen in pairs.items() if len(seen) == len(values)}
        points: dict[str, dict[float, str]] = collections.defaultdict(dict)
        for name in names:
            points[repr(sorted(item for item in configs[name].items() if item[0] not in free))][configs[name][key]] = (
                name
            )
        lines += [[line[value] for value in sorted(line)] for line in points.values() if len(line) > 1]
    return lines


def _varying(names: Sequence[str], configs: Configs) -> list[str]:
    return [key for key in configs[names[0]] if len({repr(configs[name].get(key)) for name in names}) > 1]


def _against(key: str, lines: Sequence[Series], configs: Configs, runs: Mapping[str, RunFolder]) -> Picture:
    values = sorted({configs[name][key] for line in lines for name in line})
    followers = {other for line in lines for other in _varying(line, configs)} - {key}
    with panels([2.5] * (len(_METRICS) + 1), 2.8, legend=len(lines)) as (figure, all_axes):
        for index, line in enumerate(lines):
            places, results = [configs[name][key] for name in line], [runs[name].results() for name in line]
            namesakes = [other[0] for other in lines if runs[other[0]].results()["model"] == results[0]["model"]]
            own = [f"{k}={configs[line[0]].get(k)}" for k in _varying(namesakes, configs) if k not in {key, *followers}]
            style = line_style(index) | {
                "marker": "o",
                "markersize": 4,
                "label": ", ".join([results[0]["model"], *own]),
            }
            for axes, metric in zip(all_axes, _METRICS, strict=False):
                means, deviations = (np.array([r[part][metric] for r in results], float) for part in ("mean", "std"))
                axes.errorbar(places, means, deviations, capsize=2, **style)
                axes.set_ylabel(heading(metric))
            all_axes[-1].plot(places, np.array([seconds_per_epoch(runs[name]) for name in line], float), **style)
        all_axes[-1].axhline(0, linewidth=0)  # which brings 0 into view
        all_axes[-1].set_ylabel("seconds per epoch and fold")
        for axes in all_axes:
            axes.set_xlabel(key)
            if values[0] > 0 and values[-1] / values[0] >= 16:
                axes.set_xscale("log")
                axes.xaxis.set_minor_locator(NullLocator())
            if len(values) <= 8:
                axes.set_xticks(values, [f"{value:g}" for value in values], rotation=45 * (len(values) > 4))
        legend_below(figure)
        protocols = ", ".join(sorted({runs[line[0]].results()["protocol"] for line in lines}))
        also = f" These change along with it: {', '.join(sorted(followers))}." if followers else ""
        return Picture.of(figure, f"Mean and deviation over folds, and training time; protocol {protocols}.{also}")

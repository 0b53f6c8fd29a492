"""Figures of a sweep's results against each number that it varies."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import NullLocator

from seizure_jax.config.schema import flatten
from seizure_jax.evaluation.metrics import metrics_except
from seizure_jax.reports.figures.epochs import seconds_per_epoch
from seizure_jax.reports.figures.plotting import legend_below, line_style, panels
from seizure_jax.reports.page import Picture
from seizure_jax.reports.tables.table import heading
from seizure_jax.runs.folder import RunFolder

_IGNORED_KEYS = ("wandb.", "devices.", "detect.", "data.cache_dir", "data.memory_gb")

Configs = Mapping[str, Mapping[str, Any]]
Series = list[str]  # runs, in the order of their swept value


def swept_pictures(runs: Mapping[str, RunFolder]) -> dict[str, Picture]:
    """A figure for each swept number, under the name of its file."""
    configs = {}
    for name, folder in runs.items():
        configs[name] = {key: value for key, value in flatten(folder.config) if not key.startswith(_IGNORED_KEYS)}
    return {
        "against_" + re.sub(r"\W", "_", key): _against(key, lines, configs, runs)
        for key, lines in swept_series(configs).items()
    }


def swept_series(configs: Configs) -> dict[str, list[Series]]:
    """For each swept number, the series of runs along it. A number that only follows another gets none."""
    numbers = {key for config in configs.values() for key, value in config.items() if type(value) in (int, float)}
    along = {key: _series(key, configs) for key in numbers}
    swept = {}
    drawn: list[set[str]] = []

    def is_drawn(line: Series) -> bool:
        return any(set(line) <= earlier for earlier in drawn)

    for key in sorted(numbers, key=lambda key: (-sum(map(len, along[key])), key)):  # those with most runs first
        if not all(map(is_drawn, along[key])):
            swept[key] = along[key]
            drawn += map(set, along[key])
    return swept


def _series(key: str, configs: Configs) -> list[Series]:
    """Runs that differ in the number, and else only in what follows it, such as a rate tuned for each length."""
    by_text_settings = collections.defaultdict(list)
    for name, config in configs.items():
        if type(config.get(key)) in (int, float):
            text_settings = sorted(item for item in config.items() if isinstance(item[1], str))
            by_text_settings[repr(text_settings)].append(name)
    lines = []
    for names in by_text_settings.values():
        free = {key} | _followers(key, [configs[name] for name in names])
        points: dict[str, dict[float, str]] = collections.defaultdict(dict)
        for name in names:
            fixed = sorted(item for item in configs[name].items() if item[0] not in free)
            points[repr(fixed)][configs[name][key]] = name
        for by_value in points.values():
            if len(by_value) > 1:
                lines.append([by_value[value] for value in sorted(by_value)])
    return lines


def _followers(key: str, configs: Sequence[Mapping[str, Any]]) -> set[str]:
    """The keys that have just one value for each value of `key`."""
    values = {config[key] for config in configs}
    if len(values) <= 2:  # between two values, everything that differs would seem to follow
        return set()
    followers = set()
    for other in configs[0]:
        combinations = {(config[key], repr(config.get(other))) for config in configs}
        if len(combinations) == len(values):
            followers.add(other)
    return followers


def _varying(names: Sequence[str], configs: Configs) -> list[str]:
    """The keys in which the runs differ."""
    return [key for key in configs[names[0]] if len({repr(configs[name].get(key)) for name in names}) > 1]


def _against(key: str, lines: Sequence[Series], configs: Configs, runs: Mapping[str, RunFolder]) -> Picture:
    metrics = metrics_except("precision", "f1", "balanced_accuracy", "auroc")
    values = sorted({configs[name][key] for line in lines for name in line})
    followers = {other for line in lines for other in _varying(line, configs)} - {key}
    with panels([2.5] * (len(metrics) + 1), 2.8, legend=len(lines)) as (figure, all_axes):
        for index, line in enumerate(lines):
            places, results = [configs[name][key] for name in line], [runs[name].results() for name in line]
            same_model = [other[0] for other in lines if runs[other[0]].results()["model"] == results[0]["model"]]
            own = [
                f"{k}={configs[line[0]].get(k)}" for k in _varying(same_model, configs) if k not in {key, *followers}
            ]
            style = line_style(index) | {
                "marker": "o",
                "markersize": 4,
                "label": ", ".join([results[0]["model"], *own]),
            }
            for axes, metric in zip(all_axes, metrics, strict=False):
                means = np.array([run["mean"][metric] for run in results], float)
                deviations = np.array([run["std"][metric] for run in results], float)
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
                axes.set_xticks(values, [f"{value:g}" for value in values], rotation=45 if len(values) > 4 else 0)
        legend_below(figure)
        protocols = ", ".join(sorted({runs[line[0]].results()["protocol"] for line in lines}))
        also = f" These change along with it: {', '.join(sorted(followers))}." if followers else ""
        return Picture.of(figure, f"Mean and deviation over folds, and training time; protocol {protocols}.{also}")

"""Many experiments from one file."""

import dataclasses
import json
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from seizure_jax.config.loading import (
    SHIPPED,
    announce_demo,
    checked,
    find_file,
    load_config,
    read_python,
    split_preset,
)
from seizure_jax.config.schema import flatten
from seizure_jax.errors import UserError
from seizure_jax.files import local_path, locked, read_json, write_json
from seizure_jax.jobs.report import report
from seizure_jax.jobs.train import ALL_DIVERGED, for_folder, train_together
from seizure_jax.outside import name_of
from seizure_jax.parallel import hosts
from seizure_jax.runs.folder import FORMAT_VERSION, RunFolder

log = logging.getLogger(__name__)
_PER_FOLD_KEYS = ("seed", "train.learning_rate")


@dataclasses.dataclass(frozen=True)
class Point:
    name: str
    values: dict[str, Any]
    config: ConfigDict | None
    error: str | None = None  # why it has no config


def sweep(
    file: str | Path,
    workdir: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    shard: tuple[int, int] = (0, 1),
) -> list[dict[str, Any]]:
    """Trains each run of a sweep file in its own folder under `workdir`, and writes their comparison there.

    Args:
        file: A path or a shipped name, which may end in `:PRESET`.
        overrides: Config keys to set in every run.
        shard: (k, n) trains only every nth group of runs, from the kth.

    Returns:
        A row per run: its `name`, its `values`, its `results` if it has finished, and its `error` if it failed.
    """
    workdir, points = local_path(workdir), plan_sweep(file, overrides or {})
    errors = {point.name: point.error for point in points if point.error}
    groups = group_points(points)[shard[0] :: shard[1]]
    for number, group in enumerate(groups, start=1):
        log.info("\nGroup %d of %d: %s", number, len(groups), ", ".join(point.name for point in group))
        errors |= _train(group, workdir)
    if not hosts.is_first():
        return []
    with locked(workdir, f"Waiting for another shard that is writing to {workdir}.", wait=True):
        tried = {point.name for group in groups for point in group}
        errors = {name: error for name, error in _stored_errors(workdir).items() if name not in tried} | errors
        folders = {point.name: RunFolder(workdir / point.name) for point in points if point.name not in errors}
        results = {name: folder.results() for name, folder in folders.items() if folder.is_finished}
        described = [{"name": point.name, "values": point.values, "error": errors.get(point.name)} for point in points]
        write_json(workdir / "sweep.json", {"format_version": FORMAT_VERSION, "points": described})
        if results:
            log.info("The comparison is %s.", report(workdir))
    return [row | {"results": results.get(point.name)} for row, point in zip(described, points, strict=True)]


def plan_sweep(file: str | Path, overrides: Mapping[str, Any]) -> list[Point]:
    """A sweep file's `get_sweep(preset)` gives a dict per run: its `config`, and the keys that it sets."""
    name, preset = split_preset(str(file))
    path = find_file(name, SHIPPED / "sweeps")
    get_sweep = read_python(path, "get_sweep")
    listed = get_sweep(preset)
    if not listed or any("config" not in values for values in listed):
        raise UserError(f'get_sweep() in {path} must give a list of dicts such as {{"config": "adindrnn", "seed": 1}}.')
    if not preset and not any("data.source" in values for values in (*listed, overrides)):
        file, own_preset = split_preset(_config_file(listed[0], path))
        if own_preset != "demo":
            announce_demo(own_preset or load_config(file, {"data.source": ""}).data.corpus)
        preset, listed = "demo", get_sweep("demo")

    points = [_point(values, path, preset, overrides) for values in listed]
    if all(point.error for point in points):
        raise UserError(points[0].error)
    if len({point.name for point in points}) < len(points):
        raise UserError(f"{path} lists one run twice.")
    return points


def group_points(points: Sequence[Point]) -> list[list[Point]]:
    """Points that differ only in seed or learning rate can share one compiled step."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        if point.config is not None:
            shared = {key: value for key, value in flatten(point.config.to_dict()) if key not in _PER_FOLD_KEYS}
            groups.setdefault(json.dumps(shared, sort_keys=True), []).append(point)
    return list(groups.values())


def _stored_errors(workdir: Path) -> dict[str, str]:
    """What other shards have met."""
    file = workdir / "sweep.json"
    return {row["name"]: row["error"] for row in read_json(file)["points"] if row["error"]} if file.exists() else {}


def _config_file(values: Mapping[str, Any], sweep_file: Path) -> str:
    beside = sweep_file.parent / values["config"]
    return str(beside) if beside.is_file() else values["config"]


def _point(values: dict[str, Any], sweep_file: Path, preset: str, overrides: Mapping[str, Any]) -> Point:
    keys = {key: value for key, value in values.items() if key not in ("config", "name")}
    keys = {key: _plain(value) for key, value in keys.items()}
    words = [Path(values["config"]).stem, *(f"{key.rpartition('.')[2]}={value}" for key, value in keys.items())]
    name = re.sub(r"[^\w=.,+-]+", "-", values.get("name") or ",".join(words)).strip(".-")
    try:
        file, own_preset = split_preset(_config_file(values, sweep_file))
        config = checked(load_config(f"{file}:{preset or own_preset}", keys | dict(overrides)))
    except UserError as error:
        return Point(name, values, None, str(error))
    config.wandb.group = config.wandb.group or sweep_file.stem
    return Point(name, values, config)


def _plain(value: Any) -> Any:
    """With names in place of classes and functions."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return name_of(value) if callable(value) else str(value) if isinstance(value, Path) else value


def _train(group: Sequence[Point], workdir: Path) -> dict[str, str]:
    """The errors of the points that failed."""
    errors: dict[str, str] = {}
    due = []
    for point in group:
        folder = RunFolder(workdir / point.name)
        try:
            config = for_folder(point.config, folder)
            folder.check_config(config.to_dict())
            due.append(dataclasses.replace(point, config=config))
        except UserError as error:
            errors[point.name] = str(error)
    for alike in group_points(due):  # more than one only if some are older than a key
        try:
            train_together([point.config for point in alike], [RunFolder(workdir / point.name) for point in alike])
            errors |= {point.name: ALL_DIVERGED for point in alike if not RunFolder(workdir / point.name).is_finished}
        except Exception as error:
            errors |= {point.name: str(error) if isinstance(error, UserError) else repr(error) for point in alike}
    jax.clear_caches()
    for name, message in errors.items():
        log.warning("%s failed, and the sweep goes on: %s", name, message)
    return errors

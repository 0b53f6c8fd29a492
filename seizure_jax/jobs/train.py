"""One experiment, from files to a table of folds."""

import collections
import contextlib
import copy
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from seizure_jax.config.corpora import cache_dir
from seizure_jax.config.settings import check_numbers
from seizure_jax.data.folds import PARTS, FoldPlan, Protocol, plan_run
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.devices import join_hosts, start_jax
from seizure_jax.errors import UserError, check_choice
from seizure_jax.evaluation.marking import Marking
from seizure_jax.files import locked
from seizure_jax.jobs.build import open_dataset
from seizure_jax.models import build_model
from seizure_jax.reports.run import write_run_report
from seizure_jax.runs import tracking
from seizure_jax.runs.folder import RunFolder, flatten
from seizure_jax.runs.newer_keys import as_it_began
from seizure_jax.runs.results import write_results
from seizure_jax.training.compiling import memory_advice
from seizure_jax.training.loop import Loop, Run
from seizure_jax.training.placement import on_any_host
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.snapshot import Snapshot
from seizure_jax.training.trainer import Fold, Trainer

log = logging.getLogger(__name__)
ALL_DIVERGED = "Every fold diverged. Lower train.learning_rate, or set train.clip_norm or data.scaling."


def train(config: ConfigDict, workdir: str | Path) -> dict[str, Any] | None:
    """Trains and tests all folds, or goes on from where `workdir` stands.

    Returns:
        The content of results.json; on any host but the first, None.
    """
    folder = RunFolder(Path(workdir).expanduser())
    train_together([config], [folder])
    if jax.process_index():
        return None
    if not folder.is_finished:
        raise UserError(f"{folder.path}: {ALL_DIVERGED}")
    return folder.results()


def train_together(
    configs: Sequence[ConfigDict], folders: Sequence[RunFolder], dataset: SegmentSet | None = None
) -> None:
    """Trains configs that differ only in seed and learning rate, as further folds of one compiled step.

    A run in which every fold diverged is left unfinished. A `dataset` takes the place of the config's corpus.
    """
    configs = [for_folder(config, folder) for config, folder in zip(configs, folders, strict=True)]
    for config in configs:
        check_numbers(config.to_dict())
        Marking(**config.detect.to_dict())
        check_choice("wandb.mode", config.wandb.mode, tracking.MODES)
    settings = configs[0].devices
    join_hosts(settings.coordinator, settings.processes, settings.process_id, settings.local_ids)
    devices = start_jax(cache_dir(configs[0].data.cache_dir), settings.count)
    mine = list(zip(configs, folders, strict=True)) if jax.process_index() == 0 else []
    for config, folder in mine:
        folder.check_config(config.to_dict())
    trainer = make_trainer(configs, devices, dataset)

    with contextlib.ExitStack() as stack, memory_advice():
        for config, folder in mine:
            stack.enter_context(
                locked(folder.path, f"Another run is using {folder.path}. Wait for it, or pass another --workdir.")
            )
            folder.start(_resolved(config), trainer.dataset.describe())
        if on_any_host(any(not folder.is_finished for _, folder in mine)):
            runs = [_open_run(config, folder, number, trainer, stack) for number, (config, folder) in enumerate(mine)]
            _test(trainer, Loop(trainer, runs).fit(), runs)
        for _, folder in mine:
            if folder.is_finished and not (folder.path / "report.html").exists():
                write_run_report(folder)


def for_folder(config: ConfigDict, folder: RunFolder) -> ConfigDict:
    """A run that is older than a key goes on as it did before the key."""
    if not (folder.path / "config.json").exists():
        return config
    now = dict(flatten(config.to_dict()))
    began = {k: tuple(v) if isinstance(v, list) else v for k, v in as_it_began(folder.description["config"]).items()}
    if changes := {key: value for key, value in began.items() if now.get(key, value) != value}:
        listed = ", ".join(f"{key}={value}" for key, value in changes.items())
        log.warning("%s is older than some settings, and keeps what it began with: %s.", folder.path, listed)
        config = copy.deepcopy(config)
        config.update_from_flattened_dict(changes)
    return config


def make_trainer(
    configs: Sequence[ConfigDict],
    devices: Sequence[jax.Device],
    dataset: SegmentSet | None = None,
    plans: Sequence[FoldPlan] = (),
) -> Trainer:
    """Whatever cannot work is refused here, before anything is written to a run's folder.

    `plans` take the place of the config's protocol.
    """
    config = configs[0]
    recipe = Recipe.from_config(config.train.to_dict())
    dataset = dataset or open_dataset(config)
    if config.data.shuffle_labels:
        dataset.shuffle_labels(config.data.seed)
    protocol = Protocol(**config.cv.to_dict())
    folds = [
        Fold(plan, each.seed, index, each.train.learning_rate)
        for each in configs
        for index, plan in enumerate(plans or plan_run(dataset, protocol, each.seed))
    ]
    signal = dataset.signal
    model = build_model(
        config.model.to_dict(), config.data.scaling, len(dataset.classes), signal.rate_hz, signal.channels
    )
    trainer = Trainer(model, recipe, dataset, folds, devices, config.devices.vmap_folds, config.devices.microbatch)
    counts = collections.Counter(dataset.labels.tolist())
    log.info(
        "%s: %s segments of %d channels at %g Hz.\n%s: %s parameters; %d folds (%s) on %d %s devices.",
        "Synthetic demo" if dataset.corpus == "demo" else dataset.corpus,
        ", ".join(f"{counts[label]} {name}" for label, name in enumerate(dataset.classes)),
        *(len(signal.channels), signal.rate_hz, config.model.name, f"{trainer.parameters:,}"),
        *(len(folds), protocol.protocol, len(devices), devices[0].platform),
    )
    return trainer


def _resolved(config: ConfigDict) -> dict[str, Any]:
    """With absolute paths, so that `evaluate` finds the recordings from any directory."""
    resolved = config.to_dict()
    for key in ("source", "cache_dir"):
        if resolved["data"][key]:
            resolved["data"][key] = str(Path(resolved["data"][key]).expanduser().resolve())
    return resolved


def _open_run(config: ConfigDict, folder: RunFolder, number: int, trainer: Trainer, stack: contextlib.ExitStack) -> Run:
    count = 1 + max(fold.index for fold in trainer.folds)
    folds = slice(number * count, (number + 1) * count)
    parts = [{part: getattr(fold.plan, part) for part in PARTS} for fold in trainer.folds[folds]]
    folder.write_splits(parts, trainer.dataset.segments)
    tracker = tracking.Tracker(folder, config.wandb.to_dict() | ({"mode": "disabled"} if folder.is_finished else {}))
    stack.push(lambda fault, *_: tracker.finish(exit_code=int(fault is not None)))
    return Run(folder, folds, tracker)


def _test(trainer: Trainer, snapshot: Snapshot, runs: Sequence[Run]) -> None:
    """The only place where the test parts are read."""
    tests = [
        fold.plan.test[: None if healthy else 0]
        for fold, healthy in zip(trainer.folds, snapshot.state.healthy, strict=True)
    ]
    predictions = trainer.predict(snapshot.kept, tests)
    for k, prediction in enumerate(predictions):
        if not np.isfinite(prediction.probabilities).all():
            log.warning("Fold %d diverged: its predictions are not finite.", trainer.folds[k].index)
            tests[k], predictions[k] = tests[k][:0], jax.tree.map(lambda leaf: leaf[:0], prediction)
    for run in runs:
        if any(map(len, tests[run.folds])) and not run.folder.is_finished:
            kept_epochs = snapshot.progress.kept_epoch[run.folds].tolist()
            results = write_results(
                run.folder, trainer.dataset, tests[run.folds], predictions[run.folds], kept_epochs, trainer.parameters
            )
            run.tracker.log_results(results, write_run_report(run.folder))

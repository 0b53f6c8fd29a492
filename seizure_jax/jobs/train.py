"""One experiment, from files to a table of folds."""

import collections
import contextlib
import copy
import dataclasses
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
from seizure_jax.errors import UserError, check_choice
from seizure_jax.evaluation.post_processing import PostProcessing
from seizure_jax.files import local_path, locked
from seizure_jax.jobs.build import absolute_paths, open_dataset
from seizure_jax.jobs.calibrate import calibrate_if_asked
from seizure_jax.models import build_model, network_class
from seizure_jax.parallel.devices import join_hosts, start_jax
from seizure_jax.parallel.hosts import on_any_host, require_one_run, together
from seizure_jax.parallel.memory import memory_advice
from seizure_jax.pipeline.inputs import Room
from seizure_jax.reports.run import write_run_report
from seizure_jax.runs import tracking
from seizure_jax.runs.checkpoints import Checkpoints
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.keys import flatten
from seizure_jax.runs.newer_keys import as_it_began
from seizure_jax.runs.results import write_results
from seizure_jax.training.loop import Loop, Run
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
    settings = configs[0].devices
    check_numbers(settings.to_dict(), "devices.")
    join_hosts(settings.coordinator, settings.processes, settings.process_id, settings.local_ids)
    with together():
        configs = [for_folder(config, folder) for config, folder in zip(configs, folders, strict=True)]
        for config, folder in zip(configs, folders, strict=True):
            local_path(folder.path)
            check_numbers(config.to_dict())
            check_choice("wandb.mode", config.wandb.mode, tracking.MODES)
            PostProcessing(**config.detect.to_dict())
    with together():
        devices = start_jax(cache_dir(configs[0].data.cache_dir), settings.count)
        mine = list(zip(configs, folders, strict=True)) if jax.process_index() == 0 else []
        for config, folder in mine:
            folder.check_config(config.to_dict())

    with contextlib.ExitStack() as stack, memory_advice():
        with together():
            trainer = make_trainer(configs, devices, dataset)
            runs = _open_runs(mine, trainer, len(trainer.folds) // len(configs), stack)
        require_one_run([config.to_dict() for config in configs], trainer.dataset.fingerprint)
        if on_any_host(bool(runs)):
            _test(trainer, Loop(trainer, runs).fit(), runs)
        with together():
            for folder in (folder for _, folder in mine if folder.is_finished):
                calibrate_if_asked(folder)
                if not (folder.path / "report.html").exists():
                    write_run_report(folder)


def for_folder(config: ConfigDict, folder: RunFolder) -> ConfigDict:
    """A copy that is all plain data. A run that is older than a key goes on in it as it did before the key."""
    config = copy.deepcopy(config)
    config.train.update(dataclasses.asdict(Recipe.from_config(config.train.to_dict())))
    if not (folder.path / "config.json").exists():
        return config
    if changes := as_it_began(folder.description, dict(flatten(config.to_dict()))):
        listed = ", ".join(f"{key}={value}" for key, value in changes.items())
        log.warning("%s is older than some settings, and keeps what it began with: %s.", folder.path, listed)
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
    config, data = configs[0], configs[0].data
    recipe = Recipe.from_config(config.train.to_dict())
    if data.missing_channels == "absent" and not getattr(network_class(config.model.name), "montage_free", False):
        raise UserError(f"data.missing_channels=absent needs a montage-free network, and {config.model.name} is none.")
    if dataset is None:
        unheld = copy.deepcopy(config)
        unheld.data.memory_gb = 0  # the trainer holds what fits, in the form that it needs
        dataset = open_dataset(unheld)
    if data.shuffle_labels:
        dataset.shuffle_labels(data.seed, data.shuffle_by)
    protocol = Protocol(**config.cv.to_dict())
    folds = [
        Fold(plan, each.seed, index, each.train.learning_rate)
        for each in configs
        for index, plan in enumerate(plans or plan_run(dataset, protocol, each.seed))
    ]
    signal, room = dataset.signal, Room(data.memory_gb * 1e9, cache_dir(data.cache_dir))
    model = build_model(config.model.to_dict(), data.scaling, len(dataset.classes), signal.rate_hz, signal.channels)
    trainer = Trainer(
        model, recipe, dataset, folds, devices, config.devices.vmap_folds, config.devices.microbatch, room, data.shares
    )
    counts = collections.Counter(dataset.labels.tolist())
    log.info(
        "%s: %s segments of %d channels at %g Hz.\n%s: %s parameters; %d folds (%s) on %d %s devices.",
        "Synthetic demo" if dataset.corpus == "demo" else dataset.corpus,
        ", ".join(f"{counts[label]} {name}" for label, name in enumerate(dataset.classes)),
        *(len(signal.channels), signal.rate_hz, config.model.name, f"{trainer.parameters:,}"),
        *(len(folds), protocol.protocol, len(devices), devices[0].platform),
    )
    return trainer


def _open_runs(
    mine: Sequence[tuple[ConfigDict, RunFolder]], trainer: Trainer, count: int, stack: contextlib.ExitStack
) -> list[Run]:
    """Each has `count` of the trainer's folds. There are none if all have finished."""
    shares = [slice(number * count, (number + 1) * count) for number in range(len(mine))]
    for (config, folder), folds in zip(mine, shares, strict=True):
        ancestry = _ancestry(trainer, folds, folder)
        busy = f"Another run is using {folder.path}. Wait for it, or pass another --workdir."
        stack.enter_context(locked(folder.path, busy))
        stored = config.to_dict() | {"data": absolute_paths(config.data.to_dict())}
        folder.start(stored, trainer.dataset.describe(), ancestry)
    if all(folder.is_finished for _, folder in mine):
        return []
    return [_open_run(*pair, folds, trainer, stack) for pair, folds in zip(mine, shares, strict=True)]


def _ancestry(trainer: Trainer, folds: slice, folder: RunFolder) -> dict[str, Any]:
    """Once a fine-tuned run has a checkpoint, it no longer needs the run that it started from."""
    if trainer.origin is None or Checkpoints(folder.path / "checkpoints").numbers():
        return {}
    log.info("%d arrays start from %s.", len(trainer.first_weights), trainer.origin.folder.path)
    plans = [fold.plan for fold in trainer.folds[folds]]
    notes = trainer.origin.notes(trainer.model, trainer.dataset, plans)
    for note in notes:
        log.warning("%s", note)
    return {"notes": notes, "inherited_patients": trainer.origin.seen(trainer.dataset, len(plans))}


def _open_run(
    config: ConfigDict, folder: RunFolder, folds: slice, trainer: Trainer, stack: contextlib.ExitStack
) -> Run:
    parts = [{part: getattr(fold.plan, part) for part in PARTS} for fold in trainer.folds[folds]]
    dataset = trainer.dataset
    folder.write_splits(parts, dataset.segments)
    folder.write_segments(dataset.segments, [dataset.source_names[source] for source in dataset.sources])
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
    with together():
        for run in runs:
            if any(map(len, tests[run.folds])) and not run.folder.is_finished:
                tested = tests[run.folds], predictions[run.folds], snapshot.progress.kept_epoch[run.folds].tolist()
                results = write_results(run.folder, trainer.dataset, *tested, trainer.parameters)
                run.tracker.log_results(results, write_run_report(run.folder))

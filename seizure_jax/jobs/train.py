"""One experiment, from a config to a table of folds: set up, train, test, calibrate and report."""

import collections
import contextlib
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from seizure_jax.config.loading import checked
from seizure_jax.config.schema import CrossValidationConfig, DataConfig, DevicesConfig, TrainConfig, flatten, typed
from seizure_jax.data.folds import FoldPlan, plan_run
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.files import cache_dir, local_path, locked
from seizure_jax.jobs.build import absolute_paths, open_dataset
from seizure_jax.jobs.calibrate import calibrate_if_asked
from seizure_jax.models import build_model, network_class
from seizure_jax.models.classifier import Classifier, has_precision
from seizure_jax.models.contract import Traits, examine
from seizure_jax.parallel import hosts
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.parallel.devices import join_hosts, start_jax
from seizure_jax.parallel.memory import memory_advice
from seizure_jax.parallel.mesh import FoldMesh
from seizure_jax.pipeline.batches import as_examples
from seizure_jax.pipeline.pipeline import InputPipeline
from seizure_jax.pipeline.sampler import Fold
from seizure_jax.pipeline.segment_loader import SegmentLoader
from seizure_jax.progress import quietly
from seizure_jax.reports.run import write_run_report
from seizure_jax.runs.checkpoints import Checkpoints
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.patient_overlap import published_corpora, unnamed_corpora
from seizure_jax.runs.pretrained import open_run
from seizure_jax.runs.results import write_results
from seizure_jax.runs.tracking import Tracker
from seizure_jax.runs.upgrade import as_it_began, as_its_network_began
from seizure_jax.training.checkpoint import Checkpoint
from seizure_jax.training.fine_tuning import FineTuning, inherited_patients
from seizure_jax.training.loop import Run, fit
from seizure_jax.training.losses import check_loss
from seizure_jax.training.step import StepSpec
from seizure_jax.training.trainer import Trainer

log = logging.getLogger(__name__)
ALL_DIVERGED = "Every fold diverged. Lower train.learning_rate, or set train.clip_norm or data.scaling."


def train(config: ConfigDict, workdir: str | Path) -> dict[str, Any] | None:
    """Trains and tests all folds, or goes on from where `workdir` stands.

    Returns:
        The content of results.json; on any host but the first, None.
    """
    folder = RunFolder(Path(workdir).expanduser())
    train_together([config], [folder])
    if not hosts.is_first():
        return None
    if not folder.is_finished:
        raise UserError(f"{folder.path}: {ALL_DIVERGED}")
    return folder.results()


def train_together(
    configs: Sequence[ConfigDict], folders: Sequence[RunFolder], dataset: SegmentSet | None = None
) -> None:
    """Trains one config; or several that differ only in seed and learning rate, as further folds of one step.

    A run in which every fold diverged is left unfinished. A `dataset` takes the place of the config's corpus.
    """
    join_hosts(typed(DevicesConfig, configs[0].devices))
    with hosts.failing_together(), memory_advice(), contextlib.ExitStack() as open_runs:
        configs = [for_folder(config, folder) for config, folder in zip(configs, folders, strict=True)]
        hosts.meet()  # starting the devices takes all hosts
        devices = start_jax(cache_dir(configs[0].data.cache_dir), configs[0].devices.count)
        if hosts.is_first():
            for config, folder in zip(configs, folders, strict=True):
                folder.check_config(config.to_dict())
        trainer = make_trainer(configs, devices, dataset)
        hosts.require_same_run([config.to_dict() for config in configs], trainer.dataset.fingerprint)

        runs = _open_runs(configs, folders, trainer, open_runs) if hosts.is_first() else []
        if hosts.any_host(any(not run.folder.is_finished for run in runs)):
            checkpoint = fit(trainer, runs)
            _test(trainer, checkpoint, runs)
        for run in runs:
            if run.folder.is_finished:
                calibrate_if_asked(run.folder)
                if not (run.folder.path / "report.html").exists():
                    write_run_report(run.folder)


def for_folder(config: ConfigDict, folder: RunFolder) -> ConfigDict:
    """The config that a run in this folder trains with. A run that is older than a key goes on as it did before it."""
    local_path(folder.path)
    config = checked(config)
    if (folder.path / "config.json").exists():
        _keep(config, folder, as_it_began)
    if config.train.init_from and (origin := open_run(config.train.init_from)).path.is_dir():
        _keep(config, origin, as_its_network_began)
    return config


def _keep(config: ConfigDict, older: RunFolder, kept: Callable[..., dict[str, Any]]) -> None:
    if changes := kept(older.description, dict(flatten(config.to_dict()))):
        listed = ", ".join(f"{key}={value}" for key, value in changes.items())
        log.warning("%s is older than some settings, and keeps what it began with: %s.", older.path, listed)
        config.update_from_flattened_dict(changes)


def make_trainer(
    configs: Sequence[ConfigDict],
    devices: Sequence[jax.Device],
    dataset: SegmentSet | None = None,
    plans: Sequence[FoldPlan] = (),
) -> Trainer:
    """Puts data, folds, model, pipeline and step together. What cannot work is refused here, before any writing.

    `plans` take the place of the config's protocol.
    """
    config, data, recipe = configs[0], typed(DataConfig, configs[0].data), typed(TrainConfig, configs[0].train)
    if data.missing_channels == "absent" and not getattr(network_class(config.model.name), "montage_free", False):
        raise UserError(f"data.missing_channels=absent needs a montage-free network, and {config.model.name} is none.")
    if not has_precision(devices[0], recipe.precision):
        raise UserError(
            f"train.precision={recipe.precision} needs a GPU of the Ampere generation or later, and this is a "
            f"{devices[0].device_kind}. Pass --config.train.precision=float32."
        )
    if data.context_seconds and data.labelling != "dense":
        raise UserError("data.context_seconds needs data.labelling=dense.")

    def feature_bytes(unbuilt: SegmentSet) -> int:
        with quietly():  # its warnings come again below
            loader = _make_pipeline(configs, devices, unbuilt, plans)[0].loader
        return loader.disk_bytes if isinstance(loader, SegmentLoader) else 0

    has_features = data.labelling != "dense" and hasattr(network_class(config.model.name), "front_end")
    dataset = dataset or open_dataset(config, feature_bytes if has_features else None)
    pipeline, model, traits, mesh = _make_pipeline(configs, devices, dataset, plans)
    fine_tuning = FineTuning(recipe, model, traits.variables, dataset, pipeline.folds)
    spec = StepSpec(
        model,
        recipe,
        preprocess=pipeline.loader.preprocess,
        axis=mesh.row_axis,
        microbatch=config.devices.microbatch if traits.divisible and mesh.on_cpu else 0,
        frozen_params=fine_tuning.frozen_params,
        frozen_modules=fine_tuning.frozen_modules,
    )
    trainer = Trainer(spec, pipeline, mesh, fine_tuning, traits.parameters, config.devices.vmap_folds)
    _announce(trainer, config)
    return trainer


def _make_pipeline(
    configs: Sequence[ConfigDict], devices: Sequence[jax.Device], dataset: SegmentSet, plans: Sequence[FoldPlan]
) -> tuple[InputPipeline, Classifier, Traits, FoldMesh]:
    """The input pipeline, with the model that it feeds and the devices that it feeds it on. It reads no signal."""
    config, data, recipe = configs[0], typed(DataConfig, configs[0].data), typed(TrainConfig, configs[0].train)
    if data.shuffle_labels:
        dataset.shuffle_labels(data.seed, data.shuffle_by)
    folds = [
        Fold(plan, run.seed, index, run.train.learning_rate)
        for run in configs
        for index, plan in enumerate(plans or plan_run(dataset, typed(CrossValidationConfig, config.cv), run.seed))
    ]

    signal, classes, settings = dataset.signal, len(dataset.classes), config.model.to_dict()
    window, context = (int(dataset.lengths[0]), signal.samples(dataset.context_s)) if dataset.is_dense else (0, None)
    model = build_model(settings, data.scaling, classes, signal.rate_hz, signal.channels, context)
    traits = examine(model, dataset.input_lengths, len(signal.channels), window)
    check_loss(recipe, classes)

    mesh = FoldMesh.over(devices, len(folds), split_batches=traits.divisible)
    return InputPipeline(dataset, folds, model, settings, traits.time_steps, data, recipe, mesh), model, traits, mesh


def _test(trainer: Trainer, checkpoint: Checkpoint, runs: Sequence[Run]) -> None:
    """The only place where the test splits are read. A fold that has diverged is given no test segments."""
    healthy, nothing = checkpoint.state.healthy, np.zeros(0, int)
    tests = [fold.plan.test if healthy[k] else nothing for k, fold in enumerate(trainer.folds)]
    predictions = trainer.predict(checkpoint.kept, [as_examples(test) for test in tests])
    for k, prediction in enumerate(predictions):
        if not np.isfinite(prediction.probabilities).all():
            log.warning("Fold %d diverged: its predictions are not finite.", trainer.folds[k].index)
            tests[k], predictions[k] = nothing, take_rows(prediction, nothing)
    for run in runs:
        if any(map(len, tests[run.folds])) and not run.folder.is_finished:
            kept_epochs = checkpoint.progress.kept_epoch[run.folds].tolist()
            tested = tests[run.folds], predictions[run.folds], kept_epochs
            results = write_results(
                run.folder, trainer.dataset, *tested, trainer.parameters, trainer.spec.model.context_windows
            )
            run.tracker.log_results(results, write_run_report(run.folder))


def _open_runs(
    configs: Sequence[ConfigDict], folders: Sequence[RunFolder], trainer: Trainer, stack: contextlib.ExitStack
) -> list[Run]:
    """Locks each folder, describes the experiment in it and starts its W&B run, until `stack` closes."""
    dataset, count, runs = trainer.dataset, len(trainer.folds) // len(configs), []
    for number, (config, folder) in enumerate(zip(configs, folders, strict=True)):
        own = slice(number * count, (number + 1) * count)
        ancestry = _ancestry(trainer, trainer.folds[own], folder)
        busy = f"Another run is using {folder.path}. Wait for it, or pass another --workdir."
        stack.enter_context(locked(folder.path, busy))
        folder.start(config.to_dict() | {"data": absolute_paths(config.data.to_dict())}, dataset.describe(), ancestry)

        wandb = config.wandb.to_dict()
        if folder.is_finished:
            wandb["mode"] = "disabled"
        else:
            folder.write_splits([vars(fold.plan) for fold in trainer.folds[own]], dataset.segments)
            folder.write_segments(dataset.segments, [dataset.source_names[source] for source in dataset.sources])
        runs.append(Run(folder, own, stack.enter_context(Tracker(folder, wandb))))
    return runs


def _ancestry(trainer: Trainer, folds: Sequence[Fold], folder: RunFolder) -> dict[str, Any]:
    """What a fine-tuned run inherits. Once it has a checkpoint, it no longer needs the run that it started from."""
    fine_tuning, origin = trainer.fine_tuning, trainer.fine_tuning.origin
    if origin is None or Checkpoints(folder.path / "checkpoints").numbers():
        return {}
    log.info("%d arrays start from %s.", len(fine_tuning.initial_weights), origin.path)
    notes = fine_tuning.notes(folds)
    for note in notes:
        log.warning("%s", note)
    return {
        "notes": notes,
        "inherited_patients": inherited_patients(origin, trainer.dataset, len(folds)),
        "inherited_corpora": published_corpora(origin),
        "unnamed_corpora": unnamed_corpora(origin),
    }


def _announce(trainer: Trainer, config: ConfigDict) -> None:
    dataset, devices = trainer.dataset, trainer.mesh.grid.devices
    corpus, counts = dataset.corpus, collections.Counter(dataset.labels.tolist())
    segments = ", ".join(f"{counts[label]} {name}" for label, name in enumerate(dataset.classes))
    log.info(
        f"{'Synthetic demo' if corpus == 'demo' else corpus}: {segments} segments of {len(dataset.signal.channels)} "
        f"channels at {dataset.signal.rate_hz:g} Hz.\n{config.model.name}: {trainer.parameters:,} parameters; "
        f"{len(trainer.folds)} folds ({config.cv.protocol}) on {devices.size} {devices.flat[0].platform} devices."
    )

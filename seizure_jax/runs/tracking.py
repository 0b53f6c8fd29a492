"""Weights & Biases. The run's folder is the record: a failure here is reported once, and costs nothing else."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from seizure_jax.evaluation.metrics import METRICS
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)
# Any other figure may show a patient's EEG. An offline run gets none either, since `wandb sync` would send them.
FIGURES_WITHOUT_TRACES = ("learning_curves", "roc_and_confusion", "calibration")
_FINISH_S = 120  # or with the server out of reach, a run would never end, nor a Slurm job requeue itself
_MODE_ALIASES = {"run": "online", "dryrun": "offline"}


class Tracker:
    """One run's W&B log. It does nothing if W&B is disabled, or has failed."""

    def __init__(self, folder: RunFolder, settings: Mapping[str, Any]) -> None:
        self._run: Any = None
        self._traces = settings.get("traces", False)
        with self._guarded():
            if (mode := choose_mode(settings["mode"], folder.path)) != "disabled":
                self._run = _start(folder, settings, mode)
                self._run.define_metric("*", step_metric="epoch")

    def log_epoch(self, line: Mapping[str, Any]) -> None:
        """Logs a line of metrics.jsonl: each fold's values, and their mean."""
        values = {"epoch": line["epoch"], "train_seconds": line["train_seconds"]}
        for name, folds in line.items():
            if isinstance(folds, list) and name != "steps":
                defined = {f"{name}/fold_{fold}": value for fold, value in enumerate(folds) if value is not None}
                if defined:
                    values |= defined | {f"{name}/mean": np.mean(list(defined.values()))}
        if self._run:
            with self._guarded():
                self._run.log(values)

    def log_results(self, results: Mapping[str, Any], figures: Mapping[str, Path]) -> None:
        """Logs the table of folds, the figures that may leave this machine, and the mean test metrics."""
        if not self._run:
            return
        with self._guarded():
            import wandb

            by_row = {str(fold["fold"]): fold for fold in results["folds"]}
            by_row |= {"mean": results["mean"], "std": results["std"]}
            rows = [[name, *(scores[metric] for metric in METRICS)] for name, scores in by_row.items()]
            table = wandb.Table(["fold", *METRICS], rows)
            allowed = [name for name in figures if self._traces or name in FIGURES_WITHOUT_TRACES]
            self._run.log({"results": table} | {f"figures/{name}": wandb.Image(str(figures[name])) for name in allowed})
            self._run.summary.update({f"test/{name}": value for name, value in results["mean"].items()})

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.finish(exit_code=0 if error_type is None else 1)

    def finish(self, exit_code: int = 0) -> None:
        if self._run:
            with self._guarded():
                self._run.finish(exit_code)
            self._run = None

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.warning("W&B failed, and training goes on without it: %s", error)
            self._run = None


def choose_mode(asked: str, run: Path) -> str:
    """The mode to log in: offline without a login. `auto` follows W&B's own settings. It never prompts or connects."""
    mode = os.environ.get("WANDB_MODE", asked) if asked == "auto" else asked
    if mode == "disabled":
        return mode
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    mode = wandb.setup().settings.mode if mode == "auto" else mode
    mode = _MODE_ALIASES.get(mode, mode)
    if mode in ("offline", "disabled") or _is_logged_in():
        return mode
    log.info("No W&B login was found, so this run logs offline, in %s.", run / "wandb")
    return "offline"


def _is_logged_in() -> bool:
    """`wandb.login` looks only when online and with no run open. Unless silent, it asks the server for a name."""
    import wandb

    if wandb.run is not None:  # the caller's own
        return not (wandb.run.offline or wandb.run.disabled)
    current = wandb.setup().settings
    before = wandb.Settings(mode=current.mode, silent=current.silent)
    wandb.setup(wandb.Settings(mode="online", silent=True))
    try:
        return wandb.login(prompt=False, verify=False)
    finally:
        wandb.setup(before)


def _start(folder: RunFolder, settings: Mapping[str, Any], mode: Any) -> Any:
    import wandb

    run_id, online = folder.description["run_id"], mode == "online"
    name = folder.path.resolve().name
    return wandb.init(
        mode=mode,
        project=settings["project"],
        entity=settings["entity"] or None,
        name=name,
        # Offline runs cannot be resumed, so each start is a run of its own, in one group. An agent brings its own id.
        group=settings["group"] or f"{name}-{run_id}",
        id=run_id if online and "WANDB_RUN_ID" not in os.environ else None,
        resume="allow" if online else None,
        tags=["synthetic"] if folder.is_synthetic else None,
        config=folder.config,
        dir=folder.path,
        reinit="create_new",
        settings=wandb.Settings(
            silent=not online,
            console="off",
            finish_timeout=_FINISH_S,
            save_code=False,  # a notebook would go with its outputs
            x_disable_stats=not online,
            x_disable_meta=not online,
        ),
    )

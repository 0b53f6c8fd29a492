"""Making a run into a model to hand to others."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_jax.config.schema import KEYS, SECTIONS, defaults
from seizure_jax.errors import UserError
from seizure_jax.files import local_path
from seizure_jax.outside import is_outside
from seizure_jax.runs.calibration import fitted_calibration, needs_calibration
from seizure_jax.runs.folder import MODEL_ONLY_FORMAT_VERSION, RunFolder
from seizure_jax.runs.patient_overlap import published_corpora
from seizure_jax.runs.pretrained import open_run
from seizure_jax.runs.weights import read_weights, write_model_only

log = logging.getLogger(__name__)
# These can hold a path, a name or someone's own words, or describe the machine that trained. They get their defaults.
_PRIVATE_KEYS = (
    *("data.source", "data.extra", "data.cache_dir", "data.subject", "data.seizure_labels", "data.ignore_labels"),
    "data.labels",
    *("data.beam_runner", "data.beam_options", "train.init_from", "train.loss", "train.augment", "train.freeze"),
    *(name for name in KEYS if name.startswith(("wandb.", "devices."))),
)
_PUBLIC_DATASET_KEYS = ("corpus", "classes", "signal", "lengths_s", "typical_uv", "names_channels")


def export(run: str | Path, out: str | Path) -> dict[str, Any]:
    """Writes a finished run's weights, settings and calibration, with no EEG, patient's name, file name or path.

    The result is a run for `detect`, `load`, `szcore`, `evaluate` with `on`, and `train.init_from`. None of the run's
    code is executed.

    Args:
        out: Its folder, which must be new or empty.

    Returns:
        Its `folder`, `network`, `folds` and `bytes`.
    """
    folder, out = open_run(run), local_path(out)
    weights, calibration = read_weights(folder), _calibration(folder)
    config, described = _public_config(folder.config), folder.description
    dataset = {key: value for key, value in described["dataset"].items() if key in _PUBLIC_DATASET_KEYS}
    record = described["model_only"] or {"origin": "exported from a run", "trained_on": published_corpora(folder)}
    record = record | {"diverged": [fold for fold, has_diverged in enumerate(folder.diverged()) if has_diverged]}
    notes = [] if folder.has_training_record else described["notes"]  # a run's own can name its patients
    write_model_only(out, config, dataset | {"fingerprint": ""}, weights, record, notes, calibration)
    return {
        "folder": str(out),
        "network": config["model"]["name"],
        "folds": len(folder.healthy_folds()),
        "bytes": sum(file.stat().st_size for file in out.iterdir()),
    }


def _public_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """Only the keys that we know, since one that a user's config added for itself may hold anything."""
    public: dict[str, Any] = {"seed": config["seed"], "model": _public_model(config["model"])}
    for section, fields in SECTIONS.items():
        kept = {name for name in fields.__annotations__ if f"{section}.{name}" not in _PRIVATE_KEYS}
        public[section] = defaults(section) | {name: value for name, value in config[section].items() if name in kept}
    return public


def _public_model(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A network from a file is named without its folder, and so is looked for in the working directory."""
    if not is_outside(settings["name"]):
        return dict(settings)
    home, _, inner = settings["name"].rpartition(":")
    public = {**settings, "name": f"{Path(home).name}:{inner}"}
    for key, value in public.items():
        if "/" in str(value) or "\\" in str(value):
            raise UserError(f"model.{key} is {value!r}, which looks like a path, and an export holds none.")
    log.warning(
        "The network is your own. Hand %s on too: whoever uses the export needs it, and --trust.", Path(home).name
    )
    return public


def _calibration(folder: RunFolder) -> dict[str, Any] | None:
    """What `detect` would apply to each fold and to their mean, without the names of the validation recordings."""

    def entry(folds: Sequence[int]) -> dict[str, float] | None:
        if (fitted := fitted_calibration(folder, folds)) is None:
            return None
        return {"threshold": fitted.threshold, "slope": fitted.slope, "intercept": fitted.intercept}

    healthy = folder.healthy_folds()
    if (mean := entry(healthy)) is None:
        if needs_calibration(folder):
            raise UserError(
                f"{folder.path} is not calibrated, though its config has detect.calibrate. "
                f"Run `seizure-jax evaluate {folder.path}`, and export it again."
            )
        return None
    folds = [{"fold": fold, **fitted} for fold in healthy if (fitted := entry([fold]))]
    return {
        "format_version": MODEL_ONLY_FORMAT_VERSION,
        "detect": folder.config["detect"],
        "folds": folds,
        "mean": mean,
    }

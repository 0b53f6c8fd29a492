"""A run's folder. All of it is plain data, so opening someone else's runs none of their code."""

import dataclasses
import functools
import importlib.metadata
import json
import logging
import shutil
import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seizure_jax.config.schema import Effect, flatten, key_named
from seizure_jax.eeg.recording import Segment
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError
from seizure_jax.evaluation.scored_segments import ScoredSegments
from seizure_jax.files import read_csv, read_json, replacing, write_csv, write_json, write_text
from seizure_jax.runs import upgrade

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
MODEL_ONLY_FORMAT_VERSION = 3  # so that a release which would take such a run for an unfinished one refuses it
CALIBRATION_FILE = Path("calibration.json")
EVALUATION_FILE = Path("evaluation", "evaluation.json")
SEGMENT_COLUMNS = ("segment", "patient", "recording", "start_s", "label")
_PACKAGES = ("seizure-jax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "mne", "tensorflow-datasets")
_FILES_OF_A_RUN = (
    "splits.csv",
    "segments.csv",
    "predictions.csv",
    "results.json",
    "metrics.jsonl",
    "checkpoints",
    "report.html",
)
# These describe the weights that were tested. results.json marks a run as finished, so it is deleted first.
_OUTDATED_BY_TRAINING = (
    *("results.json", "predictions.csv", "attention.npz", "report.html"),
    *("calibration.json", "evaluation", "evaluation_on"),
)
_EVALUATE_AGAIN = "Delete it, and run evaluate again."
_ANCESTRY = ("notes", "inherited_patients", "inherited_corpora", "unnamed_corpora")
_DATASET_KEYS = {"corpus", "fingerprint", "classes", "signal", "typical_uv", "lengths_s"}


class AttentionExample(NamedTuple):
    """A test segment of one class, the class's mean channel weights, and the segment's own if they were stored."""

    signal: np.ndarray
    mean_weights: np.ndarray
    weights: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class RunFolder:
    """Reads and writes a run's files. What it reads has been brought to today's shape by upgrade.py."""

    path: Path

    @property
    def description(self) -> dict[str, Any]:
        """The content of config.json: the config as stored, the dataset's description, and the run's ancestry."""
        return upgrade.description(self._stored_description)

    @functools.cached_property
    def _stored_description(self) -> dict[str, Any]:
        file = self.path / "config.json"
        if not file.is_file():
            cause = "it has no config.json" if self.path.exists() else "it does not exist"
            raise UserError(f"{self.path} is not a run's folder: {cause}.")
        stored = read_json(file)
        version = stored.get("format_version") if isinstance(stored, dict) else None
        if isinstance(version, int) and version > MODEL_ONLY_FORMAT_VERSION:
            raise UserError(
                f"{file} has format {version}, from a newer seizure_jax; this one reads up to "
                f"{MODEL_ONLY_FORMAT_VERSION}. Upgrade."
            )
        if (
            not isinstance(version, int)
            or "config" not in stored
            or not set(stored.get("dataset", ())) >= _DATASET_KEYS
        ):
            raise UserError(f"{file} is damaged, or was not written by seizure_jax.")
        return stored

    @property
    def config(self) -> dict[str, Any]:
        return upgrade.config(self.description["config"])

    @property
    def name(self) -> str:
        """What outputs call its model: the name and version that it was released under, or else the folder's name."""
        return (self.description["model_only"] or {}).get("name") or self.path.resolve().name

    @property
    def classes(self) -> list[str]:
        return self.description["dataset"]["classes"]

    @property
    def signal(self) -> SignalSpec:
        return SignalSpec.from_json(self.description["dataset"]["signal"])

    @property
    def is_synthetic(self) -> bool:
        return self.description["dataset"]["corpus"] == "demo"

    @property
    def is_finished(self) -> bool:
        return (self.path / "results.json").is_file()

    @property
    def has_training_record(self) -> bool:
        """If not, the run holds only a model, as weights.py writes it: no splits, results or checkpoints."""
        return self.description["model_only"] is None

    def require_training_record(self) -> None:
        if not self.has_training_record:
            raise UserError(
                f"{self.path} holds a model that was {self.description['model_only']['origin']}, and no splits or "
                "results of its training. It is for detect, szcore, evaluate --on CORPUS:DIR, and train.init_from "
                "with another --workdir."
            )

    def diverged(self) -> list[bool]:
        """For each fold of a finished run, whether it diverged, and so has no weights to use."""
        if not self.has_training_record:
            record = self.description["model_only"]
            return [fold in record["diverged"] for fold in range(record["folds"])]
        return [fold["diverged"] for fold in self.results()["folds"]]

    def healthy_folds(self) -> tuple[int, ...]:
        return tuple(fold for fold, has_diverged in enumerate(self.diverged()) if not has_diverged)

    def results(self) -> dict[str, Any]:
        """The content of results.json."""
        self.require_training_record()
        if not self.is_finished:
            raise UserError(f"{self.path} has not finished training. Run its command again, and it goes on.")
        advice = "Delete it, and give the run's training command again."
        return _read_upgraded(self.path / "results.json", upgrade.results, advice)

    def leak_check(self) -> dict[str, Any]:
        """Whether the folds `passed` the check for leaks, and its `summary`."""
        stored = self.results()["leak_check"]
        return stored or upgrade.leak_check(self.table("splits"), self.description["dataset"]["lengths_s"])

    def calibration(self) -> dict[str, Any] | None:
        """The content of calibration.json, if `train` has calibrated the run."""
        file = self.path / CALIBRATION_FILE
        return _read_upgraded(file, upgrade.calibration, _EVALUATE_AGAIN) if file.is_file() else None

    def evaluation(self) -> dict[str, Any] | None:
        """The content of evaluation.json, if `evaluate` has scored the run."""
        file = self.path / EVALUATION_FILE
        return _read_upgraded(file, upgrade.evaluation, _EVALUATE_AGAIN) if file.is_file() else None

    def check_config(self, config: Mapping[str, Any]) -> None:
        """Refuses a folder that holds another experiment. A key that is newer than the run is not a difference."""
        if not (self.path / "config.json").exists():
            if present := [name for name in _FILES_OF_A_RUN if (self.path / name).exists()]:
                raise UserError(
                    f"{self.path} is no run's folder, and a run would overwrite its {', '.join(present)}. "
                    "Pass another --workdir."
                )
            return
        self.require_training_record()
        stored, wanted = dict(flatten(self.description["config"])), dict(flatten(json.loads(json.dumps(config))))
        binding = [key for key in sorted(stored.keys() & wanted.keys()) if key_named(key).effect == Effect.RESULTS]
        keys = [key for key in binding if stored[key] != wanted[key]]
        differences = [f"{key} is {stored[key]!r} there and {wanted[key]!r} here" for key in keys]
        if keys == ["train.epochs"] and wanted["train.epochs"] > stored["train.epochs"]:
            if stored["train.schedule"] != "cosine":
                return
            raise UserError(
                f"{self.path} cannot take more epochs: {differences[0]}, and its cosine schedule was laid out for the "
                f"first. Pass another --workdir; --config.train.init_from={self.path} starts that from these weights."
            )
        if differences:
            raise UserError(
                f"{self.path} holds a run with another config: {'; '.join(differences)}. "
                "Pass the stored values as flags to go on with it, or another --workdir."
            )

    def start(self, config: Mapping[str, Any], dataset: dict[str, Any], ancestry: Mapping[str, Any] = {}) -> None:
        """Writes config.json. For a run that has begun, checks that the config and the data are the same.

        With more epochs than before, the run is unfinished again. `ancestry` is what a fine-tuned run inherits.
        """
        self.check_config(config)
        run_id = uuid.uuid4().hex[:12]
        if (self.path / "config.json").exists():
            run_id = self.description["run_id"]
            if self.description["dataset"]["fingerprint"] != dataset["fingerprint"]:
                raise UserError(
                    f"{self.path} was trained on other data: what data.source={config['data']['source']} holds now "
                    f"differs from what {self.config['data']['source']} held then, or its labels are read otherwise. "
                    "Give the labels that it had with data.labels, or pass another --workdir."
                )
            ancestry = ancestry or {key: value for key, value in self._stored_description.items() if key in _ANCESTRY}
            if config["train"]["epochs"] > self.config["train"]["epochs"]:
                self._reopen()
            if self.is_finished:
                if self.config["detect"] != self.config["detect"] | config["detect"]:
                    self._write_description(
                        self._stored_description | {"config": self.config | {"detect": config["detect"]}}
                    )
                return
        versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
        described = {
            "format_version": FORMAT_VERSION,
            "run_id": run_id,
            "config": config,
            "dataset": dataset,
            "versions": versions,
            **ancestry,
        }
        self._write_description(described)

    def _reopen(self) -> None:
        """Makes a finished run unfinished again, by deleting what more training would outdate."""
        stale = [self.path / name for name in _OUTDATED_BY_TRAINING if (self.path / name).exists()]
        if stale:
            log.info("%s trains on, so these no longer hold and go: %s.", self.path, ", ".join(p.name for p in stale))
        for path in stale:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def _write_description(self, description: dict[str, Any]) -> None:
        file = self.path / "config.json"
        older_than = upgrade.newer_keys(self.description) if file.exists() else []
        write_json(file, description | ({"older_than": older_than} if older_than else {}))
        self.__dict__.pop("_stored_description", None)

    def write_splits(self, folds: Sequence[Mapping[str, np.ndarray]], segments: Sequence[Segment]) -> None:
        """Writes splits.csv, from the indices of each fold's training, validation and test segments."""
        rows = (
            (fold, split, *_segment_cells(segments, index))
            for fold, splits in enumerate(folds)
            for split, indices in splits.items()
            for index in indices
        )
        write_csv(self.path / "splits.csv", ("fold", "part", *SEGMENT_COLUMNS), rows)

    def write_segments(self, segments: Sequence[Segment], corpora: Sequence[str]) -> None:
        """Writes segments.csv: each segment's corpus, length and seconds of seizure."""
        rows = (
            (index, corpus, round(segment.seconds, 6), round(segment.seizure_s, 6))
            for index, (segment, corpus) in enumerate(zip(segments, corpora, strict=True))
        )
        write_csv(self.path / "segments.csv", ("segment", "corpus", "seconds", "seizure_s"), rows)

    def write_predictions(self, folds: Sequence[tuple[np.ndarray, np.ndarray]], segments: Sequence[Segment]) -> None:
        """Writes predictions.csv, from each fold's test segments and their probabilities, to float32's nine digits."""
        header = "fold", *SEGMENT_COLUMNS, "predicted", *(f"p_{label}" for label in range(len(self.classes)))
        rows = (
            (fold, *_segment_cells(segments, index), int(row.argmax()), *(f"{p:.9g}" for p in row))
            for fold, (indices, probabilities) in enumerate(folds)
            for index, row in zip(indices, probabilities, strict=True)
        )
        write_csv(self.path / "predictions.csv", header, rows)

    def predictions(self) -> ScoredSegments:
        """The content of predictions.csv."""
        rows = self.table("predictions")

        def column(name: str, dtype: type) -> np.ndarray:
            return np.array([row[name] for row in rows], dtype)

        return ScoredSegments(
            folds=column("fold", int),
            segments=column("segment", int),
            patients=column("patient", str),
            labels=column("label", int),
            probabilities=np.stack([column(f"p_{label}", float) for label in range(len(self.classes))], axis=1),
        )

    def test_to_rest(self) -> float:
        """The size of the folds' test sets, divided by that of their training and validation sets."""
        splits = [row["part"] for row in self.table("splits")]
        return splits.count("test") / (len(splits) - splits.count("test"))

    def write_attention(self, examples: Mapping[int, AttentionExample]) -> None:
        arrays = {
            f"{name}_{label}": array
            for label, example in examples.items()
            for name, array in example._asdict().items()
            if array is not None
        }
        with replacing(self.path / "attention.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)

    def attention(self) -> dict[int, AttentionExample]:
        """The content of attention.npz, by class. It is empty for a model that does not weight its channels."""
        file = self.path / "attention.npz"
        if not file.is_file():
            return {}
        try:
            with np.load(file, allow_pickle=False) as stored:
                arrays = upgrade.attention(stored, len(self.classes))
            return {
                k: AttentionExample(arrays[f"signal_{k}"], arrays[f"mean_weights_{k}"], arrays[f"weights_{k}"])
                for k in range(len(self.classes))
                if f"signal_{k}" in arrays
            }
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise UserError(f"{file} is damaged, or holds more than plain arrays. Delete it.") from None

    def table(self, name: str) -> list[dict[str, str]]:
        """The rows of one of the run's CSV files, such as `splits`."""
        return read_csv(self.path / f"{name}.csv")

    def epochs(self) -> list[dict[str, Any]]:
        """The lines of metrics.jsonl."""
        file = self.path / "metrics.jsonl"
        if not file.exists():
            return []
        try:
            return [upgrade.epoch(json.loads(line)) for line in file.read_bytes().splitlines() if line.strip()]
        except (KeyError, TypeError, ValueError) as error:
            raise UserError(f"{file} is damaged: {error}.") from None

    def write_epochs(self, lines: Sequence[dict[str, Any]]) -> None:
        write_text(self.path / "metrics.jsonl", "".join(json.dumps(line, allow_nan=False) + "\n" for line in lines))


def _read_upgraded(file: Path, upgraded: Callable[[Any], dict[str, Any]], advice: str) -> dict[str, Any]:
    stored = read_json(file)
    try:
        return upgraded(stored)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise UserError(f"{file} is damaged. {advice}") from None


def _segment_cells(segments: Sequence[Segment], index: int) -> tuple[object, ...]:
    segment = segments[index]
    return int(index), segment.patient, segment.recording, round(segment.start_s, 6), segment.label

"""What a run would need on an accelerator, found by compiling its step. It takes no data, and for a TPU no TPU."""

import dataclasses
import json
import logging
import pickle
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

import tfds_builders
from seizure_jax.config.loading import checked, load_config
from seizure_jax.data.folds import FoldPlan
from seizure_jax.data.unbuilt import Unbuilt
from seizure_jax.eeg.recording import Content, Segment
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError, check_choice
from seizure_jax.jobs.build import build
from seizure_jax.jobs.train import make_trainer
from seizure_jax.parallel.memory import device_bytes, memory_advice
from seizure_jax.tpu.estimate import UnknownLoop, estimate_seconds
from seizure_jax.tpu.topologies import Chip, absent_devices, chip_of, find_libtpu, parse_topology, run_with_libtpu
from seizure_jax.training.trainer import Trainer

log = logging.getLogger(__name__)
DEFAULT_TOPOLOGY = "v5e:2x2"
ASSUMED_SEGMENTS = 1000  # about what a fold of CHB-MIT trains on, at 23 s
_ACCELERATOR_FILES = ("accel*", "vfio/[0-9]*", "nvidia[0-9]*", "kfd", "dxg")


@dataclasses.dataclass(frozen=True)
class _Request:
    config: ConfigDict
    topology: str
    segments: int
    channels: int
    hlo: Path | None


def plan(
    config: ConfigDict | str | Path,
    topology: str = "",
    *,
    segments: int = 0,
    channels: int = 0,
    hlo: str | Path | None = None,
    libtpu: str | Path | None = None,
) -> dict[str, Any]:
    """Compiles a config's train step, and says what it needs. Times are the compiler's estimates, never timings.

    Args:
        config: Or its name, which stands for its paper's corpus. If it has a `data.source`, the data are counted.
        topology: Such as "v5e:2x2", which is the default on a machine with no accelerator of its own.
        segments: That a fold trains on in an epoch, when there are no data to count.
        channels: Of a corpus that brings its own, when there are no data to read.
        hlo: A file that gets the compiled program.
        libtpu: The folder that libtpu was installed into, if SEIZURE_JAX_LIBTPU does not name it.
    """
    config = checked(config if isinstance(config, ConfigDict) else load_config(config, {"data.source": ""}))
    if min(segments, channels) < 0:
        raise UserError(f"segments and channels cannot be negative; got {segments} and {channels}.")
    if config.data.source and (segments or channels):
        raise UserError("With a data.source, segments and channels are counted there. Leave out one or the other.")
    hlo = Path(hlo).expanduser().resolve() if hlo else None
    if hlo and (hlo.is_dir() or not hlo.parent.is_dir()):
        raise UserError(f"{hlo} cannot be written: it must be a file in a folder that exists.")

    if not topology and (devices := _accelerators()):
        return _plan_on(devices[: config.devices.count or None], _Request(config, "", segments, channels, hlo))
    request = _Request(config, topology or DEFAULT_TOPOLOGY, segments, channels, hlo)
    parse_topology(request.topology)
    folder = find_libtpu(libtpu)
    if config.data.source:
        build(config)  # here, where its progress and warnings show
    log.info("Compiling for %s. At a paper's size this takes minutes.", request.topology)
    return _plan_apart(request, folder)


def _accelerators() -> list[jax.Device]:
    """JAX is asked only if a driver's files are there, because asking would load any libtpu into this process."""
    if not any(any(Path("/dev").glob(pattern)) for pattern in _ACCELERATOR_FILES):
        return []
    return [device for device in jax.devices() if device.platform != "cpu"]


def _plan_apart(request: _Request, libtpu: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        question, answer = Path(folder, "request"), Path(folder, "answer.json")
        question.write_bytes(pickle.dumps(request))
        child = run_with_libtpu(libtpu, "-c", f"from {__name__} import _answer; _answer()", str(question), str(answer))
        if not answer.exists():
            last = "\n".join(child.stderr.splitlines()[-8:])
            raise UserError(
                f"Compiling with the libtpu in {libtpu} ended with code {child.returncode}. "
                f"It may have run out of memory, or not suit JAX {jax.__version__}.\n{last}"
            )
        result = json.loads(answer.read_text())
    if "error" in result:
        raise UserError(result["error"])
    return result


def _answer() -> None:
    """The child's side of `_plan_apart`."""
    question, answer = map(Path, sys.argv[1:])
    request = pickle.loads(question.read_bytes())
    try:
        result = _plan_on(absent_devices(request.topology), request)
    except UserError as error:
        result = {"error": str(error)}
    answer.write_text(json.dumps(result))


def _plan_on(devices: Sequence[jax.Device], request: _Request) -> dict[str, Any]:
    config, chip = request.config, chip_of(devices[0])
    trainer = make_trainer([config], devices) if config.data.source else _trainer_without_data(request, devices)
    shape = int(trainer.dataset.input_lengths[-1]), len(trainer.dataset.signal.channels)
    mesh = trainer.mesh
    with memory_advice():
        compiled = trainer.train_step.compile(trainer.state_shapes(), trainer.pipeline.loader.batch_shapes()[0])
    text, needs = compiled.as_text() or "", compiled.memory_analysis()
    if request.hlo:
        request.hlo.write_text(text)
    assert needs is not None
    held = needs.argument_size_in_bytes + needs.output_size_in_bytes - needs.alias_size_in_bytes
    steps = max(trainer.pipeline.steps_per_epoch(fold) for fold in trainer.folds)
    return {
        "model": config.model.name,
        "parameters": trainer.parameters,
        "batch_shape": [config.train.batch_size, *shape],
        "precision": config.train.precision,
        "topology": request.topology or None,
        "device": devices[0].device_kind,
        "chips": len(devices),
        "folds": mesh.folds,
        "folds_per_chip": mesh.folds_per_device,
        "folds_at_once_per_chip": trainer.train_step.folds_at_once,
        "chips_per_fold": mesh.devices_per_fold,
        "memory_per_chip_gb": {
            "needed": (held + needs.temp_size_in_bytes + needs.generated_code_size_in_bytes) / 1e9,
            "temporaries": needs.temp_size_in_bytes / 1e9,
            "capacity": device_bytes(mesh) / 1e9,
        },
        "epochs": config.train.epochs,
        "steps_per_epoch": steps,
        "assumed_segments": None if config.data.source else len(trainer.dataset.labels),
        "estimate": _estimate(text, chip, mesh.folds_per_device, config.train.epochs * steps) if chip else None,
    }


def _estimate(hlo: str, chip: Chip, folds_per_chip: int, steps: int) -> dict[str, Any] | None:
    try:
        parts = estimate_seconds(hlo, chip)
    except UnknownLoop:
        return None
    step_s = sum(parts.values())
    return {
        "step_ms": 1e3 * step_s,
        "fold_step_ms": 1e3 * step_s / folds_per_chip,
        "fold_step_ms_by_kind": {kind: 1e3 * seconds / folds_per_chip for kind, seconds in sorted(parts.items())},
        "run_s": steps * step_s,
    }


def _trainer_without_data(request: _Request, devices: Sequence[jax.Device]) -> Trainer:
    data = request.config.data
    corpus = tfds_builders.get_corpus(data.corpus)
    check_choice(f"On {corpus.name}, data.task", data.task, corpus.tasks)
    if data.channels and request.channels:
        raise UserError("This config names its channels in data.channels. Change them there.")
    channels = data.channels or tuple(map(str, range(request.channels or corpus.usual_channels)))
    if not channels:
        raise UserError("data.channels cannot be empty.")
    fields = {field.name: data[field.name] for field in dataclasses.fields(SignalSpec)}
    classes, seconds = corpus.tasks[data.task], data.segment_seconds * max(data.length_factors)
    count = max(request.segments or ASSUMED_SEGMENTS, len(classes))
    segments = [Segment(str(number), "", 0.0, seconds, number % len(classes)) for number in range(count)]
    blank = Unbuilt(corpus.name, "", classes, SignalSpec.from_json(fields | {"channels": channels}), segments, 1.0)
    if data.labelling == "dense":
        blank.contents = [Content(seconds, ((0, seconds),) if segment.label else ()) for segment in segments]
        blank.context_s = data.context_seconds
    everything = np.arange(count)
    folds = [FoldPlan(everything, everything[:0], everything[:0])] * request.config.cv.folds
    return make_trainer([request.config], devices, blank, folds)

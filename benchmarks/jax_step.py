"""Our train step, mapped over folds exactly as a run maps it; and the machine's peak matmul rate."""

import functools
import math
import pickle
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from benchmarks.cases import Case
from benchmarks.workers import median_seconds
from seizure_jax.config.schema import TrainConfig
from seizure_jax.files import cache_dir
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel.devices import start_jax
from seizure_jax.parallel.mapping import MappedStep
from seizure_jax.parallel.mesh import BY_FOLD_AND_ROW, FoldMesh
from seizure_jax.pipeline.batches import Batch
from seizure_jax.training.step import StepSpec, TrainState, initial_state, train_step


def step_spec(case: Case, **options: Any) -> StepSpec:
    """A front end, if the network has one, runs in the step."""
    model, config = case.model(), TrainConfig(**case.config.train.to_dict() | {"learning_rate": 1e-4})
    return StepSpec(model, config, lambda batch, *_: batch._replace(inputs=model.features(batch.inputs)), **options)


def prepare(case: Case, folds: int) -> tuple[MappedStep, TrainState, Batch]:
    settings = case.config.devices
    mesh = FoldMesh.over(start_jax(cache_dir(), settings.count), folds)
    spec = step_spec(case, axis=mesh.row_axis, microbatch=settings.microbatch if mesh.on_cpu else 0)
    one = jax.jit(lambda: initial_state(spec, jax.random.key(0), (case.samples, case.channels), 10))()
    state = mesh.put_folds(jax.tree.map(lambda leaf: np.stack([leaf] * folds), one))

    def for_all_folds(leaf: np.ndarray) -> jax.Array:
        padded = np.pad(leaf, [(0, mesh.rows(len(leaf)) - len(leaf))] + [(0, 0)] * (leaf.ndim - 1))
        return mesh.put(np.broadcast_to(padded, (mesh.slots, *padded.shape)), BY_FOLD_AND_ROW)

    signal, label = case.batch()
    batch = Batch(*map(for_all_folds, (signal, label, np.ones(len(label), np.float32))))
    step = MappedStep(functools.partial(train_step, spec), mesh, True, settings.vmap_folds)
    step.compile(state, batch)
    return step, state, batch


def stepper(case: Case, folds: int) -> Callable[[], None]:
    step, state, batch = prepare(case, folds)

    def take_step() -> None:
        nonlocal state
        state = jax.block_until_ready(step(state, batch))
        if not np.asarray(state.healthy).all():
            raise SystemExit(f"{case.config.model.name} diverged on random input.")

    return take_step


def time_step(
    name: str, folds: int, repeats: int, overrides: dict[str, Any] | None = None, samples: int = 0
) -> dict[str, Any]:
    return {"seconds": median_seconds(stepper(Case.named(name, overrides, samples), folds), repeats) / folds}


def time_alone_and_among_ten(name: str, repeats: int, overrides: dict[str, Any], samples: int) -> dict[str, Any]:
    """In turns, because a shared machine's speed drifts by more than the difference."""
    alone, among = (stepper(Case.named(name, overrides, samples), folds) for folds in (1, 10))
    turns = [(timeit.timeit(alone, number=10), timeit.timeit(among, number=1)) for _ in range(1 + repeats)]
    return dict(zip(("alone", "among"), np.median(turns[1:], axis=0) / 10, strict=True))


def peak_rate() -> dict[str, Any]:
    """Float32 operations per second on one device with all its threads, at the best of several sizes."""
    rates = []
    multiply = jax.jit(lambda a: jnp.matmul(a, a, precision="highest"))
    for size in (1024, 2048) if jax.default_backend() == "cpu" else (4096, 8192):
        matrix = jnp.ones((size, size))
        rates.append(2 * size**3 / median_seconds(lambda matrix=matrix: multiply(matrix).block_until_ready(), 3))  # type: ignore[misc]
    devices = 1 if jax.default_backend() == "cpu" else jax.device_count()
    return {
        "flops": max(rates) * devices,
        "platform": jax.default_backend(),
        "device": jax.devices()[0].device_kind,
        "devices": devices,
    }


def count_flops(name: str) -> dict[str, Any]:
    """Operations in the matmuls of one fold's plain step, with nothing computed twice."""
    case = Case.named(name)
    if "recurrence" in case.config.model:
        case.config.model.recurrence = "scan"
    spec, (signal, label) = step_spec(case), case.batch()
    state = jax.eval_shape(lambda: initial_state(spec, jax.random.key(0), (case.samples, case.channels), 10))
    batch = Batch(*map(jnp.asarray, (signal, label, label.astype(np.float32))))
    jaxpr = jax.make_jaxpr(functools.partial(train_step, spec))(state, batch).jaxpr
    return {"flops": sum(_matmul_flops(jaxpr))}


def _matmul_flops(jaxpr: core.Jaxpr) -> Iterator[int]:
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (contracted, _), _ = equation.params["dimension_numbers"]
            left, out = equation.invars[0].aval.shape, equation.outvars[0].aval.shape  # type: ignore[attr-defined]
            yield 2 * math.prod(out) * math.prod(left[axis] for axis in contracted)
        for inner in core.jaxprs_in_params(equation.params):
            yield equation.params.get("length", 1) * sum(_matmul_flops(inner))


def export(name: str, file: str, samples: int = 0, rows: int = 4) -> dict[str, Any]:
    """Writes what the PyTorch twin needs: settings, weights, a scaled batch, and our logits for its first rows."""
    case = Case.named(name, samples=samples)
    model, (signal, label) = case.model(), case.batch()
    variables = jax.jit(lambda: model.init(jax.random.key(0), signal[:1], Mode()))()
    # Initial weights hide mistakes: biases are 0 and gains 1.
    random = np.random.default_rng(1)
    params = jax.tree.map(
        lambda leaf: np.asarray(leaf) + random.normal(0, 0.01, leaf.shape).astype(np.float32), variables["params"]
    )
    variables = {**variables, "params": params}
    mode = Mode(train="batch_stats" in variables)
    with jax.default_matmul_precision("highest"):
        logits = jax.jit(lambda v, x: model.apply(v, x, mode).logits)(variables, signal[:rows])  # type: ignore[union-attr]
    arrays = {
        "signal": np.asarray(model.apply(variables, signal, method="scale")),
        "label": label,
        "logits": np.asarray(logits),
    }
    settings = {
        "model": case.config.model.to_dict(),
        "train": case.config.train.to_dict(),
        "weights": params["network"],
    }
    Path(file).write_bytes(pickle.dumps(arrays | settings))
    return {}

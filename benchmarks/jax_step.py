"""Our train step, mapped over folds exactly as a run maps it; and the machine's peak matmul rate."""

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
from seizure_jax.config.corpora import cache_dir
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel.devices import start_jax
from seizure_jax.parallel.memory import compile_step, place_learner
from seizure_jax.parallel.mesh import PER_ROW, Placement
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, FoldState, Learner


def prepare(case: Case, folds: int) -> tuple[jax.stages.Compiled, FoldState, Batch]:
    settings = case.config.devices
    placement = Placement.spread(folds, start_jax(cache_dir(), settings.count))
    learner = place_learner(
        case.model(), Recipe.from_config(case.config.train.to_dict()), placement, settings.microbatch
    )
    one = jax.jit(learner.initial_state, static_argnums=1)(
        jax.random.key(0), (case.samples, case.channels), np.int32(10), np.float32(1e-4)
    )
    state = placement.put(jax.tree.map(lambda leaf: np.stack([leaf] * folds), one.packed()))

    def for_all_folds(leaf: np.ndarray) -> jax.Array:
        padded = np.pad(leaf, [(0, placement.rows(len(leaf)) - len(leaf))] + [(0, 0)] * (leaf.ndim - 1))
        stacked = np.broadcast_to(padded, (placement.slots, *padded.shape))
        return placement.assemble(stacked.shape, PER_ROW, stacked.__getitem__)

    signal, label = case.batch()
    mask, rows = np.ones(len(label), np.float32), np.arange(len(label), dtype=np.int32)
    batch = Batch(*map(for_all_folds, (signal, label, mask, rows)))
    return compile_step(learner, placement, state, batch, settings.vmap_folds)[0], state, batch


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
    learner = Learner(case.model(), Recipe.from_config(case.config.train.to_dict()))
    state = jax.eval_shape(
        lambda: learner.initial_state(jax.random.key(0), (case.samples, case.channels), jnp.int32(1), jnp.float32(1))
    )
    signal, label = case.batch()
    batch = Batch(*map(jnp.asarray, (signal, label, label.astype(np.float32), label)))
    jaxpr = jax.make_jaxpr(learner.train_step)(state, batch).jaxpr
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

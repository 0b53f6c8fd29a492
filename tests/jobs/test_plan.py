"""Compiling for accelerators that are not here. The tests that need libtpu find it by SEIZURE_JAX_LIBTPU."""

import functools
import json
import os
import re

import jax
import pytest

import seizure_jax
from seizure_jax.commands import main
from seizure_jax.commands.planning import describe
from seizure_jax.config.loading import SHIPPED
from seizure_jax.jobs import plan as planning
from seizure_jax.jobs.train import make_trainer
from seizure_jax.tpu import topologies
from seizure_jax.tpu.estimate import UnknownLoop, estimate_seconds
from seizure_jax.training.step import train_step
from tests.support.runs import SMALL, small_config

NAMES = sorted(path.stem for path in SHIPPED.glob("*.py"))
TINY = {"train.batch_size": 4, "cv.folds": 4, "devices.vmap_folds": 1}
WITH_INDRNN = {"adindrnn", "aindrnn", "dindrnn", "indrnn", "rcnn", "segmenter"}
CHIP = topologies.Chip((), 2, 0, bytes_per_s=100.0, flops=1000.0, clock_hz=10.0)
PROGRAM = """HloModule step

%fused (x: f32[8]) -> f32[8] {
  ROOT %inner = f32[8]{0} negate(%x), backend_config={"window_config":{"estimated_cycles":"777"}}
}

%until (i: s32[]) -> pred[] {
  %limit = s32[]{:T(128)} constant(5)
  ROOT %less = pred[] compare(%i, %limit), direction=LT
}

%body (x: f32[8]) -> f32[8] {
  %a = f32[8]{0} fusion(%x), kind=kOutput, calls=%fused, backend_config={"window_config":{"estimated_cycles":"20"}}
  ROOT %b = f32[8]{0} copy(%a), backend_config={"window_config":{"estimated_cycles":"9223372036854775807"}}
}

%dear (x: f32[8]) -> f32[8] {
  ROOT %loop = f32[8]{0} while(%x), condition=%until, body=%body
}

%cheap (x: f32[8]) -> f32[8] {
  ROOT %c = f32[8]{0} fusion(%x), kind=kLoop, calls=%fused, backend_config={"window_config":{"estimated_cycles":"30"}}
}

ENTRY %main (x: f32[8]) -> f32[8] {
  %d = f32[8]{0} conditional(%i, %x, %x), branch_computations={%cheap, %dear}
  %e = f32[8]{0} call(%d), to_apply=%cheap
  ROOT %k = f32[8]{0} custom-call(%e), custom_call_target="tpu_custom_call", {"flops":"500","bytes_accessed":"700"}
}
"""


@pytest.fixture
def libtpu():
    if not os.environ.get(topologies.LIBTPU_VARIABLE):
        pytest.skip(f"{topologies.LIBTPU_VARIABLE} names no libtpu")
    if not topologies.without_network():
        pytest.skip("libtpu is tested only with no network, and unshare cannot give that here")


def tiny(name):
    return seizure_jax.load_config(f"{name}:demo", TINY)


def test_an_estimate_counts_loops_in_full_and_the_dearest_branch():
    expected = {"matmuls": 5 * 2.0, "other": 3.0, "kernel_memory": 7.0, "kernel_matmuls": 0.5}
    assert estimate_seconds(PROGRAM, CHIP) == pytest.approx(expected)
    with pytest.raises(UnknownLoop):
        estimate_seconds(PROGRAM.replace("constant(5)", "parameter(1)"), CHIP)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "pip install --no-deps --target DIR 'libtpu=="),
        (["--topology=v5e:2x2x2"], "v5e:2x2, v5p:2x2x1"),
        (["--topology=a100"], "got 'a100'"),
        (["--segments=-1"], "negative"),
        (["--hlo=no/such/folder/step.hlo"], "cannot be written"),
    ],
)
def test_mistakes_are_named_before_anything_is_compiled(flags, message, tmp_path, capsys):
    assert main(["plan", "--config=adindrnn", "--topology=v5e:2x2", f"--libtpu={tmp_path}", *flags]) == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_libtpu_is_loaded_only_in_a_child_that_asks_no_metadata_server(tmp_path):
    """This libtpu tells what it was loaded into, and ends the process."""
    (tmp_path / "libtpu").mkdir()
    (tmp_path / "libtpu" / "libtpu.so").touch()
    (tmp_path / "libtpu" / "__init__.py").write_text(
        "import os, sys\n"
        "told = [os.environ[key] for key in ('JAX_PLATFORMS', 'TPU_SKIP_MDS_QUERY', 'TPU_WORKER_HOSTNAMES')]\n"
        "print(os.getppid(), *told, file=sys.stderr, flush=True)\n"
        "os._exit(3)\n"
    )
    with pytest.raises(seizure_jax.UserError, match=f"(?s)code 3.*{os.getpid()} cpu 1 localhost"):
        seizure_jax.plan("adindrnn", "v5e:2x2", libtpu=tmp_path)


def test_plans_for_the_machines_own_devices(monkeypatch):
    """Two CPU devices stand in for them."""
    monkeypatch.setattr(planning, "_accelerators", lambda: jax.devices()[:2])
    config = small_config({"cv.folds": 3, "train.batch_size": 8, "model.recurrence": "scan"})
    plan = seizure_jax.plan(config, segments=81)
    assert (plan["chips"], plan["folds_per_chip"], plan["steps_per_epoch"], plan["estimate"]) == (2, 2, 11, None)
    assert plan["memory_per_chip_gb"]["needed"] > 2 * 4 * 8 * plan["batch_shape"][1] * 17 / 1e9
    assert "no estimate" in describe(plan)


@pytest.mark.slow
def test_plan_as_a_command(libtpu, tmp_path, capsys):
    keys = SMALL | {"cv.folds": 10, "cv.protocol": "random", "train.epochs": 7, "train.batch_size": 10}
    flags = [f"--config.{key}={value}" for key, value in keys.items()]
    assert main(["plan", "--config=adindrnn", *flags, "--topology=v5e:2x2", "--json", f"--hlo={tmp_path / 'a'}"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["chips"], plan["folds_per_chip"], plan["folds_at_once_per_chip"]) == (4, 3, 3)
    assert plan["estimate"]["run_s"] == pytest.approx(7 * 100 * 3 * plan["estimate"]["fold_step_ms"] / 1000)
    assert plan["estimate"]["fold_step_ms_by_kind"]["kernel_matmuls"] > 0
    assert "estimates, not timings" in describe(plan)
    assert not re.search("all-reduce|all-gather|collective-", (tmp_path / "a").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_compiles_for_a_tpu(name, libtpu, tmp_path):
    plan = seizure_jax.plan(tiny(name), "v5e:2x2", hlo=tmp_path / "step.hlo")
    assert plan["estimate"]["step_ms"] > 0
    assert ("tpu_custom_call" in (tmp_path / "step.hlo").read_text()) == (name in WITH_INDRNN)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_lowers_for_cuda(name):
    trainer = make_trainer([tiny(name)], jax.devices()[:1])
    state, batch = trainer.state_shapes(), trainer.pipeline.loader.batch_shapes()[0]
    # Under no mesh, so that each operation takes its form for CUDA and not for these CPUs.
    arguments = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), (state, batch))
    step = jax.jit(jax.vmap(functools.partial(train_step, trainer.spec)))
    text = step.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.dot_general" in text
    assert not re.search("tpu_custom_call|callback", text)

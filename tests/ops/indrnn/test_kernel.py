"""The TPU kernel, interpreted on a CPU, against the plain scan; and the check that it must pass on a chip."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

from seizure_jax.models.indrnn import IndRNNBlock
from seizure_jax.ops.batch import Mode, Moments
from seizure_jax.ops.indrnn import kernel_check
from seizure_jax.ops.indrnn.forms import FORMS
from seizure_jax.ops.indrnn.kernel import kernel_sweep
from seizure_jax.ops.indrnn.plain import INPUT, Block, Layer, Norm
from tests.support.numerics import randomised


def with_gradients(block, variables, x, mode):
    def loss(params, x):
        y = block.apply(variables | {"params": params}, x, mode)
        return (jnp.sin(y) * mode.row_weights(x.shape[1])[:, None]).sum(), y

    return jax.grad(loss, (0, 1), has_aux=True)(variables["params"], x)


def random_case(block, shape):
    """Half of the recurrent weights are negative."""
    random = np.random.default_rng(0)
    x = random.standard_normal(shape, np.float32)
    variables = randomised(jax.eval_shape(lambda: block.init(jax.random.key(0), x, Mode())), random, np.float32)
    return variables | {"batch_stats": jax.tree.map(np.abs, variables.get("batch_stats", {}))}, x


def assert_close(fast, plain):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-3 * np.abs(b).max() + 1e-6), fast, plain)


@pytest.mark.parametrize(
    ("shape", "width", "options", "train"),
    [
        pytest.param((35, 41, 3), 4, {}, True, id="two groups of rows, an odd length"),
        pytest.param((7, 3, 130), 260, {"pool": False}, False, id="wider than a tile, evaluated"),
        pytest.param((33, 2, 1), 1, {"norm": False, "bidirectional": True}, True, id="one unit, both ways"),
        pytest.param((5, 2, 6000), 2, {}, True, id="too many inputs for vector memory"),
    ],
)
def test_equals_the_scan_with_padded_rows(shape, width, options, train):
    """Interpreted, whatever lies past an array's end is NaN."""
    kernel, scan = (IndRNNBlock(width, 1, shape[0], recurrence=form, **options) for form in ("kernel", "scan"))
    mode = Mode(train, np.float32(np.arange(shape[1]) < shape[1] - 1))
    case = random_case(scan, shape)
    assert_close(*(jax.jit(functools.partial(with_gradients, block, mode=mode))(*case) for block in (kernel, scan)))


@pytest.mark.parametrize("form", ["kernel", "parallel"])
def test_folds_under_vmap_with_their_rows_under_shard_map(form):
    fast, scan = (IndRNNBlock(3, 1, 37, recurrence=each) for each in (form, "scan"))
    variables, x = random_case(scan, (37, 6, 2))
    folds = jax.tree.map(lambda leaf: np.stack([leaf, leaf[::-1]]), (variables, x))

    def on_some_rows(variables, x):
        (dparams, dx), y = with_gradients(fast, variables, x, Mode(True, axis="row"))
        return (jax.lax.psum(dparams, "row"), dx), y

    mesh, rows = Mesh(np.array(jax.devices()[:2]), ("row",)), P(None, None, "row")
    mapped = jax.shard_map(
        jax.vmap(on_some_rows), mesh=mesh, in_specs=(P(), rows), out_specs=((P(), rows), rows), check_vma=False
    )
    whole = jax.vmap(functools.partial(with_gradients, scan, mode=Mode(True)))
    assert_close(jax.jit(mapped)(*folds), jax.jit(whole)(*folds))


def traced(platform, function, *arguments):
    device = jax.sharding.AbstractDevice("TPU v5 lite" if platform == "tpu" else platform, 1, platform)
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((1,), ("fold",), abstract_device=device)):
        return str(jax.make_jaxpr(function)(*arguments))


@pytest.mark.parametrize(("platform", "form"), [("tpu", "kernel"), ("cuda", "parallel"), ("cpu", "blocked")])
def test_auto_follows_the_mesh_and_traces_one_form(platform, form):
    case = random_case(IndRNNBlock(3, 1, 8), (8, 2, 2))

    def program(recurrence):
        block = IndRNNBlock(3, 1, 8, recurrence=recurrence)
        return traced(platform, functools.partial(block.apply, mode=Mode()), *case)

    auto = program("auto")
    assert auto == program(form) != program("scan")
    assert ("pallas_call" in auto, "indrnn_in_stretches" in auto) == (form == "kernel", form == "parallel")


def halve_the_recurrence(sources, units, reverse):
    return kernel_sweep(sources, units._replace(recurrent=units.recurrent / 2), reverse, interpret=True)


@pytest.mark.parametrize(
    ("sweep", "warning"),
    [
        (functools.partial(kernel_sweep, interpret=True), None),
        (halve_the_recurrence, "differs from the plain scan"),
        (kernel_sweep, "failed"),  # as a CPU cannot run it
    ],
)
def test_a_kernel_that_fails_its_check_gives_way(sweep, warning, monkeypatch, caplog):
    """A CPU stands in for the chip."""
    monkeypatch.setattr(kernel_check, "local_chip", lambda: jax.devices()[0])
    monkeypatch.setattr(kernel_check, "kernel_sweep", sweep)
    monkeypatch.setattr(kernel_check.log, "handlers", [caplog.handler])
    monkeypatch.setattr(kernel_check.log, "propagate", False)
    ones = np.ones(3, np.float32)
    name = f"layer that {warning}"  # the check's result is remembered for each block, so each case needs its own
    layer = Layer(name, (INPUT,), np.ones((2, 3), np.float32), ones, ones, Norm(ones, ones, Moments(ones, ones)))

    for length in (4, 9):
        run = functools.partial(FORMS["kernel"], mode=Mode())
        text = traced("tpu", run, np.ones((length, 2, 2), np.float32), Block((layer,), (name,), True))
        assert ("pallas_call" in text, "indrnn_in_stretches" in text) == (not warning, bool(warning))
    assert [warning in record.getMessage() for record in caplog.records] == [True] * bool(warning)

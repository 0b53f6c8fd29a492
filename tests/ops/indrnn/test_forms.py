"""The four forms of the IndRNN block, against each other and against a NumPy loop."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core

from seizure_jax.models.indrnn import IndRNN, IndRNNBlock
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn.recurrence import indrnn_parallel, indrnn_scan
from tests.support.numerics import randomised


def numpy_recurrence(z, u):
    h, states = np.zeros_like(z[0]), []
    for z_t in z:
        states.append(h := np.maximum(z_t + u * h, 0))
    return np.array(states)


def numpy_block(params, x, depth, output_projection=False, bidirectional=False):
    signals = [x]
    for level in range(depth):
        joined, outputs = np.concatenate(signals, axis=-1), []
        for name, order in ((f"layer_{level}", 1), (f"backward_{level}", -1))[: 1 + bidirectional]:
            z = joined @ params[f"{name}_kernel"] + params[f"{name}_bias"]
            h = numpy_recurrence(z[::order], params[f"{name}_recurrent"])[::order]
            if output_projection:
                h = np.maximum(h @ params[f"{name}_output_kernel"] + params[f"{name}_output_bias"], 0)
            norm = params[f"{name}_norm"]
            outputs.append((h - h.mean((0, 1))) / np.sqrt(h.var((0, 1)) + 1e-3) * norm["scale"] + norm["shift"])
        signals += outputs
    y = np.concatenate(outputs, axis=-1)
    return np.array([y[t : t + 2].max(axis=0) for t in range(0, len(y), 2)])


@pytest.mark.parametrize(
    ("length", "depth", "options"),
    [
        (1, 1, {}),
        (96, 3, {}),
        (170, 1, {}),  # five pieces of 34, whose pooled halves are odd
        (131, 2, {}),
        (50, 2, {"output_projection": True}),
        (101, 2, {"bidirectional": True}),
    ],
)
@pytest.mark.parametrize("recurrence", ["blocked", "kernel", "parallel", "scan"])
def test_values_and_gradients_match_numpy(recurrence, length, depth, options):
    random = np.random.default_rng(length)
    block = IndRNNBlock(5, depth, memory=length, recurrence=recurrence, **options)
    x = random.normal(size=(length, 4, 3))
    variables = jax.eval_shape(lambda: block.init(jax.random.key(0), x, Mode()))
    params, statistics = randomised(variables["params"], random), randomised(variables["batch_stats"], random)
    expected = numpy_block(params, x, depth, **options)
    weights = random.normal(size=expected.shape)

    def loss(params, x):
        y = block.apply({"params": params, "batch_stats": statistics}, x, Mode(train=True))
        return (y * weights).sum(), y

    gradients, y = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(params, x)
    np.testing.assert_allclose(y, expected, atol=2e-3)

    # Central differences of the NumPy version, along a random direction in each array.
    leaves, tree = jax.tree.flatten((params, x))
    for index, gradient in enumerate(jax.tree.leaves(gradients)):
        direction = random.normal(size=gradient.shape)
        moved = ([*leaves[:index], leaves[index] + step * direction, *leaves[index + 1 :]] for step in (1e-7, -1e-7))
        above, below = ((numpy_block(*tree.unflatten(each), depth, **options) * weights).sum() for each in moved)
        scale = 1 + float(np.linalg.norm(gradient))
        assert (gradient * direction).sum() == pytest.approx((above - below) / 2e-7, abs=5e-3 * scale)


@pytest.mark.parametrize("recurrence", ["blocked", "kernel", "parallel", "scan"])
def test_masked_rows_equal_sliced_rows(recurrence):
    random = np.random.default_rng(0)
    block, x = IndRNNBlock(5, 2, memory=60, recurrence=recurrence), random.normal(size=(60, 5, 3))
    variables = randomised(jax.eval_shape(lambda: block.init(jax.random.key(0), x, Mode())), random, np.float32)

    @jax.jit
    @jax.grad
    def gradient(params, x, mask):
        return jnp.sin(block.apply(variables | {"params": params}, x, Mode(True, mask))[:, :3]).sum()

    masked, sliced = (
        gradient(variables["params"], x, np.float32([1, 1, 1, 0, 0])),
        gradient(variables["params"], x[:, :3], None),
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=2e-3, rtol=1e-3), masked, sliced)


def dependent_steps(jaxpr):
    inner = (
        equation.params.get("length", 1) * max(dependent_steps(each), equation.primitive.name == "scan")
        for equation in jaxpr.eqns
        for each in core.jaxprs_in_params(equation.params)
    )
    return sum(inner)


def test_parallel_in_time_at_the_papers_length():
    random = np.random.default_rng(0)
    z, weights = random.normal(size=(2, 5888, 2, 8)).astype(np.float32)
    u = np.float32([-1.0001, -0.9, -0.3, 0, 0.5, 0.99, 1, 1.0001])
    (h, back), (plain, plain_back) = (jax.vjp(jax.jit(form), z, u) for form in (indrnn_parallel, indrnn_scan))
    np.testing.assert_allclose(h, numpy_recurrence(z.astype(float), u), atol=1e-4 * float(plain.max()))
    for ours, theirs in zip(back(weights), plain_back(weights), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * float(np.abs(theirs).max()))
    assert dependent_steps(jax.make_jaxpr(indrnn_scan)(z, u).jaxpr) == 5888
    assert dependent_steps(jax.make_jaxpr(indrnn_parallel)(z, u).jaxpr) < 300
    assert dependent_steps(jax.make_jaxpr(back)(weights).jaxpr) < 300


def test_the_layer_for_other_models_is_batch_first_and_takes_a_flag_or_a_mode():
    random = np.random.default_rng(0)
    layer, x = IndRNN(5, depth=2, pool=True), random.normal(size=(4, 21, 3))
    variables = randomised(jax.eval_shape(layer.init, jax.random.key(0), x), random, np.float32)
    expected = numpy_block(variables["params"], x.swapaxes(0, 1), 2).swapaxes(0, 1)
    for how in ({"train": True}, {"mode": True}, {"mode": Mode(train=True)}):
        np.testing.assert_allclose(jax.jit(functools.partial(layer.apply, **how))(variables, x), expected, atol=2e-3)

    bare = IndRNN(5, norm=False)
    weights = bare.init(jax.random.key(0), x)["params"]
    expected = numpy_recurrence(x.swapaxes(0, 1) @ weights["layer_0_kernel"], weights["layer_0_recurrent"])
    np.testing.assert_allclose(bare.apply({"params": weights}, x), expected.swapaxes(0, 1), atol=1e-4)

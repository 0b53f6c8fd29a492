"""An IndRNN layer as one Pallas kernel for TPUs, and its gradient as another.

The grid walks time in pieces. A piece is loaded once, and is centred, multiplied, run through the recurrence, summed
for batch norm and pooled while it is in the chip's vector memory. Nothing is padded beforehand: the last piece and
the last rows reach past the arrays' ends, where loads give arbitrary values and stores are dropped.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental import pallas as pl
from jax.experimental.pallas import tpu as pltpu
from jaxtyping import Array, Float

from seizure_jax.ops.indrnn.folded import Swept, Term, Units
from seizure_jax.ops.indrnn.time_parallel import parallel_sweep

Piece = Float[Array, "step row feature"]
Ref = Any  # a block of an array, in vector memory
Spec = Any  # a BlockSpec, a shape or None, in the place of an array in a tree of operands
MOST_STEPS = 32
_MOST_ROWS, _MOST_UNITS = 32, 256
_SUBLANES, _LANES = 8, 128
_VECTOR_MEMORY_BYTES = 12 * 2**20  # of the 16 MiB that every generation gives a kernel
_ONE_PASS = (None, "default", "bfloat16", "BF16_BF16_F32")  # Pallas has one bfloat16 pass, or float32


@dataclasses.dataclass(frozen=True)
class _KernelPlan:
    """Everything about a layer that is fixed at compile time. A piece has `steps` steps of `rows` rows."""

    length: int
    batch: int
    steps: int
    rows: int
    reverse: bool
    precision: lax.Precision
    interpret: bool

    @property
    def grid(self) -> tuple[int, int]:
        return pl.cdiv(self.batch, self.rows), pl.cdiv(self.length, self.steps)

    def piece(self, visit: Array) -> Array:
        return self.grid[1] - 1 - visit if self.reverse else visit

    def in_pieces(self, signal: Any, pooled: bool = False) -> Spec:
        shape = self.steps // 2 if pooled else self.steps, self.rows, signal.shape[-1]
        return pl.BlockSpec(shape, lambda rows, visit: (self.piece(visit), rows, 0))

    def in_rows(self, array: Any) -> Spec:
        """Of batch x feature. The block stays in place for all of time, so it can hold a running sum."""
        return pl.BlockSpec((self.rows, array.shape[-1]), lambda rows, _: (rows, 0))

    def within(self, values: Piece, beyond: float) -> Piece:
        """Replaces the values that lie past the last step or the last row."""
        starts = self.piece(pl.program_id(1)) * self.steps, pl.program_id(0) * self.rows
        for axis, (start, end) in enumerate(zip(starts, (self.length, self.batch), strict=True)):
            if end % values.shape[axis]:
                values = jnp.where(lax.broadcasted_iota(jnp.int32, values.shape, axis) < end - start, values, beyond)
        return values

    def walk(self, step: Callable[[Array, Any], Any], carry: Any) -> Any:
        """Over a piece's steps."""
        return lax.fori_loop(0, self.steps, lambda t, c: step(self.steps - 1 - t if self.reverse else t, c), carry)

    def contract(self, a: Array, b: Array, axes: tuple[int, int]) -> Array:
        numbers = ((axes[:1], axes[1:]), ((), ()))
        return lax.dot_general(a, b, numbers, self.precision, preferred_element_type=jnp.float32)


def kernel_sweep(terms: list[Term], units: Units, reverse: bool, interpret: bool = False) -> Swept:
    """With `interpret`, Pallas runs the kernels as plain JAX, on any device."""
    length, batch, _ = terms[0].signal.shape
    width = len(units.bias)
    if (tile := _largest_tile(batch, [len(term.kernel) for term in terms], width)) is None:
        return parallel_sweep(terms, units, reverse)
    steps, rows, at_once = tile
    one_pass = jax.config.values["jax_default_matmul_precision"] in _ONE_PASS
    precision = lax.Precision.DEFAULT if one_pass else lax.Precision.HIGHEST
    plan = _KernelPlan(length, batch, min(steps, _round_up(length, 2)), rows, reverse, precision, interpret)

    def sweep(part: slice) -> Swept:
        return _layer(
            plan,
            [Term(signal, centre[None], kernel[:, part]) for signal, centre, kernel in terms],
            jax.tree.map(lambda vector: vector[None, part], units),
        )

    # Units do not read each other, so a wide layer is narrow ones side by side.
    parts = [sweep(slice(start, start + at_once)) for start in range(0, width, at_once)]
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays, axis=-1), *parts)


def _largest_tile(batch: int, input_widths: list[int], width: int) -> tuple[int, int, int] | None:
    """The steps, rows and units that fit vector memory at once. None for thousands of inputs, whose weights fill it."""
    most_rows = _round_up(pl.cdiv(batch, pl.cdiv(batch, _MOST_ROWS)), _SUBLANES)
    inputs = sum(_round_up(each, _LANES) for each in input_widths)
    for units in (_round_up(min(width, _MOST_UNITS), _LANES), _LANES):
        for steps, rows in ((MOST_STEPS, most_rows), (16, most_rows), (8, most_rows), (8, _SUBLANES), (2, _SUBLANES)):
            # The backward kernel needs most. Each block has two buffers, and a float32 matmul splits its operands.
            if 4 * (steps * rows * (6 * inputs + 10 * units) + 5 * inputs * units) <= _VECTOR_MEMORY_BYTES:
                return steps, rows, units
    return None


def _round_up(size: int, multiple: int) -> int:
    return size + -size % multiple


def _stored_bytes(*shape: int) -> int:
    return 4 * math.prod(shape[:-2]) * _round_up(shape[-2], _SUBLANES) * _round_up(shape[-1], _LANES)


def _as_rows(piece: Piece) -> Float[Array, "row feature"]:
    return piece.reshape(-1, piece.shape[-1])


def _pairs(piece: Piece) -> tuple[Piece, Piece]:
    pairs = piece.reshape(-1, 2, *piece.shape[1:])
    return pairs[:, 0], pairs[:, 1]


def _earlier_wins(plan: _KernelPlan, h: Piece, pool_sign: Ref) -> Array:
    earlier, later = _pairs(plan.within(h * pool_sign[...], -jnp.inf))
    return earlier >= later


def _clear_at_first(*refs: Ref) -> None:
    @pl.when(pl.program_id(1) == 0)
    def _() -> None:
        for ref in refs:
            ref[...] = jnp.zeros_like(ref)


def _forward_kernel(
    plan: _KernelPlan, inputs: tuple[list[Term], Units], outputs: tuple[Ref, Swept], state: Ref
) -> None:
    (terms, units), (h, (pooled, sums, squares)) = inputs, outputs
    _clear_at_first(state, sums, squares)
    z = sum(plan.contract(_as_rows(x[...]) - centre[...], kernel[...], (1, 0)) for x, centre, kernel in terms)
    # Past the ends h is 0: it adds nothing to the sums, and passes on no state.
    h[...] = plan.within((z + units.bias[...]).reshape(h.shape), -jnp.inf)
    u = jnp.broadcast_to(units.recurrent[...], state.shape)

    def step(t: Array, previous: Array) -> Array:
        h[t] = current = jnp.maximum(h[t] + u * previous, 0)
        return current

    state[...] = plan.walk(step, state[...])
    piece = h[...]
    sums[...] += piece.sum(0)
    squares[...] += (piece * piece).sum(0)
    if units.pool_sign is not None:
        pooled[...] = jnp.where(_earlier_wins(plan, piece, units.pool_sign), *_pairs(piece))


def _backward_kernel(plan: _KernelPlan, inputs: tuple, outputs: tuple, state: Ref, h: Ref, dz: Ref) -> None:
    (terms, units, stored, cotangent), (dterms, dbias, du) = inputs, outputs
    _clear_at_first(state, dbias, du, *(dterm.kernel for dterm in dterms))
    h[...] = piece = plan.within(stored[...], 0)
    dh = cotangent.signal[...]
    if units.pool_sign is not None:
        earlier = _earlier_wins(plan, piece, units.pool_sign)
        dh = jnp.stack([jnp.where(earlier, dh, 0), jnp.where(earlier, 0, dh)], axis=1).reshape(piece.shape)
    dz[...] = dh + cotangent.sums[...] + 2 * cotangent.squares[...] * piece
    u = jnp.broadcast_to(units.recurrent[...], state.shape)

    def step(t: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        following, du_so_far = carry
        dz[t] = current = jnp.where(h[t] > 0, dz[t] + u * following, 0)
        return current, du_so_far + following * h[t]

    state[...], du[...] = plan.walk(step, (state[...], du[...]))
    dbias[...] += dz[...].sum(0)
    dz_rows = _as_rows(dz[...])
    for (x, centre, kernel), (dx, _, dkernel) in zip(terms, dterms, strict=True):
        dkernel[...] += plan.contract(_as_rows(plan.within(x[...] - centre[...], 0)), dz_rows, (0, 0))
        dx[...] = plan.contract(dz_rows, kernel[...], (1, 1)).reshape(dx.shape)


def _whole(array: Any) -> Spec:
    return pl.BlockSpec(array.shape, lambda *_: (0, 0))


def _for_each_group(array: Any) -> Spec:
    return pl.BlockSpec((None, *array.shape), lambda rows, _: (rows, 0, 0))


def _shaped(*shape: int) -> Spec:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def _weight_blocks(plan: _KernelPlan, terms: list[Term], units: Units) -> tuple[list[Term], Units]:
    blocks = [Term(plan.in_pieces(x), _whole(centre), _whole(kernel)) for x, centre, kernel in terms]
    return blocks, jax.tree.map(_whole, units)


def _call(
    kernel: Callable[..., None],
    plan: _KernelPlan,
    inputs: tuple[Any, Any],
    outputs: tuple[Any, Any],
    scratch: Sequence[tuple[int, ...]],
    matmuls: int,
) -> Any:
    """`inputs` are trees of arrays and of their blocks, and `outputs` of shapes and of theirs."""
    in_tree: Any
    out_tree: Any
    arrays, in_tree = jax.tree.flatten(inputs[0])
    shapes, out_tree = jax.tree.flatten(outputs[0])

    def on_flat_refs(*refs: Ref) -> None:
        ins, outs = len(arrays), len(arrays) + len(shapes)
        kernel(plan, in_tree.unflatten(refs[:ins]), out_tree.unflatten(refs[ins:outs]), *refs[outs:])

    # The work as the matrix unit does it: on whole tiles, and in six bfloat16 passes for float32.
    weights = sum(_round_up(len(k), _LANES) * _round_up(k.shape[1], _LANES) for _, _, k in inputs[0][0])
    passes = 6 if plan.precision == lax.Precision.HIGHEST else 1
    rows = plan.grid[0] * plan.rows * plan.grid[1] * plan.steps
    cost = pl.CostEstimate(
        flops=2 * passes * matmuls * rows * weights,
        transcendentals=0,
        bytes_accessed=sum(_stored_bytes(*array.shape) for array in (*arrays, *shapes)),
    )
    results = pl.pallas_call(
        on_flat_refs,
        shapes,
        grid=plan.grid,
        in_specs=jax.tree.leaves(inputs[1]),
        out_specs=jax.tree.leaves(outputs[1]),
        scratch_shapes=[pltpu.VMEM(shape, jnp.float32) for shape in scratch],
        compiler_params=pltpu.CompilerParams(dimension_semantics=("parallel", "arbitrary")),
        cost_estimate=cost,
        interpret=plan.interpret,
        name=f"indrnn{kernel.__name__}",
    )(*arrays)
    return out_tree.unflatten(results)


Saved = tuple[list[Term], Units, Array]


def _forward(plan: _KernelPlan, terms: list[Term], units: Units) -> tuple[Swept, Saved]:
    width, pool = units.bias.size, units.pool_sign is not None
    h, sums = _shaped(plan.length, plan.batch, width), _shaped(plan.batch, width)
    pooled: Spec = _shaped(pl.cdiv(plan.length, 2), plan.batch, width) if pool else None
    pooled_block: Spec = plan.in_pieces(h, pooled=True) if pool else None
    blocks = Swept(pooled_block, plan.in_rows(sums), plan.in_rows(sums))
    h, swept = _call(
        _forward_kernel,
        plan,
        inputs=((terms, units), _weight_blocks(plan, terms, units)),
        outputs=((h, Swept(pooled, sums, sums)), (plan.in_pieces(h), blocks)),
        scratch=[(plan.rows, width)],
        matmuls=1,
    )
    return (swept if pool else swept._replace(signal=h)), (terms, units, h)


def _backward(plan: _KernelPlan, saved: Saved, cotangent: Swept) -> tuple[list[Term], Units]:
    (terms, units, h), plan = saved, dataclasses.replace(plan, reverse=not plan.reverse)
    width, per_row = units.bias.size, plan.in_rows(cotangent.sums)
    cotangent_blocks = Swept(plan.in_pieces(h, pooled=units.pool_sign is not None), per_row, per_row)
    # Each group of rows sums its own gradient of the weights, so that a chip's two cores can take one each.
    no_gradient: Spec = None
    shapes = [Term(_shaped(*x.shape), no_gradient, _shaped(plan.grid[0], *kernel.shape)) for x, _, kernel in terms]
    blocks = [Term(plan.in_pieces(x), no_gradient, _for_each_group(kernel)) for x, _, kernel in terms]
    sums = _shaped(plan.batch, width)
    dterms, dbias, du = _call(
        _backward_kernel,
        plan,
        inputs=((*saved, cotangent), (*_weight_blocks(plan, terms, units), plan.in_pieces(h), cotangent_blocks)),
        outputs=((shapes, sums, sums), (blocks, per_row, per_row)),
        scratch=[(plan.rows, width), *[(plan.steps, plan.rows, width)] * 2],
        matmuls=2,
    )
    dterms = [dterm._replace(kernel=dterm.kernel.sum(0)) for dterm in dterms]
    return dterms, Units(dbias.sum(0)[None], du.sum(0)[None], None)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _layer(plan: _KernelPlan, terms: list[Term], units: Units) -> Swept:
    """Vectors come as matrices of one row, as a TPU stores them."""
    return _forward(plan, terms, units)[0]


_layer.defvjp(_forward, _backward)

"""`plain_block` for CPUs: each layer walks time in pieces that stay in cache.

A plain layer is bound by memory: it stores its joined input, z, h, the normalised h and a gradient
for each. Here a piece of time is loaded, normalised, multiplied, run through the
recurrence and summed for batch norm in one visit, so that the forward pass stores only h and the
hand-written backward pass only dz, in h's place.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.batch import Mode, Moments, moments_from_sums, sum_over_devices
from seizure_jax.ops.indrnn.plain import INPUT, Block, BlockResult, Layer, Signal

Carry = TypeVar("Carry")
Pieces = Float[Array, "piece step batch feature"]
Piece = Float[Array, "step batch feature"]
Running = tuple[Array, Array, Array]  # the state, and the sums of h and of its square
Backward = tuple[Array, Array]  # the next step's dz, and the recurrent weights' gradient so far
_FEWEST_STEPS, _MOST_STEPS = 32, 48  # in a piece


@dataclasses.dataclass(frozen=True)
class _BlockPlan:
    """Everything about a block that is fixed at compile time."""

    length: int
    outputs: tuple[str, ...]
    pool: bool
    train: bool
    axis: str | None

    @property
    def steps(self) -> int:
        """Steps per piece: even, so that no pooled pair is cut, and chosen to need no padding, or else little."""
        for steps in range(_MOST_STEPS, _FEWEST_STEPS - 1, -2):
            if self.length % steps == 0:
                return steps
        pieces = math.ceil(self.length / _MOST_STEPS)
        return 2 * math.ceil(self.length / pieces / 2)

    def split(self, x: Signal, pooled: bool = False) -> Pieces:
        steps = self.steps // 2 if pooled else self.steps
        return jnp.pad(x, [(0, -len(x) % steps), (0, 0), (0, 0)]).reshape(-1, steps, *x.shape[1:])

    def join(self, pieces: Pieces, pooled: bool = False) -> Signal:
        return pieces.reshape(-1, *pieces.shape[2:])[: (self.length + 1) // 2 if pooled else self.length]

    def within(self, piece: Array, values: Piece, beyond: float) -> Piece:
        """Replaces the values that lie past the signal's end."""
        if self.length % self.steps == 0:
            return values
        time = piece * self.steps + jnp.arange(self.steps)
        return jnp.where((time < self.length)[:, None, None], values, beyond)


def time_blocked_block(x: Signal, block: Block, mode: Mode) -> BlockResult:
    """Equals `plain_block`. The moments that it returns carry no gradient."""
    affine = {layer.name: _scale_and_shift(layer, len(layer.bias)) for layer in block.layers}
    affine[INPUT] = _scale_and_shift(None, x.shape[-1])

    def joined(names: tuple[str, ...]) -> tuple[Array, Array]:
        return jnp.concatenate([affine[name][0] for name in names]), jnp.concatenate(
            [affine[name][1] for name in names]
        )

    # Batch norm's scale and shift move into the weights that read them, where autodiff finds their gradients.
    folded = []
    for layer in block.layers:
        scale, shift = joined(layer.reads)
        bias = layer.bias + (shift[:, None] * layer.kernel).sum(0)
        folded.append(dataclasses.replace(layer, kernel=scale[:, None] * layer.kernel, bias=bias))
    plan = _BlockPlan(len(x), block.outputs, block.pool, mode.train, mode.axis)
    standardised, moments = _standardised_block(plan, x, folded, mode.row_weights(x.shape[1]))
    scale, shift = joined(block.outputs)
    return jnp.concatenate([standardised[name] for name in block.outputs], axis=-1) * scale + shift, moments


def _scale_and_shift(layer: Layer | None, width: int) -> tuple[Array, Array]:
    if layer is None or layer.norm is None:
        return jnp.ones(width), jnp.zeros(width)
    return layer.norm.scale, layer.norm.shift


class _Stored(NamedTuple):
    """A signal as it lies in memory: before batch norm."""

    pieces: Pieces
    moments: Moments | None

    def standardise(self, values: Array) -> Array:
        return values if self.moments is None else (values - self.moments.mean) * self.moments.inverse_deviation


def _load_inputs(signals: Mapping[str, _Stored], layer: Layer, piece: Array) -> list[Float[Array, "row input"]]:
    return [_rows(signals[name].standardise(_at(signals[name].pieces, piece))) for name in layer.reads]


def _split_kernel(signals: Mapping[str, _Stored], layer: Layer) -> list[Float[Array, "input feature"]]:
    """The rows of the kernel that read each signal."""
    ends = itertools.accumulate(signals[name].pieces.shape[-1] for name in layer.reads[:-1])
    return jnp.split(layer.kernel, list(ends))


def _at(pieces: Pieces, piece: Array) -> Piece:
    return lax.dynamic_index_in_dim(pieces, piece, keepdims=False, allow_negative_indices=False)


def _overwrite(
    step: Callable[[Carry, Array, Array], tuple[Carry, Array]], carry: Carry, xs: Array, reverse: bool
) -> tuple[Carry, Array]:
    """A scan whose `step(carry, index, x)` gives an output that takes x's place, so that no new memory is touched."""

    def body(state: tuple[Carry, Array], index: Array) -> tuple[tuple[Carry, Array], None]:
        carry, y = step(state[0], index, _at(state[1], index))
        return (carry, lax.dynamic_update_index_in_dim(state[1], y, index, 0, allow_negative_indices=False)), None

    return lax.scan(body, (carry, xs), jnp.arange(len(xs)), reverse=reverse)[0]


def _rows(piece: Piece) -> Float[Array, "row feature"]:
    return piece.reshape(-1, piece.shape[-1])


def _sum(x: Piece) -> Float[Array, "batch feature"]:
    """Over time, as a matmul, which XLA runs faster than a reduction."""
    return jnp.matmul(jnp.ones(len(x)), x.reshape(len(x), -1), precision="highest").reshape(x.shape[1:])


def _earlier_wins(plan: _BlockPlan, layer: Layer, h: Piece, piece: Array) -> Array:
    """Which of each pair max pooling takes after batch norm: the smaller one, under a negative scale."""
    scale, _ = _scale_and_shift(layer, h.shape[-1])
    pairs = plan.within(piece, h * jnp.sign(scale), -jnp.inf).reshape(-1, 2, *h.shape[1:])
    return pairs[:, 0] >= pairs[:, 1]


def _layer_forward(
    plan: _BlockPlan, signals: Mapping[str, _Stored], layer: Layer, pool: bool, mode: Mode
) -> tuple[_Stored, Pieces]:
    """Returns the layer's h, and h again, pooled if asked."""
    count, steps, batch, _ = signals[INPUT].pieces.shape
    kernels = _split_kernel(signals, layer)

    def step(h: Array, z: list[Array]) -> tuple[Array, Array]:
        h = jnp.maximum(sum(z) + layer.bias + layer.recurrent * h, 0)
        return h, h

    def visit(carry: Running, piece: Array) -> tuple[Running, tuple[Piece, Piece | None]]:
        state, sums, squares = carry
        inputs = _load_inputs(signals, layer, piece)
        z = [(x @ kernel).reshape(steps, batch, -1) for x, kernel in zip(inputs, kernels, strict=True)]
        # Padding gets h = 0: it adds nothing to the sums, and passes no state and no gradient.
        state, h = lax.scan(step, state, [plan.within(piece, z[0], -jnp.inf), *z[1:]], reverse=layer.reverse)
        pooled = None
        if pool:
            pairs = h.reshape(-1, 2, *h.shape[1:])
            pooled = jnp.where(_earlier_wins(plan, layer, h, piece), pairs[:, 0], pairs[:, 1])
        return (state, sums + _sum(h), squares + _sum(h * h)), (h, pooled)

    zero = jnp.zeros((batch, len(layer.bias)), layer.bias.dtype)
    (_, sums, squares), (h, pooled) = lax.scan(visit, (zero,) * 3, jnp.arange(count), reverse=layer.reverse)
    moments = None
    if layer.norm is not None:
        moments = moments_from_sums(sums, squares, plan.length, mode) if mode.train else layer.norm.moments
    return _Stored(h, moments), h if pooled is None else pooled


Result = tuple[dict[str, Signal], dict[str, Moments]]
Saved = tuple[dict[str, _Stored], list[Layer], dict[str, Signal], Array]


def _forward(plan: _BlockPlan, x: Signal, layers: list[Layer], mask: Array) -> tuple[Result, Saved]:
    signals, outputs = {INPUT: _Stored(plan.split(x), None)}, {}
    for layer in layers:
        is_output = layer.name in plan.outputs
        stored, pooled = _layer_forward(
            plan, signals, layer, plan.pool and is_output, Mode(plan.train, mask, axis=plan.axis)
        )
        signals[layer.name] = stored
        if is_output:
            outputs[layer.name] = stored.standardise(plan.join(pooled, plan.pool))
    moments = {name: stored.moments for name, stored in signals.items() if stored.moments is not None}
    return (outputs, moments), (signals, layers, outputs, mask)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _standardised_block(plan: _BlockPlan, x: Signal, layers: list[Layer], mask: Array) -> Result:
    """The block without batch norm's scale and shift."""
    return _forward(plan, x, layers, mask)[0]


class _Reader(NamedTuple):
    """What a later layer sends back to a signal that it read."""

    dz: Pieces
    kernel: Float[Array, "feature reader_feature"]  # the rows that read this signal
    dkernel: Float[Array, "feature reader_feature"]
    dbias: Float[Array, " reader_feature"]


def _pull_back(readers: Sequence[_Reader], piece: Array) -> Piece:
    dy = functools.reduce(jnp.add, (_rows(_at(reader.dz, piece)) @ reader.kernel.T for reader in readers))
    return dy.reshape(*readers[0].dz.shape[1:3], -1)


def _layer_backward(
    plan: _BlockPlan, saved: Saved, layer: Layer, readers: Sequence[_Reader], doutput: Signal | None
) -> tuple[Pieces, Layer]:
    """Returns the layer's dz and the gradient of its weights."""
    signals, _, outputs, mask = saved
    stored = signals[layer.name]
    batch, width = stored.pieces.shape[2:]
    doutput_pieces = None if doutput is None else plan.split(doutput, plan.pool)

    # Batch norm's gradient needs the sums of dy and of dy * y over the whole signal before any piece
    # can start. The readers' weight gradients already hold them, so they cost no pass over memory.
    sum_dy = sum((reader.kernel * reader.dbias).sum(1) for reader in readers) + jnp.zeros(width)
    sum_dy_y = sum((reader.kernel * reader.dkernel).sum(1) for reader in readers) + jnp.zeros(width)
    if doutput is not None:
        sum_dy += doutput.sum((0, 1))
        sum_dy_y += (doutput * outputs[layer.name]).sum((0, 1))
    sum_dy, sum_dy_y, rows = sum_over_devices((sum_dy, sum_dy_y, mask.sum()), plan.axis)
    share = mask[:, None] / (jnp.maximum(rows, 1) * plan.length)

    def load_dh(piece: Array, h: Piece) -> Piece:
        dy = _pull_back(readers, piece) if readers else jnp.zeros_like(h)
        if doutput_pieces is not None:
            direct = _at(doutput_pieces, piece)
            if plan.pool:
                earlier = _earlier_wins(plan, layer, h, piece)
                direct = jnp.stack([jnp.where(earlier, direct, 0), jnp.where(earlier, 0, direct)], 1).reshape(h.shape)
            dy += direct
        if stored.moments is None:
            return dy
        if plan.train:
            dy -= share * (sum_dy + sum_dy_y * stored.standardise(h))
        return dy * stored.moments.inverse_deviation

    def visit(carry: tuple[Backward, Array], piece: Array, h: Piece) -> tuple[tuple[Backward, Array], Piece]:
        def step(state: Backward, time: Array, dh: Array) -> tuple[Backward, Array]:
            (dz_next, du), h_t = state, _at(h, time)
            dz = jnp.where(h_t > 0, dh + layer.recurrent * dz_next, 0)
            return (dz, du + dz_next * h_t), dz

        state, dweights = carry
        state, dz = _overwrite(step, state, load_dh(piece, h), not layer.reverse)
        parts = [jnp.einsum("ri,rf->if", x, _rows(dz)) for x in _load_inputs(signals, layer, piece)]
        return (state, dweights + jnp.concatenate([*parts, _sum(dz).sum(0)[None]])), dz

    zero = jnp.zeros((batch, width), layer.bias.dtype)
    start = (zero, zero), jnp.zeros((len(layer.kernel) + 1, width), zero.dtype)
    ((_, du), dweights), dz = _overwrite(visit, start, stored.pieces, not layer.reverse)
    nothing = jax.tree.map(jnp.zeros_like, layer)
    return dz, dataclasses.replace(nothing, kernel=dweights[:-1], bias=dweights[-1], recurrent=du.sum(0))


def _backward(plan: _BlockPlan, saved: Saved, cotangent: Result) -> tuple[Signal, list[Layer], None]:
    signals, layers, _, _ = saved
    doutputs, _ = cotangent
    readers: dict[str, list[_Reader]] = {name: [] for name in signals}
    dlayers: list[Layer] = []
    for layer in reversed(layers):
        dz, dlayer = _layer_backward(plan, saved, layer, readers[layer.name], doutputs.get(layer.name))
        dlayers.insert(0, dlayer)
        kernels = zip(layer.reads, _split_kernel(signals, layer), _split_kernel(signals, dlayer), strict=True)
        for name, kernel, dkernel in kernels:
            readers[name].append(_Reader(dz, kernel, dkernel, dlayer.bias))
    dx = lax.map(functools.partial(_pull_back, readers[INPUT]), jnp.arange(len(signals[INPUT].pieces)))
    return plan.join(dx), dlayers, None


_standardised_block.defvjp(_forward, _backward)

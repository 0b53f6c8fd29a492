"""The attentive recurrent network of Rukhsar and Tiwari. Inside it, features come before time: see ops/attention.py."""

import math
from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Dropout, Features, Output, Segments, fan_in_uniform, require_length
from seizure_jax.ops.attention import Abreast, Gains, Heads, Tokens, map_blocks, recomputed_on_tpus, unit_length
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.small_matmuls import matmul

Carry = tuple[Tokens, Tokens]  # the state c, and the output h


class AttentiveRNN(nn.Module):
    """The ARNN cell, run over `blocks` equal blocks of time. Returns its last output, a row per state vector."""

    blocks: int = 8
    state_vectors: int = 0  # 0: as many as a block has samples
    width: int = 40
    heads: int = 4

    @nn.compact
    def __call__(self, x: Features) -> Float[Array, "batch vector width"]:
        batch, length, _ = x.shape
        require_length(f"ARNN with {self.blocks} blocks", length, self.blocks)
        if self.width % (2 * self.heads):
            raise UserError(f"model.width={self.width} must be a multiple of twice model.heads={self.heads}.")
        rows = math.ceil(length / self.blocks)
        # Zeros go in front, so that the last block, which is the one read out, is all signal.
        x = jnp.pad(x, [(0, 0), (rows * self.blocks - length, 0), (0, 0)])
        blocks = x.reshape(batch, self.blocks, rows, -1).transpose(1, 0, 3, 2)

        first = self.param("first_state", nn.initializers.normal(1), (self.width, self.state_vectors or rows))
        state = jnp.broadcast_to(first, (batch, *first.shape))
        (_, h), _ = ARNNCell(self.heads, name="cell")((state, jnp.zeros_like(state)), blocks)
        return h.swapaxes(1, 2)


class ARNN(nn.Module):
    """The classifier: the attentive recurrence, then a residual layer and a linear head."""

    classes: int
    blocks: int = 8
    state_vectors: int = 0  # 0: as many as a block has samples
    width: int = 40
    heads: int = 4
    dropout: float = 0.1

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        recurrence = AttentiveRNN(self.blocks, self.state_vectors, self.width, self.heads)
        nn.share_scope(self, recurrence)
        h = recurrence(x).swapaxes(1, 2)
        h += Dropout(self.dropout)(Linear(self.width, use_bias=False, name="residual")(LayerNorm()(h)), mode)
        h = Linear(self.width, name="mix")(h).reshape(len(x), -1, 1)
        if self.classes > 2:
            return Output(Linear(self.classes, name="head")(h)[..., 0])
        # One logit beside a zero: their softmax cross-entropy is the paper's binary cross-entropy.
        logit = Linear(1, name="head")(h)[..., 0]
        return Output(jnp.concatenate([jnp.zeros_like(logit), logit], axis=-1))


class ARNNCell(nn.Module):
    """Updates the state vectors from each block of samples in turn, by attention and LSTM-like gates (Eq. 1-4).

    It takes a stack of blocks, or a single one. All that does not depend on the state is done for every block at once,
    before the scan. Names that end in `_x` belong to the input, and those in `_s` to the state.
    """

    heads: int

    @nn.compact
    def __call__(self, carry: Carry, blocks: Float[Array, "*block batch input row"]) -> tuple[Carry, None]:
        batch, width, vectors = carry[0].shape
        rows = blocks.shape[-1]
        abreast = Abreast.fitting(max(rows, vectors))

        def linear(*names: str, use_bias: bool = False) -> list[Affine]:
            return [Linear(width, use_bias, name=name).weights(width) for name in names]

        def gains(name: str) -> Gains:
            return self.param(name, nn.initializers.ones, (2, width // self.heads))

        input_to_state, input_to_input = gains("input_to_state"), gains("input_to_input")
        to_vectors = self.param("rows_to_vectors", fan_in_uniform(rows), (rows, vectors)) if vectors != rows else None
        state_to_input = gains("state_to_input")
        from_input = linear("input_query", "input_key", "input_value")
        from_state = linear("state_query", "state_key", "state_value")
        gates = linear("candidate", "input_gate", "forget_gate", use_bias=True)
        state_gain = LayerNorm(name="state_norm").gain(width)
        output = Linear(width, use_bias=False, name="output").weights(3 * width).kernel
        with_state, without_state = map(Affine, jnp.split(output, [2 * width], axis=1))

        def query_key_value(layers: list[Affine], x: Tokens) -> tuple[Heads, Heads, Heads]:
            query, key, value = (layer(x).reshape(len(x), self.heads, -1, x.shape[-1]) for layer in layers)
            return unit_length(query), unit_length(key), value

        def per_vector(per_sample: Tokens) -> Tokens:
            return per_sample if to_vectors is None else per_sample @ abreast.for_each(to_vectors)

        def step(carry: Carry, block: list[Array]) -> tuple[Carry, None]:
            state, _ = carry
            q_x, k_x, v_x, h_x = block
            q_s, k_s, v_s = query_key_value(from_state, layer_norm(state, state_gain))
            of_input = abreast.attend(abreast.query(q_s, state_to_input), k_x, v_x, state_to_input)
            of_state = abreast.attend(q_x, abreast.key(k_s, input_to_state), v_s, input_to_state)
            h = h_x + with_state(jnp.concatenate([of_input, per_vector(of_state)], axis=1))
            z, i, f = (gate(h) for gate in gates)
            return (state * nn.sigmoid(f + 1) + jnp.tanh(z) * nn.sigmoid(i - 1), h), None

        def by_block(*arrays: Array) -> list[Array]:
            return [array.reshape(-1, len(first[0]), *array.shape[1:]) for array in arrays]

        def self_attention(block: list[Array]) -> Tokens:
            query, key, value = block
            return abreast.attend(query, key, value, input_to_input)

        first = abreast.pack(carry[0]), abreast.pack(carry[1])
        x = abreast.pack(blocks)
        x = LayerNorm(name="input_norm")(Linear(width, name="embed")(x.reshape(-1, *x.shape[-2:])))
        q_x, k_x, v_x = query_key_value(from_input, x)
        own = by_block(abreast.query(q_x, input_to_input), abreast.key(k_x, input_to_input), v_x)
        within = map_blocks(self_attention, own).reshape(x.shape)
        h_x = without_state(per_vector(within))
        ready = by_block(abreast.query(q_x, input_to_state), abreast.key(k_x, state_to_input), v_x, h_x)
        (state, h), _ = lax.scan(recomputed_on_tpus(step), first, ready)
        return (abreast.unpack(state, batch), abreast.unpack(h, batch)), None


class Affine(NamedTuple):
    """A dense layer's weights as a plain function, which can be called inside a scan."""

    kernel: Float[Array, "feature input"]
    bias: Float[Array, " feature"] | None = None

    def __call__(self, x: Tokens) -> Tokens:
        y = matmul(jnp.broadcast_to(self.kernel, (len(x), *self.kernel.shape)), x)
        return y if self.bias is None else y + self.bias[:, None]


class Linear(nn.Module):
    """A dense layer over axis 1, with PyTorch's initial weights."""

    features: int
    use_bias: bool = True

    @nn.compact
    def weights(self, inputs: int) -> Affine:
        init = fan_in_uniform(inputs)
        kernel = self.param("kernel", init, (self.features, inputs))
        return Affine(kernel, self.param("bias", init, (self.features,)) if self.use_bias else None)

    def __call__(self, x: Tokens) -> Tokens:
        return self.weights(x.shape[1])(x)


class LayerNorm(nn.Module):
    """Layer norm over axis 1, with a gain and no bias."""

    @nn.compact
    def gain(self, features: int) -> Float[Array, " feature"]:
        return self.param("scale", nn.initializers.ones, (features,))

    def __call__(self, x: Tokens) -> Tokens:
        return layer_norm(x, self.gain(x.shape[1]))


def layer_norm(x: Tokens, gain: Float[Array, " feature"]) -> Tokens:
    return nn.standardize(x, axis=1, epsilon=1e-5) * gain[:, None]

"""The attentive recurrent network of Rukhsar and Tiwari. Inside it, features come before time: see ops/attention.py."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Dropout, Features, Output, Segments, fan_in_uniform, require_length
from seizure_jax.ops.attention import Heads, cosine_attention, unit_length
from seizure_jax.ops.batch import Mode

Tokens = Float[Array, "batch feature row"]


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
        cells = nn.scan(ARNNCell, variable_broadcast="params", split_rngs={"params": False})  # a lax.scan
        (_, h), _ = cells(self.heads, name="cell")((state, jnp.zeros_like(state)), blocks)
        return h.swapaxes(1, 2)


class ARNN(nn.Module):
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
    """One block of samples meets the state vectors (Eq. 1-4). It carries the state c and its output h."""

    heads: int

    @nn.compact
    def __call__(self, carry: tuple[Tokens, Tokens], block: Tokens) -> tuple[tuple[Tokens, Tokens], None]:
        state, _ = carry
        batch, width, vectors = state.shape

        def query_key_value(tokens: Tokens, name: str) -> tuple[Heads, Heads, Heads]:
            parts = (Linear(width, use_bias=False, name=f"{name}_{part}")(tokens) for part in ("query", "key", "value"))
            query, key, value = (part.reshape(batch, self.heads, width // self.heads, -1) for part in parts)
            return unit_length(query), unit_length(key), value

        def attend(query: Heads, key: Heads, value: Heads, name: str) -> Tokens:
            gains = self.param(name, nn.initializers.ones, (2, width // self.heads))
            return cosine_attention(query, key, value, gains).reshape(batch, width, -1)

        q_x, k_x, v_x = query_key_value(LayerNorm(name="input_norm")(Linear(width, name="embed")(block)), "input")
        q_s, k_s, v_s = query_key_value(LayerNorm(name="state_norm")(state), "state")
        per_sample = [attend(q_x, k_s, v_s, "input_to_state"), attend(q_x, k_x, v_x, "input_to_input")]
        if vectors != (rows := block.shape[-1]):
            to_vectors = self.param("rows_to_vectors", fan_in_uniform(rows), (rows, vectors))
            per_sample = [part @ to_vectors for part in per_sample]
        joined = jnp.concatenate([attend(q_s, k_x, v_x, "state_to_input"), *per_sample], axis=1)
        h = Linear(width, use_bias=False, name="output")(joined)

        z, i, f = (Linear(width, name=name)(h) for name in ("candidate", "input_gate", "forget_gate"))
        return (state * nn.sigmoid(f + 1) + jnp.tanh(z) * nn.sigmoid(i - 1), h), None


class Linear(nn.Module):
    features: int
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: Tokens) -> Tokens:
        init = fan_in_uniform(x.shape[1])
        kernel = self.param("kernel", init, (self.features, x.shape[1]))
        y = jnp.broadcast_to(kernel, (len(x), *kernel.shape)) @ x
        return y + self.param("bias", init, (self.features,))[:, None] if self.use_bias else y


class LayerNorm(nn.Module):
    """With a gain and no bias."""

    @nn.compact
    def __call__(self, x: Tokens) -> Tokens:
        gain = self.param("scale", nn.initializers.ones, (x.shape[1],))
        return nn.standardize(x, axis=1, epsilon=1e-5) * gain[:, None]

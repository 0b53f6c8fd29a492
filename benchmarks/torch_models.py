"""The same networks in PyTorch, built from our weights. Each uses PyTorch's fused kernels wherever it has one."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

Weights = dict[str, Any]  # a Flax module's parameters


def parameter(array: Any) -> nn.Parameter:
    return nn.Parameter(torch.tensor(np.ascontiguousarray(array)))


def linear(kernel: Any, bias: Any = None) -> nn.Linear:
    """From a kernel of inputs by outputs."""
    layer = nn.Linear(*kernel.shape, bias=bias is not None)
    layer.weight = parameter(kernel.T)
    if bias is not None:
        layer.bias = parameter(bias)
    return layer


def conv(weights: Weights, **options: Any) -> nn.Conv1d:
    taps, inputs, features = weights["kernel"].shape
    layer = nn.Conv1d(inputs, features, taps, bias="bias" in weights, **options)
    layer.weight = parameter(weights["kernel"].T)
    if "bias" in weights:
        layer.bias = parameter(weights["bias"])
    return layer


def batch_norm(weights: Weights) -> nn.BatchNorm1d:
    layer = nn.BatchNorm1d(len(weights["scale"]), eps=1e-3)
    layer.weight, layer.bias = parameter(weights["scale"]), parameter(weights["shift"])
    return layer


def lstm(weights: Weights) -> nn.LSTM:
    kernel, width = weights["kernel"], len(weights["bias"]) // 4
    layer = nn.LSTM(len(kernel) - width, width)
    layer.weight_ih_l0, layer.weight_hh_l0 = parameter(kernel[:-width].T), parameter(kernel[-width:].T)
    layer.bias_ih_l0, layer.bias_hh_l0 = parameter(weights["bias"]), parameter(0 * weights["bias"])
    return layer


def numbered(weights: Weights, prefix: str) -> list[Weights]:
    return [weights[f"{prefix}_{k}"] for k in range(len(weights)) if f"{prefix}_{k}" in weights]


def autograd_recurrence(z: Tensor, u: Tensor) -> Tensor:
    """The input projection is outside the loop, and `unbind` keeps the backward pass linear in time."""
    h, states = torch.zeros_like(z[0]), []
    for z_t in z.unbind():
        h = torch.addcmul(z_t, u, h).relu_()
        states.append(h)
    return torch.stack(states)


class HandRecurrence(torch.autograd.Function):
    """The same loop in place, with a hand-written backward pass."""

    @staticmethod
    def forward(context: Any, z: Tensor, u: Tensor) -> Tensor:
        h = torch.zeros_like(z[0])
        for z_t in z.unbind():
            h = z_t.addcmul_(u, h).relu_()
        context.mark_dirty(z)
        context.save_for_backward(z, u)
        return z

    @staticmethod
    def backward(context: Any, dh: Tensor) -> tuple[Tensor, Tensor]:
        h, u = context.saved_tensors
        dz, later, du = torch.empty_like(h), torch.zeros_like(h[0]), torch.zeros_like(h[0])
        for dh_t, h_t, dz_t in zip(dh.unbind()[::-1], h.unbind()[::-1], dz.unbind()[::-1], strict=True):
            du.addcmul_(later, h_t)
            later = torch.ops.aten.threshold_backward.grad_input(torch.addcmul(dh_t, u, later), h_t, 0, grad_input=dz_t)
        return dz, du.sum(0)


class IndRNNBlock(nn.Module):
    def __init__(self, weights: Weights, memory: int, by_hand: bool) -> None:
        super().__init__()
        names = [f"layer_{k}" for k in range(len(weights) // 4)]
        self.inputs = nn.ModuleList(linear(weights[f"{name}_kernel"], weights[f"{name}_bias"]) for name in names)
        self.recurrent = nn.ParameterList(parameter(weights[f"{name}_recurrent"]) for name in names)
        self.norms = nn.ModuleList(batch_norm(weights[f"{name}_norm"]) for name in names)
        self.largest = 2 ** (1 / memory)
        self.recurrence = HandRecurrence.apply if by_hand else autograd_recurrence

    def forward(self, x: Tensor) -> Tensor:
        signals = [x]
        for project, u, norm in zip(self.inputs, self.recurrent, self.norms, strict=True):
            z = project(torch.cat(signals, -1) if len(signals) > 1 else x)
            h = self.recurrence(z, u.clamp(-self.largest, self.largest))
            signals.append(norm(h.flatten(0, 1)).view_as(h))
        return signals[-1]


class IndRNN(nn.Module):
    def __init__(self, weights: Weights, samples: int, by_hand: bool) -> None:
        super().__init__()
        self.attention = linear(**weights["ChannelAttention_0"]["Dense_0"]) if "ChannelAttention_0" in weights else None
        self.blocks = nn.ModuleList(IndRNNBlock(block, samples, by_hand) for block in numbered(weights, "IndRNNBlock"))
        self.head = nn.Sequential(*(linear(**dense) for dense in numbered(weights, "Dense")))

    def forward(self, x: Tensor) -> Tensor:
        x = x.transpose(0, 1).contiguous()
        if self.attention is not None:
            x = x * self.attention(x).softmax(-1).mean(0)
        for block in self.blocks:
            h = block(x)
            # Seen as a channels-last image one pixel wide, which is PyTorch's vectorised pooling.
            pooled = F.max_pool2d(h.view(1, len(h), 1, -1).permute(0, 3, 1, 2), (2, 1), ceil_mode=True)
            x = pooled.permute(0, 2, 3, 1).reshape(-1, *h.shape[1:])
        return self.head(x.mean(0))


class ResidualBlock(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        convs, norms = numbered(weights, "Conv"), [batch_norm(norm) for norm in numbered(weights, "BatchNorm")]
        self.main = nn.Sequential(
            *(nn.ConstantPad1d((3, 4), 0.0), conv(convs[0]), norms[0], nn.LeakyReLU(inplace=True)),
            *(conv(convs[1], stride=2, padding=2), norms[1], nn.LeakyReLU(inplace=True)),
            *(conv(convs[2], padding=1), norms[2]),
        )
        self.shortcut = nn.Sequential(conv(convs[3], stride=2) if len(convs) > 3 else nn.AvgPool1d(1, 2), norms[3])

    def forward(self, x: Tensor) -> Tensor:
        return F.leaky_relu(self.main(x) + self.shortcut(x), inplace=True)


class RCNN(nn.Module):
    def __init__(self, weights: Weights, samples: int, by_hand: bool) -> None:
        super().__init__()
        self.residual = nn.Sequential(*map(ResidualBlock, numbered(weights, "ResidualBlock")), nn.AvgPool1d(2))
        memory = -(-samples // 8) // 2
        self.recurrent = nn.Sequential(
            *(IndRNNBlock(block, memory, by_hand) for block in numbered(weights, "IndRNNBlock"))
        )
        self.head = nn.Sequential(*(linear(**dense) for dense in reversed(numbered(weights, "Dense"))))

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.recurrent(self.residual(x.transpose(1, 2)).permute(2, 0, 1).contiguous())[-1])


class CNN(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        layers = ((conv(each), nn.MaxPool1d(2), nn.LeakyReLU(inplace=True)) for each in numbered(weights, "Conv"))
        self.convolutions = nn.Sequential(*(layer for group in layers for layer in group))
        first, second, last = (linear(**dense) for dense in numbered(weights, "Dense"))
        self.head = nn.Sequential(first, nn.LeakyReLU(), second, nn.LeakyReLU(), last)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.convolutions(x.transpose(1, 2)).transpose(1, 2).flatten(1))


class LSTM(nn.Module):
    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.lstm = lstm(weights["LSTM_0"])
        self.head = nn.Sequential(*(linear(**dense) for dense in numbered(weights, "Dense")))

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.lstm(x.transpose(0, 1))[0].mean(0))


def after_sigmoid(weights: Weights) -> Weights:
    """Ours pass on 4 * sigmoid - 2. With that folded into the weights that read it, PyTorch pays nothing for it."""
    kernel = weights["kernel"]
    return {"kernel": 4 * kernel, "bias": weights["bias"] - 2 * kernel.reshape(-1, kernel.shape[-1]).sum(0)}


class TDNNLSTM(nn.Module):
    """At 250 Hz."""

    def __init__(self, weights: Weights, samples: int) -> None:
        super().__init__()
        edges, hertz = np.linspace(0.3, 60, 22), np.arange(247) * 250 / 1024
        bank = np.stack([np.interp(hertz, edges[m : m + 3], [0, 1, 0]) for m in range(20)], axis=1)
        cosines = np.sqrt(2 / 20) * np.cos(np.pi * np.outer(np.arange(20) + 0.5, np.arange(15)) / 20)
        # A matmul onto the bins in use is faster than an FFT.
        basis = np.hamming(75)[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(75), hertz / 250))
        for name, array in {"bank": bank, "cosines": cosines, "real": basis.real, "imaginary": basis.imag}.items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32))
        starts = np.floor(np.arange(samples) * 37.5 + 0.5).astype(int)
        self.register_buffer("frames", torch.tensor(starts[starts <= samples - 75, None] + np.arange(75)))
        first, *later = numbered(weights, "delays")
        delays = first | {"bias": first["bias"] - 35 * first["kernel"][:, 0].sum(0)}, *map(after_sigmoid, later)
        self.delays = nn.Sequential(*(layer for each in delays for layer in (conv(each, dilation=2), nn.Sigmoid())))
        gates = after_sigmoid(weights["gate_inputs"])
        self.lstm = lstm(gates | {"kernel": np.concatenate([gates["kernel"], weights["recurrent"]])})
        first, *later = numbered(weights, "hidden")
        hidden = (layer for each in (first, *map(after_sigmoid, later)) for layer in (linear(**each), nn.Sigmoid()))
        self.head = nn.Sequential(*hidden, linear(**after_sigmoid(weights["head"])))

    def forward(self, x: Tensor) -> Tensor:
        frames = x.permute(2, 0, 1).flatten(0, 1)[:, self.frames]
        energies = torch.hypot(frames @ self.real, frames @ self.imaginary) @ self.bank
        means = self.delays((energies.clamp_min(1e-3).log() @ self.cosines).transpose(1, 2)).mean(-1)
        return self.head(self.lstm(means.view(x.shape[2], len(x), -1))[0][-1])


class ARNN(nn.Module):
    """Four heads, and as many state vectors as a block has samples."""

    def __init__(self, weights: Weights, dropout: float) -> None:
        super().__init__()
        cell = weights["cell"]

        def joined(source: Weights, *names: str) -> nn.Linear:
            kernel, bias = (np.concatenate([source[name].get(key, []) for name in names]) for key in ("kernel", "bias"))
            return linear(kernel.T, bias if len(bias) else None)

        self.embed, self.output = joined(cell, "embed"), joined(cell, "output")
        self.input_qkv, self.state_qkv = (
            joined(cell, f"{s}_query", f"{s}_key", f"{s}_value") for s in ("input", "state")
        )
        self.gates = joined(cell, "candidate", "input_gate", "forget_gate")
        self.residual, self.mix, self.head = (joined(weights, name) for name in ("residual", "mix", "head"))
        self.norms = nn.ParameterList(
            parameter(norm["scale"]) for norm in (cell["input_norm"], cell["state_norm"], weights["LayerNorm_0"])
        )
        self.gains = nn.ParameterList(
            parameter(cell[name]) for name in ("state_to_input", "input_to_state", "input_to_input")
        )
        self.first, self.dropout = parameter(weights["first_state"].T), nn.Dropout(dropout)
        angle = torch.outer(torch.arange(len(self.first)), 10000 ** (-torch.arange(5) / 5))
        self.register_buffer("cos", torch.cat([angle.cos(), angle.cos()], -1))
        self.register_buffer("sin", torch.cat([-angle.sin(), angle.sin()], -1))

    def heads(self, qkv: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        query, key, value = qkv.unflatten(-1, (3, 4, 10)).permute(2, 0, 3, 1, 4).contiguous()
        return F.normalize(query, dim=-1), F.normalize(key, dim=-1), value

    def attend(self, query: Tensor, key: Tensor, value: Tensor, gains: Tensor) -> Tensor:
        query, key = (x * self.cos + x.roll(5, -1) * self.sin for x in (query * gains[0], key * gains[1]))
        return F.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)

    def forward(self, x: Tensor) -> Tensor:
        state = self.first.expand(len(x), -1, -1)
        for block in F.layer_norm(self.embed(x), (40,), self.norms[0]).split(len(self.first), 1):
            q_x, k_x, v_x = self.heads(self.input_qkv(block))
            q_s, k_s, v_s = self.heads(self.state_qkv(F.layer_norm(state, (40,), self.norms[1])))
            triples = (q_s, k_x, v_x), (q_x, k_s, v_s), (q_x, k_x, v_x)
            h = self.output(
                torch.cat([self.attend(*qkv, gains) for qkv, gains in zip(triples, self.gains, strict=True)], -1)
            )
            z, i, f = self.gates(h).chunk(3, -1)
            state = state * (f + 1).sigmoid() + z.tanh() * (i - 1).sigmoid()
        h = h + self.dropout(self.residual(F.layer_norm(h, (40,), self.norms[2])))
        return F.pad(self.head(self.mix(h).transpose(1, 2).flatten(1)), (1, 0))


def twin(settings: dict[str, Any], weights: Weights, samples: int, by_hand: bool = False) -> nn.Module:
    """`by_hand` gives an IndRNN recurrence its hand-written backward pass."""
    match settings["name"]:
        case "adindrnn" | "indrnn":
            return IndRNN(weights, samples, by_hand)
        case "rcnn":
            return RCNN(weights, samples, by_hand)
        case "arnn":
            return ARNN(weights, settings["dropout"])
        case "tdnn_lstm":
            return TDNNLSTM(weights, samples)
    return {"cnn": CNN, "lstm": LSTM}[settings["name"]](weights)

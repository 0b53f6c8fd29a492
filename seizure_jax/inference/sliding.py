"""Sliding a trained model over a recording, a piece at a time, so that memory does not grow with its length."""

import abc
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from jaxtyping import Array

from seizure_jax.eeg.signals.edf import Span
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.evaluation.marking import Trace
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Variables
from seizure_jax.models.tdnn_lstm import CONTEXT, TDNNLSTM
from seizure_jax.ops.batch import Mode

WINDOWS_PER_PIECE = 16
FRAMES_PER_PIECE = 2048
_FRAMES_IN_CACHE = 128
_SCALE_SAMPLES = 2000

Outputs = tuple[Array, Array | None]  # the probability of seizure, and the channel weights


class Slider(abc.ABC):
    """Each device takes a piece of the recording through every fold in turn, and returns their mean."""

    def __init__(self, trained: TrainedModel, devices: Sequence[jax.Device]) -> None:
        self.trained, self._devices = trained, len(devices)

        def on_device(variables: Variables, pieces: Any) -> Outputs:
            piece = jax.tree.map(lambda leaf: leaf[0], pieces)
            with jax.default_matmul_precision(trained.matmul_precision):
                return jax.tree.map(
                    lambda leaf: leaf.mean(axis=0), lax.map(lambda fold: self._apply(fold, piece), variables)
                )

        mesh = Mesh(np.array(devices), ("piece",))
        self._run = jax.jit(
            jax.shard_map(on_device, mesh=mesh, in_specs=(P(), P("piece")), out_specs=P("piece"), check_vma=False)
        )

    def trace(self, reader: SignalReader, variables: Variables) -> tuple[Trace, float]:
        """The probabilities, and the signal's typical deviation in microvolts."""
        spans = [span for span in reader.file.spans if reader.length(span) >= self.trained.lengths[0]]
        if not spans:
            longest_s = max(span.stop_s - span.start_s for span in reader.file.spans)
            raise UserError(
                f"{reader.file.path} is too short to assess: it holds {longest_s:g} s without a gap, "
                f"and the model needs a window of {self.trained.lengths[0] / reader.spec.rate_hz:g} s."
            )
        columns, deviations = [], []
        for span in spans:
            edges = self._stretches(reader.length(span))
            outputs: list[Outputs] = []
            pieces = self._pieces(reader, span)
            while batch := list(itertools.islice(pieces, self._devices)):
                deviations += [_typical_deviation(piece[0]) for piece in batch]
                batch += batch[-1:] * (self._devices - len(batch))
                running = self._run(variables, jax.tree.map(lambda *leaves: np.stack(leaves), *batch))
                # Waiting for the batch before, and not for this one, lets the next be read meanwhile.
                outputs[-1:] = [*jax.tree.map(np.array, outputs[-1:]), running]
            joined = jax.tree.map(operator.itemgetter(slice(len(edges[0]))), _concatenated(outputs))
            columns.append((*(span.start_s + edge / reader.spec.rate_hz for edge in edges), *joined))
        trace = Trace(*_concatenated(columns))
        if not np.isfinite(trace.probability).all():
            raise UserError(f"{reader.file.path} overflows the model. Check the unit and the ranges in its header.")
        return trace, float(np.median(deviations))

    @abc.abstractmethod
    def _stretches(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and stop, in samples, of each stretch that gets a probability."""

    @abc.abstractmethod
    def _pieces(self, reader: SignalReader, span: Span) -> Iterator[tuple[np.ndarray, ...]]:
        """Pieces of one shape, the signal first. Outputs past the last stretch are dropped."""

    @abc.abstractmethod
    def _apply(self, variables: Variables, piece: tuple[Array, ...]) -> Outputs: ...


class WindowSlider(Slider):
    """Windows on the grid that training cut its segments on, and a last one that ends with the recording."""

    def _stretches(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        window = self.trained.lengths[0]
        starts = np.minimum(
            np.round(np.arange(0, length - 0.5, self.trained.exact_length)).astype(int), length - window
        )
        return (starts := np.unique(starts)), starts + window

    def _pieces(self, reader: SignalReader, span: Span) -> Iterator[tuple[np.ndarray, ...]]:
        starts, stops = self._stretches(reader.length(span))
        for first in range(0, len(starts), WINDOWS_PER_PIECE):
            chosen = np.minimum(np.arange(first, first + WINDOWS_PER_PIECE), len(starts) - 1)
            signal = reader.read(span, int(starts[first]), int(stops[chosen[-1]]))
            yield (np.stack([signal[starts[k] - starts[first] : stops[k] - starts[first]] for k in chosen]),)

    def _apply(self, variables: Variables, piece: tuple[Array, ...]) -> Outputs:
        output: Any = self.trained.model.apply(variables, piece[0], Mode())
        return jax.nn.softmax(output.logits)[:, -1], output.channel_weights


class FrameSlider(Slider):
    """The TDNN-LSTM: a frame gets the mean over centred windows of each length; near an edge, the nearest whole ones.

    The time-delay layers and the LSTM's input weights run once: a window's mean is a difference of running sums.
    """

    @property
    def _framing(self) -> Any:
        return self.trained.model.network.framing

    def _stretches(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        between = (np.arange(1, self._framing.count(length)) - 0.5) * self._framing.hop + self._framing.width / 2
        return np.r_[0, between], np.r_[between, length]

    def _pieces(self, reader: SignalReader, span: Span) -> Iterator[tuple[np.ndarray, ...]]:
        framing = self._framing
        frames = framing.count(reader.length(span))
        windows = np.array([[framing.count(length)] for length in self.trained.lengths])
        fits, held = windows <= frames, FRAMES_PER_PIECE + int(windows.max())
        windows = np.minimum(windows, frames)
        for first in range(0, frames, FRAMES_PER_PIECE):
            begins = np.clip(np.arange(first, first + FRAMES_PER_PIECE) - windows // 2, 0, frames - windows)
            starts = framing.starts(begins.min(), begins.min() + held)
            signal = reader.read(span, int(starts[0]), int(starts[0]) + math.ceil(held * framing.hop) + framing.width)
            indices = (
                values.astype(np.int32) for values in (starts - starts[0], begins - begins.min(), windows - 2 * CONTEXT)
            )
            yield signal, *indices, (fits / fits.sum()).astype(np.float32)

    def _apply(self, variables: Variables, piece: tuple[Array, ...]) -> Outputs:
        signal, starts, begins, counts, shares = piece
        model = self.trained.model
        h: Any = model.apply(variables, method=lambda m: m.network.frames(m.scale(signal[None]), starts)[0])
        h = jnp.pad(h.swapaxes(0, 1), [(0, 1), (0, 0), (0, 0)])
        h = model.apply(variables, method=lambda m: m.network.gate_inputs(h))
        _, sums = lax.scan(lambda so_far, frame: (so_far + frame, so_far), jnp.zeros_like(h[0]), h)

        def classify(windows: tuple[Array, Array]) -> Array:
            begin, count = windows
            means = (sums[begin + count] - sums[begin]) / count[:, None, None]
            output: Any = model.apply(variables, method=lambda m: m.network.classify(means, Mode()))
            return jax.nn.softmax(output.logits)[:, -1]

        size = math.gcd(begins.shape[1], _FRAMES_IN_CACHE)
        probabilities = lax.map(
            classify, (begins.reshape(-1, size), jnp.broadcast_to(counts, begins.shape).reshape(-1, size))
        )
        return (shares * probabilities.reshape(begins.shape)).sum(axis=0), None


def _typical_deviation(signal: np.ndarray) -> float:
    return float(np.median(signal.reshape(-1, signal.shape[-1])[:_SCALE_SAMPLES].std(axis=0)))


def _concatenated(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def slider_for(trained: TrainedModel, devices: Sequence[jax.Device]) -> Slider:
    # Scaling by segment depends on the window, so its frames cannot be shared.
    shares_frames = isinstance(trained.model.network, TDNNLSTM) and trained.model.scaling != "segment"
    return (FrameSlider if shares_frames else WindowSlider)(trained, devices)

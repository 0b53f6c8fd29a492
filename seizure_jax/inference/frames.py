"""Sliding the TDNN-LSTM, whose windows share their frames."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.eeg.signals.source import Span
from seizure_jax.inference.pieces import OverPieces
from seizure_jax.inference.sliding import Slider, Stretches
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Variables
from seizure_jax.models.tdnn_lstm import CONTEXT, TDNNLSTM, Cepstra
from seizure_jax.ops.batch import Mode

FRAMES_PER_PIECE = 2048
_FRAMES_IN_CACHE = 128


class FramePiece(NamedTuple):
    """FRAMES_PER_PIECE frames to judge, each by a window of every length, and the signal that those windows hold."""

    signal: Float[np.ndarray, "time channel"]
    frame_starts: Int[np.ndarray, " held"]  # in samples
    window_starts: Int[np.ndarray, "length frame"]  # in frames
    window_frames: Int[np.ndarray, "length 1"]  # that the time-delay layers leave of a window
    shares: Float[np.ndarray, "length 1"]  # 0 for a length that the span cannot hold


class FrameSlider(Slider):
    """A frame gets the mean over centred windows of each length; near an edge, the nearest whole ones.

    The time-delay layers and the LSTM's input weights run once: a window's mean is a difference of running sums.
    The stride is always one frame.
    """

    def __init__(self, trained: TrainedModel, stride_s: float = 0) -> None:
        super().__init__(trained, stride_s)
        self._framing = trained.model.network.framing
        self._over_pieces = OverPieces(self._mean_of_folds, trained.matmul_precision)

    @property
    def lookahead_s(self) -> float:
        return self.trained.lengths_s[-1] / 2

    @classmethod
    def suits(cls, trained: TrainedModel) -> bool:
        # Scaling by segment depends on the window, so its frames cannot be shared.
        return type(trained.model.network) is TDNNLSTM and trained.model.scaling != "segment"

    def over_span(self, reader: SignalReader, span: Span, variables: Variables) -> Stretches:
        framing, length = self._framing, reader.length(span)
        frames = framing.count(length)
        between = (np.arange(1, frames) - 0.5) * framing.hop + framing.width / 2
        probability = self._over_pieces(variables, self._pieces(reader, span, frames), frames)
        return Stretches(np.r_[0, between], np.r_[between, length], np.asarray(probability))

    def _pieces(self, reader: SignalReader, span: Span, frames: int) -> Iterator[FramePiece]:
        framing = self._framing
        windows = np.array([[framing.count(length)] for length in self.trained.lengths])
        fits, held = windows <= frames, FRAMES_PER_PIECE + int(windows.max())
        windows = np.minimum(windows, frames)
        for first in range(0, frames, FRAMES_PER_PIECE):
            begins = np.clip(np.arange(first, first + FRAMES_PER_PIECE) - windows // 2, 0, frames - windows)
            starts = framing.starts(begins.min(), begins.min() + held)
            stop = int(starts[0]) + math.ceil(held * framing.hop) + framing.width
            yield FramePiece(
                signal=reader.read(span, int(starts[0]), stop),
                frame_starts=(starts - starts[0]).astype(np.int32),
                window_starts=(begins - begins.min()).astype(np.int32),
                window_frames=(windows - 2 * CONTEXT).astype(np.int32),
                shares=(fits / fits.sum()).astype(np.float32),
            )

    def _mean_of_folds(self, variables: Variables, piece: FramePiece) -> Float[Array, " frame"]:
        model = self.trained.model

        def cepstra(fold: Variables) -> Any:
            with jax.default_matmul_precision("highest"):
                return model.network.front_end(
                    model.apply(fold, piece.signal[None], method="scale"), piece.frame_starts
                )

        shared = cepstra({}) if model.has_fixed_front_end else None
        by_fold = lax.map(
            lambda fold: self._one_fold(fold, cepstra(fold) if shared is None else shared, piece), variables
        )
        return by_fold.mean(axis=0)

    def _one_fold(self, variables: Variables, cepstra: Cepstra, piece: FramePiece) -> Float[Array, " frame"]:
        model = self.trained.model
        h: Any = model.apply(variables, method=lambda m: m.network.delayed(cepstra)[0])
        h = jnp.pad(h.swapaxes(0, 1), [(0, 1), (0, 0), (0, 0)])
        h = model.apply(variables, method=lambda m: m.network.gate_inputs(h))
        _, sums = lax.scan(lambda so_far, frame: (so_far + frame, so_far), jnp.zeros_like(h[0]), h)

        def classify(windows: tuple[Array, Array]) -> Array:
            start, count = windows
            means = (sums[start + count] - sums[start]) / count[:, None, None]
            output: Any = model.apply(variables, method=lambda m: m.network.classify(means, Mode()))
            return jax.nn.softmax(output.logits)[:, -1]

        shape = piece.window_starts.shape
        size = math.gcd(shape[1], _FRAMES_IN_CACHE)
        counts = jnp.broadcast_to(piece.window_frames, shape)
        probabilities = lax.map(classify, (piece.window_starts.reshape(-1, size), counts.reshape(-1, size)))
        return (piece.shares * probabilities.reshape(shape)).sum(axis=0)

"""The TDNN-LSTM on a whole recording, where each frame gets the mean over centred windows of each trained length.

Those windows share nearly all their frames. So the time-delay layers and the LSTM's input weights run once on each
frame, and a window's mean over its frames is a difference of two running sums.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from seizure_jax.models.classifier import Classifier, Variables
from seizure_jax.ops.batch import Mode

FRAMES_PER_CHUNK = 2048
_WINDOWS_AT_ONCE = 128  # as many as a CPU's cache holds


class FrameChunk(NamedTuple):
    """FRAMES_PER_CHUNK frames to classify, each by a window of every length, and the signal that those windows hold."""

    signal: Float[np.ndarray, "time channel"]
    frame_starts: Int[np.ndarray, " held"]  # in samples
    window_starts: Int[np.ndarray, "length frame"]  # in frames
    window_frames: Int[np.ndarray, "length 1"]  # that the time-delay layers leave of a window
    weights: Float[np.ndarray, "length 1"]  # in the mean; 0 for a length that the span cannot hold


class CentredWindows:
    """Cuts a span into chunks of frames, and classifies them. Near an edge, a frame takes the nearest whole windows.

    Args:
        lengths: Of the windows, in samples.
        lost_frames: How many fewer frames leave the time-delay layers than enter them.
    """

    def __init__(self, model: Classifier, lengths: Sequence[int], lost_frames: int) -> None:
        self._model, self._lost_frames = model, lost_frames
        self._framing = model.network.framing
        self._window_frames = np.array([[self._framing.count(length)] for length in lengths])

    def bounds(self, length: int) -> tuple[Float[np.ndarray, " frame"], Float[np.ndarray, " frame"]]:
        """The start and stop of the samples that each frame stands for: up to halfway to its neighbours' centres."""
        framing = self._framing
        between = (np.arange(1, framing.count(length)) - 0.5) * framing.hop + framing.width / 2
        return np.r_[0, between], np.r_[between, length]

    def chunks(self, read: Callable[[int, int], np.ndarray], length: int) -> Iterator[FrameChunk]:
        framing, frames = self._framing, self._framing.count(length)
        fits, window_frames = self._window_frames <= frames, np.minimum(self._window_frames, frames)
        held = FRAMES_PER_CHUNK + int(self._window_frames.max())
        for first in range(0, frames, FRAMES_PER_CHUNK):
            centres = np.arange(first, first + FRAMES_PER_CHUNK)
            window_starts = np.clip(centres - window_frames // 2, 0, frames - window_frames)
            first_held = window_starts.min()
            frame_starts = framing.starts(first_held, first_held + held)
            start = int(frame_starts[0])
            yield FrameChunk(
                signal=read(start, start + math.ceil(held * framing.hop) + framing.width),
                frame_starts=(frame_starts - start).astype(np.int32),
                window_starts=(window_starts - first_held).astype(np.int32),
                window_frames=(window_frames - self._lost_frames).astype(np.int32),
                weights=(fits / fits.sum()).astype(np.float32),
            )

    def classify(self, variables: Variables, chunk: FrameChunk) -> Float[Array, "frame fold"]:
        """The probability of the last class. `variables` have a row for each fold."""
        if self._model.has_fixed_front_end:
            cepstra = self._cepstra({}, chunk)
            return lax.map(lambda fold: self._one_fold(fold, cepstra, chunk), variables).T
        return lax.map(lambda fold: self._one_fold(fold, self._cepstra(fold, chunk), chunk), variables).T

    def _cepstra(self, variables: Variables, chunk: FrameChunk) -> Array:
        with jax.default_matmul_precision("highest"):
            scaled = self._model.apply(variables, chunk.signal[None], method="scale")
            return self._model.network.front_end(scaled, chunk.frame_starts)

    def _one_fold(self, variables: Variables, cepstra: Array, chunk: FrameChunk) -> Float[Array, " frame"]:
        network = self._model.network.bind({"params": variables["params"]["network"]})
        h = network.delayed(cepstra)[0].swapaxes(0, 1)
        h = network.gate_inputs(jnp.pad(h, [(0, 1), (0, 0), (0, 0)]))  # a frame more, for the sum of them all
        _, sums_before = lax.scan(lambda so_far, frame: (so_far + frame, so_far), jnp.zeros_like(h[0]), h)

        def classify_windows(windows: tuple[Array, Array]) -> Array:
            start, count = windows
            means = (sums_before[start + count] - sums_before[start]) / count[:, None, None]
            return jax.nn.softmax(network.classify(means, Mode()).logits)[:, -1]

        shape = chunk.window_starts.shape
        size = math.gcd(shape[1], _WINDOWS_AT_ONCE)
        counts = jnp.broadcast_to(chunk.window_frames, shape)
        probabilities = lax.map(classify_windows, (chunk.window_starts.reshape(-1, size), counts.reshape(-1, size)))
        return (chunk.weights * probabilities.reshape(shape)).sum(axis=0)

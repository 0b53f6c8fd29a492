"""From a recording to its probabilities of seizure. `detect`, `load`, `evaluate` and calibration all come here."""

import bisect
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float, Int

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.inference import time_steps
from seizure_jax.inference.reading import read_padded
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.inference.windows import WINDOWS_PER_BLOCK, Window, WindowClassifier
from seizure_jax.models.classifier import Inputs, Variables
from seizure_jax.parallel.chunks import ChunkMap, concatenate, take_rows
from seizure_jax.threads import in_threads

WINDOWS_PER_BLOCK_WITH_MARGINS = 768  # more, because each block works out the context of its margins too
WINDOWS_PER_READ = 16
_BLOCKS_AT_ONCE = 2  # so that the devices have one to work on while the other's results are gathered

Read = Callable[[int, int], Window]  # a span's samples, from a start to a stop
Steps = tuple[np.ndarray, np.ndarray, Float[np.ndarray, "step fold"]]  # starts and stops in samples, and probabilities


@dataclasses.dataclass(frozen=True)
class FoldProbabilities:
    """Each fold's probability of seizure at each step of a recording, in order of time. Steps may overlap."""

    folds: tuple[int, ...]
    start_s: Float[np.ndarray, " step"]
    stop_s: Float[np.ndarray, " step"]
    probability: Float[np.ndarray, "step fold"]
    lookahead_s: float  # how much signal past a step's end its probability depends on

    def mean(self, folds: Sequence[int]) -> Trace:
        columns = [self.folds.index(fold) for fold in folds]
        probability = self.probability[:, columns].mean(axis=1)
        return Trace(self.start_s, self.stop_s, probability, lookahead_s=self.lookahead_s)


class Slider:
    """Slides a trained model over recordings, holding only a few blocks of windows at a time.

    Args:
        stride_s: From one window's start to the next. With 0, windows lie end to end, as training's segments did.
        open_close_steps: For a dense model, `detect.open_close_steps`.
        step_s: For a dense model, `detect.step_seconds`.
    """

    def __init__(
        self, trained: TrainedModel, stride_s: float = 0, open_close_steps: int = 0, step_s: float = 0
    ) -> None:
        self.trained, self.classifier = trained, WindowClassifier(trained)
        self._window, window_s, rate_hz = trained.lengths[0], trained.lengths_s[0], trained.signal.rate_hz
        # A stride longer than the window would leave signal unassessed.
        self._stride = np.clip(stride_s * rate_hz, 1, self._window) if stride_s else window_s * rate_hz
        if trained.is_dense:  # whole time steps, so that overlapping windows share theirs and are averaged
            self._step = self._window // trained.time_steps()
            self._stride = self._step * max(1, round(self._stride / self._step))
            self._open_close_steps, self._steps_joined = open_close_steps, max(1, round(step_s * rate_hz / self._step))
        self._strides_per_window = max(1, round(window_s / stride_s)) if stride_s else 1

        # A network whose windows share most of their work may offer its own way through a span.
        self._frames = None
        if hasattr(trained.model.network, "frame_by_frame"):
            self._frames = trained.model.network.frame_by_frame(trained.model, trained.lengths)
        if self._frames:
            self._classify_frames = ChunkMap(self._frames.classify, trained.matmul_precision, trained.devices)

    def __call__(self, reader: SignalReader, folds: Sequence[int]) -> FoldProbabilities:
        """No window reaches across a gap or a dropout, so each span between those is taken alone."""
        variables, rate_hz = self.trained.of_folds(folds), reader.spec.rate_hz
        if all(reader.length(span) < self.trained.shortest for span in reader.file.spans):
            longest_s = max(span.stop_s - span.start_s for span in reader.file.spans)
            raise UserError(
                f"{reader.file.name} is too short to assess: it holds {longest_s:g} s without a gap, "
                f"and the model needs a window of {self.trained.shortest / rate_hz:g} s."
            )
        spans = [span for span in reader.spans if reader.length(span) >= self.trained.shortest]
        if not spans:  # it is all dropouts
            start_s, stop_s = np.array([(span.start_s, span.stop_s) for span in reader.file.spans]).T
            return FoldProbabilities(tuple(folds), start_s, stop_s, np.zeros((len(start_s), len(folds))), 0.0)
        by_span, recorded_starts_s = [], [whole.start_s for whole in reader.file.spans]
        for span in spans:
            read = functools.partial(read_padded if self.trained.is_dense else SignalReader.read, reader, span)
            # After a dropout, the windows lie where they would have lain without it.
            grid_s = recorded_starts_s[bisect.bisect_right(recorded_starts_s, span.start_s) - 1]
            offset = (span.start_s - grid_s) * rate_hz
            start, stop, probability = self._slide(variables, read, reader.length(span), offset, len(folds))
            by_span.append((span.start_s + start / rate_hz, span.start_s + stop / rate_hz, probability))
        start_s, stop_s, probability = concatenate(by_span)
        if not np.isfinite(probability).all():
            raise UserError(f"{reader.file.name} overflows the model. Check the unit and the ranges in its header.")
        lookahead_s = self._lookahead_s((stop - start).max())
        return FoldProbabilities(tuple(folds), start_s, stop_s, probability, lookahead_s)

    def _slide(self, variables: Variables, read: Read, length: int, offset: float, folds: int) -> Steps:
        """One span, which starts `offset` samples after the first window of its grid."""
        if self._frames:
            start, stop = self._frames.bounds(length)
            return start, stop, self._classify_frames(variables, self._frames.chunks(read, length), len(start))
        if self.trained.is_dense:
            return self._slide_dense(variables, read, length, round(offset), folds)
        # A stride apart, and one at each end of the span.
        on_grid = np.round(np.r_[0, np.arange(-offset % self._stride, length - 0.5, self._stride)]).astype(int)
        starts = np.unique(np.minimum(on_grid, length - self._window))
        return starts, starts + self._window, np.concatenate(list(self._classify(variables, read, starts)))[:, 0]

    def _slide_dense(self, variables: Variables, read: Read, length: int, offset: int, folds: int) -> Steps:
        """The steps start at the edge of a step of the grid that is nearest to the span's start.

        The last window is padded past the span's end. One more window gives the steps before the grid's first.
        """
        size = self._steps_joined * self._step
        origin = -(offset % size)
        if -origin > size / 2 and origin + size < length:
            origin += size
        length, phase = length - origin, -(offset + origin) % self._stride
        starts = np.unique(np.r_[0, np.arange(phase, length, self._stride)])
        ends = np.where(starts < phase, phase, starts + self._window)
        starts = starts[: 1 + np.count_nonzero(ends < length)]
        blocks = self._classify(variables, read, origin + starts)
        windows = (
            window[: (end - start) // self._step]
            for window, start, end in zip(itertools.chain.from_iterable(blocks), starts, ends, strict=False)
        )
        start, stop, probability = self._time_steps(windows, starts, length, folds)
        return np.maximum(origin + start, 0), origin + stop, probability

    def _classify(
        self, variables: Variables, read: Read, starts: Int[np.ndarray, " window"]
    ) -> Iterator[Float[np.ndarray, "window step fold"]]:
        """Block by block. This thread reads, since a reader has state, while others feed the devices."""
        margin = self.trained.model.context_windows * self._strides_per_window
        size = self.classifier.block_size(max(margin, WINDOWS_PER_BLOCK_WITH_MARGINS) if margin else WINDOWS_PER_BLOCK)
        firsts, length = starts - self.trained.context, self._window + 2 * self.trained.context
        blocks = (_read_windows(read, firsts[k : k + size], length) for k in range(0, len(starts), size))

        def classify(block: tuple[Inputs, range]) -> np.ndarray:
            features, own_rows = block
            return self.classifier.classify(variables, self._add_context(features), own_rows).probabilities[..., -1]

        def classify_alone(windows: list[Window]) -> np.ndarray:
            return classify((self.classifier.features(windows), range(len(windows))))

        if not margin:
            return in_threads(classify_alone, blocks, 1 if self.trained.is_large else _BLOCKS_AT_ONCE)
        features = in_threads(self.classifier.features, blocks, _BLOCKS_AT_ONCE)
        return in_threads(classify, _with_margins(features, margin), 1)

    def _time_steps(
        self, windows: Iterable[time_steps.Series], starts: Int[np.ndarray, " window"], length: int, folds: int
    ) -> Steps:
        """A dense model's steps, without those that are mostly padding."""
        recorded = max(1, (2 * length + self._step) // (2 * self._step))
        series = time_steps.mean_of_windows(windows, starts // self._step, recorded, folds)
        if self._open_close_steps and np.isfinite(series).all():  # opening could hide an overflow
            time_steps.open_and_close(series, self._open_close_steps)
        size, end = self._steps_joined * self._step, min(length, recorded * self._step)
        start = np.arange(0, end, size)
        return start, np.minimum(start + size, end), time_steps.least_of_each(series, self._steps_joined)

    def _add_context(self, features: Inputs) -> Inputs:
        """In training, neighbours lay end to end. So overlapping windows are dealt into series that do."""
        if not self.trained.model.context_windows:
            return features
        apart, count = self._strides_per_window, _count(features)
        series = [np.arange(first, count, apart) for first in range(min(apart, count))]
        with_context = concatenate([self.trained.model.in_context(take_rows(features, rows)) for rows in series])
        return take_rows(with_context, np.argsort(np.concatenate(series)))

    def _lookahead_s(self, step_length: float) -> float:
        if self._frames:
            return self.trained.lengths_s[-1] / 2  # the longest window, centred on the frame
        rest_of_window_s = float(self._window - step_length + self.trained.context) / self.trained.signal.rate_hz
        return rest_of_window_s + self.trained.model.context_windows * self.trained.lengths_s[0]


def _with_margins(blocks: Iterator[Inputs], margin: int) -> Iterator[tuple[Inputs, range]]:
    """Each block between the nearest `margin` rows of its neighbours, and which rows are its own."""
    block = next(blocks)
    before = nothing = take_rows(block, slice(0))
    for following in itertools.chain(blocks, [nothing]):
        own_rows = range(_count(before), _count(before) + _count(block))
        yield concatenate([before, block, take_rows(following, slice(margin))]), own_rows
        before, block = take_rows(block, slice(-margin, None)), following


def _count(features: Inputs) -> int:
    return len(jax.tree.leaves(features)[0])


def _read_windows(read: Read, starts: Int[np.ndarray, " window"], length: int) -> list[Window]:
    """The signal that the network gets for each start. Windows that overlap share their memory."""
    windows = []
    for _, group in itertools.groupby(starts.tolist(), key=lambda start: start // (WINDOWS_PER_READ * length)):
        nearby = list(group)
        signal = read(nearby[0], nearby[-1] + length)
        windows += [signal[start - nearby[0] :][:length] for start in nearby]
    return windows

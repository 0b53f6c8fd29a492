"""The stretches of EEG that fit on a review page, and how they are packed. A trace here has no overlaps."""

import base64
import dataclasses
import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.evaluation.post_processing import Trace

MOST_SAMPLES = 7_000_000  # two bytes each before compression, so 19 MB of base64 at the very worst
_MOST_SECONDS = 3 * 3600
_WHOLE_UP_TO_S = 10 * 60
# The rate, and the seconds on each side of an event, from the best to the most sparing.
_PLANS = ((256, 60), (256, 30), (128, 30), (128, 15))
_HEAD_S, _TAIL_S = 240, 60  # of an event too long to hold whole
_NEAR_MISSES, _NEAR_MISS_S = 5, 15
_CHUNK_S = 120
_STEP_UV = 0.5
_PROBABILITY_HZ = 2


@dataclasses.dataclass(frozen=True)
class Selection:
    """The whole seconds of a recording that its page holds, their rate, and the margin around each event."""

    rate_hz: int
    around_s: int
    seconds: frozenset[int]
    near_misses_s: tuple[float, ...] = ()

    def share_of(self, event: Event) -> float:
        """How much of the event the page holds."""
        covered = _around(event.start_s, event.stop_s, 0, math.inf)
        if len(covered) > len(self.seconds):
            return sum(second in covered for second in self.seconds) / len(covered)
        return sum(second in self.seconds for second in covered) / len(covered)


def select(events: Sequence[Event], trace: Trace, duration_s: float, signals: int) -> Selection:
    """Chooses what fits on the page: first the events, then their margins and a high rate, and then the rest.

    `events` come likeliest first.
    """
    for rate_hz, around_s in _PLANS:
        budget = _Budget(min(MOST_SAMPLES // (rate_hz * signals), _MOST_SECONDS))
        wanted = [_around(event.start_s, event.stop_s, around_s, duration_s) for event in events]
        if all(budget.take(seconds) for seconds in wanted):
            break
    else:
        # Both ends of as many events as fit, so that one endless event does not crowd out the rest; then the middles.
        budget = _Budget(budget.limit)
        for seconds in wanted:
            if not budget.take(seconds[:_HEAD_S], seconds[-_TAIL_S:]):
                budget.take(seconds[: 3 * around_s])
        for seconds in wanted:
            budget.take(seconds[: _HEAD_S + budget.left])

    near_misses = []
    for time_s in _peaks_outside(events, trace):
        if budget.take(_around(time_s, time_s, _NEAR_MISS_S, duration_s)):
            near_misses.append(time_s)
    if duration_s <= _WHOLE_UP_TO_S:
        budget.take(range(math.ceil(duration_s)))
    return Selection(rate_hz, around_s, frozenset(budget.taken), tuple(sorted(near_misses)))


def packed_chunks(selection: Selection, reader: SignalReader) -> Iterator[dict[str, Any]]:
    """The selected signal, a little at a time. No chunk crosses a gap in the recording."""
    rate_hz = selection.rate_hz
    for first_s, stop_s in _stretches(selection.seconds):
        for span in (span for span in reader.file.spans if span.start_s < stop_s and first_s < span.stop_s):
            first = max(0, round((first_s - span.start_s) * rate_hz))
            stop = min(reader.length(span), round((stop_s - span.start_s) * rate_hz))
            for start in range(first, stop, _CHUNK_S * rate_hz):
                signal_uv = reader.stream(span)(start, min(stop, start + _CHUNK_S * rate_hz))
                yield {"start": span.start_s + start / rate_hz, **_packed(signal_uv)}


def probabilities(selection: Selection, trace: Trace) -> list[dict[str, Any]]:
    """The trace under each selected stretch, in hundredths; None where nothing was assessed."""
    found = []
    for first_s, stop_s in _stretches(selection.seconds):
        edges = np.arange(first_s * _PROBABILITY_HZ, stop_s * _PROBABILITY_HZ + 1) / _PROBABILITY_HZ
        found.append({"start": first_s, "step": 1 / _PROBABILITY_HZ, "values": peaks(trace, edges)})
    return found


def peaks(trace: Trace, edges_s: np.ndarray) -> list[int | None]:
    """The highest probability between each two edges, in hundredths, so that no peak is lost."""
    firsts = np.searchsorted(trace.stop_s, edges_s[:-1], side="right")
    stops = np.searchsorted(trace.start_s, edges_s[1:])
    # Of the stretches between these bounds, every other one is wanted. The 0 lets a bound lie at the trace's end.
    highest = np.maximum.reduceat(np.append(trace.probability, 0), np.column_stack([firsts, stops]).ravel())[::2]
    return [
        round(100 * probability) if is_assessed else None
        for probability, is_assessed in zip(highest.tolist(), (firsts < stops).tolist(), strict=True)
    ]


class _Budget:
    """Whole seconds of the recording, up to a limit."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.taken: set[int] = set()

    @property
    def left(self) -> int:
        return self.limit - len(self.taken)

    def take(self, *stretches: range) -> bool:
        """Takes all of the stretches if they fit, and otherwise none. Returns whether they did."""
        if any(len(stretch) > self.limit for stretch in stretches):
            return False
        new = set(itertools.chain(*stretches)) - self.taken
        if len(new) > self.left:
            return False
        self.taken |= new
        return True


def _around(start_s: float, stop_s: float, around_s: float, duration_s: float) -> range:
    return range(max(0, math.floor(start_s - around_s)), math.ceil(min(stop_s + around_s, duration_s)))


def _stretches(seconds: frozenset[int]) -> list[tuple[int, int]]:
    """The start and stop of each series of consecutive seconds."""
    starts = sorted(second for second in seconds if second - 1 not in seconds)
    return list(zip(starts, sorted(second + 1 for second in seconds if second + 1 not in seconds), strict=True))


def _peaks_outside(events: Sequence[Event], trace: Trace) -> Iterator[float]:
    """Where a missed seizure is likeliest: the highest probabilities away from the events, and from each other."""
    probability = trace.probability.astype(np.float32)

    def clear(start_s: float, stop_s: float) -> None:
        first, stop = np.searchsorted(trace.start_s, [start_s - 2 * _NEAR_MISS_S, stop_s + 2 * _NEAR_MISS_S])
        probability[first:stop] = -1

    for event in events:
        clear(event.start_s, event.stop_s)
    for _ in range(_NEAR_MISSES):
        best = probability.argmax()
        if probability[best] < 0:
            return
        clear(trace.start_s[best], trace.stop_s[best])
        yield float(trace.start_s[best] + trace.stop_s[best]) / 2


def _packed(signal_uv: Float[np.ndarray, "signal time"]) -> dict[str, Any]:
    """Each signal as 16-bit steps from sample to sample, low bytes before high ones, deflated. signal.js undoes it."""
    signal_uv = signal_uv.astype(np.float32, order="C")
    signal_uv[~np.isfinite(signal_uv)] = 0
    low, high = signal_uv.min(axis=1).astype(float), signal_uv.max(axis=1).astype(float)
    # Coarser only if the range demands it, and finer for a signal so small that its unit is probably wrong.
    steps = np.where(high > low, np.clip(_STEP_UV, (high - low) / 60_000, (high - low) / 200), 1)
    offsets = (low + high) / 2
    levels = np.rint((signal_uv - offsets[:, None]) / steps[:, None]).astype("<i2")
    rises = np.diff(levels, axis=1, prepend=np.int16(0)).ravel()
    folded = ((rises << 1) ^ (rises >> 15)).astype("<i2")  # small rises of either sign get a high byte of 0
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    data = packer.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()) + packer.flush()
    return {
        "length": signal_uv.shape[1],
        "offsets": offsets.tolist(),
        "steps": steps.tolist(),
        "data": base64.b64encode(data).decode(),
    }

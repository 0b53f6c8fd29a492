"""A small dataset of noise, in memory."""

import numpy as np

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Segment
from seizure_jax.eeg.signals.reader import SignalSpec

CHANNELS = ("FP1-F7", "F7-T7", "T7-P7", "C3", "no such")


class Noise(SegmentSet):
    """Segments of 2 s, from (source, labels) for each recording."""

    def __init__(self, recordings, channels=CHANNELS, rate_hz=64):
        rows = [(str(n), source, k, y) for n, (source, labels) in enumerate(recordings) for k, y in enumerate(labels)]
        segments = [Segment(name, name, 2.0 * k, 2.0, label) for name, _, k, label in rows]
        super().__init__("noise", "", ("background", "seizure"), SignalSpec(channels, rate_hz), segments, 1.0)
        self.sources = np.array([row[1] for row in rows])
        self.source_names = tuple("abc"[: self.sources.max() + 1])
        self.signals = np.random.default_rng(0).standard_normal((len(rows), 2 * rate_hz, len(channels)), np.float32)

    def signal_of(self, index):
        return self.signals[index]

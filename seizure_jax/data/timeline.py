"""Where the recordings and the seizures lie in a dense dataset, to the sample."""

import numpy as np
from jaxtyping import Int

from seizure_jax.data.segment_set import SegmentSet

Samples = Int[np.ndarray, "*shape"]


class Timeline:
    """A dense dataset's segments end to end, on one axis of samples: segment k begins at `k * length`.

    A span is a stretch of a recording without a gap. Its segments follow each other, and its last one is padded.

    Attributes:
        length: Of each segment, and so of each window, in samples.
        span_start: For each segment, where its span begins.
        span_stop: For each segment, where its span's signal ends.
        edges: The start and the stop of each seizure's piece in each segment, in order.
    """

    def __init__(self, dataset: SegmentSet) -> None:
        assert dataset.contents is not None
        self.length = length = int(dataset.lengths[0])
        segments, samples = dataset.segments, dataset.signal.samples
        recorded = np.array([samples(content.recorded_s) for content in dataset.contents])
        starts = length * np.arange(len(segments))

        begins_span = np.ones(len(segments), bool)
        for k in range(1, len(segments)):
            before, this = segments[k - 1], segments[k]
            follows = this.recording == before.recording and samples(this.start_s - before.start_s) == length
            begins_span[k] = not (follows and recorded[k - 1] == length)
        span, ends_span = np.cumsum(begins_span) - 1, np.r_[begins_span[1:], True]
        self.span_start, self.span_stop = starts[begins_span][span], (starts + recorded)[ends_span][span]

        pieces = [
            (start + samples(onset_s), start + samples(end_s))
            for start, content in zip(starts, dataset.contents, strict=True)
            for onset_s, end_s in content.seizures_s
        ]
        self.edges = np.array([(-2, -2), *pieces]).ravel()  # the first is empty, so that there always is one
        sizes = np.diff(self.edges)
        sizes[1::2] = 0  # between two pieces
        self._seizure_before_edge = np.r_[0, np.cumsum(sizes)]

    def count(self, segments: Samples, start: Samples, stop: Samples) -> tuple[Samples, Samples]:
        """Of the samples from each `start` to its `stop`: how many are in that segment's span, and how many seizure."""
        start, stop = (np.clip(at, self.span_start[segments], self.span_stop[segments]) for at in (start, stop))
        return stop - start, self._seizure_before(stop) - self._seizure_before(start)

    def _seizure_before(self, at: Samples) -> Samples:
        return np.rint(np.interp(at, self.edges, self._seizure_before_edge)).astype(int)

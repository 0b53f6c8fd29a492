"""Several corpora as one dataset."""

import hashlib
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.sources import CorpusSource
from seizure_jax.eeg.recording import Skipped


class Joined(SegmentSet):
    """The segments of each part in turn. The parts share their classes and the way that their signal is prepared."""

    def __init__(self, sources: Sequence[CorpusSource], parts: Sequence[SegmentSet]) -> None:
        pairs = list(zip(sources, parts, strict=True))
        super().__init__(
            parts[0].corpus,
            hashlib.sha256(" ".join(part.fingerprint for part in parts).encode()).hexdigest()[:16],
            parts[0].classes,
            parts[0].signal,
            [source.segment(segment) for source, part in pairs for segment in part.segments],
            float(np.median([part.typical_uv for part in parts])),
            [Skipped(source.prefix + s.recording, s.reason) for source, part in pairs for s in part.skipped],
        )
        sizes = [len(part.segments) for part in parts]
        self.source_names = tuple(source.name for source in sources)
        self.sources = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
        self._parts, self._firsts = parts, np.cumsum([0, *sizes])

    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]:
        source = self.sources[index]
        return self._parts[source].signal_of(int(index - self._firsts[source]))

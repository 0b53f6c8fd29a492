"""Several corpora as one dataset."""

import hashlib
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.sources import CorpusSource
from seizure_jax.eeg.recording import Skipped


class Joined(SegmentSet):
    """The segments of several datasets, one after another. All have the same classes and signal preparation."""

    def __init__(self, sources: Sequence[CorpusSource], datasets: Sequence[SegmentSet]) -> None:
        segments, skipped = [], []
        for source, dataset in zip(sources, datasets, strict=True):
            segments += [source.segment(segment) for segment in dataset.segments]
            skipped += [Skipped(source.prefix + item.recording, item.reason) for item in dataset.skipped]
        fingerprints = " ".join(dataset.fingerprint for dataset in datasets)
        fingerprint = hashlib.sha256(fingerprints.encode()).hexdigest()[:16]
        typical_uv = float(np.median([dataset.typical_uv for dataset in datasets]))
        main = datasets[0]
        super().__init__(main.corpus, fingerprint, main.classes, main.signal, segments, typical_uv, skipped)

        if main.is_dense:
            self.contents = [content for dataset in datasets for content in dataset.contents or ()]
        sizes = [len(dataset.segments) for dataset in datasets]
        self.source_names = tuple(source.name for source in sources)
        self.sources = np.repeat(np.arange(len(datasets), dtype=np.int32), sizes)
        self._datasets, self._starts = datasets, np.cumsum([0, *sizes])

    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]:
        source = self.sources[index]
        return self._datasets[source].signal_of(int(index - self._starts[source]))

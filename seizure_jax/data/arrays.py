"""A dataset in memory, from labelled epochs."""

import collections
import hashlib
import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Segment
from seizure_jax.eeg.signals.arrays import ArrayError, EpochReader, EpochSource, typical_size, unnamed
from seizure_jax.eeg.signals.reader import SignalSpec

log = logging.getLogger(__name__)
_LARGEST_UV = 1e5


class ArrayDataset(SegmentSet):
    """Segment k is epoch k, prepared as a file would be.

    Args:
        labels: For each epoch, its place in `classes`.
        groups: For each epoch, its patient.
    """

    may_be_cached = False

    def __init__(
        self,
        source: EpochSource,
        signal: SignalSpec,
        labels: Int[np.ndarray, " epoch"],
        classes: Sequence[str],
        groups: Sequence[Any] | None = None,
    ) -> None:
        count = len(source.spans)
        patients = np.full(count, "") if groups is None else np.asarray(groups)
        for name, values in (("y", labels), ("groups", patients)):
            if values.shape != (count,):
                raise ArrayError(
                    f"X has {count} epochs, and {name} has the shape {values.shape}: inconsistent numbers of samples. "
                    "X is epochs x channels x times."
                )
        reader = EpochReader(source, signal)
        length = max(1, signal.samples(source.length / source.rate_hz))
        self._signals = np.fromiter(reader.epochs(length), (np.float32, (length, len(signal.channels))), count)
        typical_uv = typical_size(self._signals.mT)
        for doubt in reader.doubts():
            log.warning(doubt)
        if typical_uv > _LARGEST_UV:
            log.warning("The signal is typically %.3g uV. MNE objects hold volts, and arrays microvolts.", typical_uv)

        digest = hashlib.sha256(self._signals.data)
        segments = [
            Segment(name, str(patient), 0.0, length / signal.rate_hz, int(label))
            for name, patient, label in zip(_names(self._signals, patients), patients, labels, strict=True)
        ]
        digest.update(json.dumps([list(classes), [(s.patient, s.label) for s in segments]]).encode())
        super().__init__("arrays", digest.hexdigest()[:16], classes, signal, segments, typical_uv)

    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]:
        return self._signals[index]

    def describe(self) -> dict[str, Any]:
        channels = self.signal.channels
        return super().describe() | {"names_channels": channels != unnamed(len(channels))}


def _names(epochs: Float[np.ndarray, "epoch time channel"], patients: np.ndarray) -> list[str]:
    """A recording name for each epoch, made from a hash of its samples.

    So one patient's copies of an epoch overlap, and stay in one split; and fine-tuning recognises an epoch that the
    first run trained on.
    """
    patients_by_name: dict[str, list[str]] = collections.defaultdict(list)
    names = []
    for epoch, patient in zip(epochs, map(str, patients), strict=True):
        name = f"epoch {hashlib.sha256(epoch.data).hexdigest()[:16]}"
        owners = patients_by_name[name]
        if patient not in owners:
            owners.append(patient)
        copy = owners.index(patient)
        names.append(f"{name} copy {copy}" if copy else name)
    if shared := sum(len(owners) > 1 for owners in patients_by_name.values()):
        log.warning("%d epochs occur in more than one group, so a fold may train on what it tests.", shared)
    return names

"""Everything that decides what a built dataset holds."""

import dataclasses
from pathlib import Path

from seizure_jax.eeg.signals.reader import SignalSpec


@dataclasses.dataclass(frozen=True)
class DataOptions:
    """The `data.*` config keys of the same names; docs/reference/config.md describes them."""

    corpus: str
    source: Path
    signal: SignalSpec
    segment_seconds: float = 4.0
    length_factors: tuple[float, ...] = (1.0,)
    labelling: str = "exact"
    task: str = "seizure"
    subject: str = ""
    unit: str = ""
    unannotated: str = "skip"
    background_ratio: float = 5.0
    seed: int = 0
    seizure_labels: tuple[str, ...] = ()
    ignore_labels: tuple[str, ...] = ()
    labels: str = ""
    doubt_names: bool = True

    @property
    def lengths_s(self) -> list[float]:
        """The segment lengths, shortest first."""
        return sorted({self.segment_seconds * factor for factor in self.length_factors})

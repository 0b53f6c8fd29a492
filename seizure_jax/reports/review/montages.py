"""The montages that the review page offers, each as sums of the file's own signals."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError

_LONGITUDINAL = ("FP1 F7 T7 P7 O1", "FP2 F8 T8 P8 O2", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FZ CZ PZ")
_TRANSVERSE = ("F7 FP1 FP2 F8", "F7 F3 FZ F4 F8", "T7 C3 CZ C4 T8", "P7 P3 PZ P4 P8", "P7 O1 O2 P8")
_AVERAGE = ("F7 T7 P7", "F8 T8 P8", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FZ CZ PZ")
_HEART = re.compile(r"E[CK]G", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Derivation:
    """One trace of a montage, such as FP1-F7."""

    name: str
    side: str  # left, right, middle or heart
    terms: tuple[tuple[str, float], ...]  # signals and their weights; none if the file cannot give it


@dataclasses.dataclass(frozen=True)
class Montage:
    """Derivations, in the chains in which they are drawn."""

    name: str
    chains: tuple[tuple[Derivation, ...], ...]

    @property
    def derivations(self) -> list[Derivation]:
        return list(itertools.chain(*self.chains))


def montages_of(reader: SignalReader) -> list[Montage]:
    """The standard montages of which the file gives at least half, then the channels that the model read."""
    labels, spec = reader.file.labels, reader.spec
    readable = {label for index, label in enumerate(labels) if _is_readable(reader, index)}
    good = [label if label in readable and k not in reader.file.bad else "" for k, label in enumerate(labels)]

    def derive(name: str, average: bool = False) -> Derivation:
        # A signal marked as bad is shown where a derivation needs it, but stays out of the average.
        (weights,) = montage.derive_some(good, [name], average)
        if not weights.any():
            (weights,) = montage.derive_some(labels, [name], average)
        terms = tuple((labels[index], float(weights[index])) for index in np.flatnonzero(weights))
        return Derivation(name, _side(name), terms if all(label in readable for label, _ in terms) else ())

    def of(name: str, chains: Sequence[Sequence[str]], average: bool = False) -> Montage:
        return Montage(name, tuple(tuple(derive(channel, average) for channel in chain) for chain in chains))

    standard = [
        of("Longitudinal bipolar", [_pairs(chain) for chain in _LONGITUDINAL]),
        of("Transverse bipolar", [_pairs(chain) for chain in _TRANSVERSE]),
        of("Average reference", [chain.split() for chain in _AVERAGE], average=True),
    ]
    offered = [candidate for candidate in standard if _is_half_there(candidate)]
    if ecg := next((label for label in labels if label in readable and _HEART.search(label)), None):
        offered = [Montage(shown.name, (*shown.chains, (derive(ecg),))) for shown in offered]
    in_order = [[spec.channels[index] for index in chain] for chain in montage.chains(spec.channels)]
    return [*offered, of("The model's channels", in_order, spec.common_average)]


def _is_half_there(candidate: Montage) -> bool:
    available = [derivation for derivation in candidate.derivations if derivation.terms]
    return 2 * len(available) >= len(candidate.derivations)


def _is_readable(reader: SignalReader, index: int) -> bool:
    """Whether a signal is a voltage, and is the one that its own label asks for."""
    file = reader.file
    if montage.derive_some(file.labels, [file.labels[index]], False)[0, index] != 1:
        return False
    try:
        file.storage(index, reader.unit)
    except UserError:
        return False
    return True


def _pairs(chain: str) -> list[str]:
    return ["-".join(pair) for pair in itertools.pairwise(chain.split())]


def _side(name: str) -> str:
    if _HEART.search(name):
        return "heart"
    across = sum(montage.POSITIONS[part][0] for part in montage.parse_label(name) if part in montage.POSITIONS)
    return "left" if across < 0 else "right" if across > 0 else "middle"

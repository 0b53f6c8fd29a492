"""The montages that the review page offers, each as sums of the file's own signals."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.errors import UserError

_LONGITUDINAL = ("FP1 F7 T7 P7 O1", "FP2 F8 T8 P8 O2", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FZ CZ PZ")
_TRANSVERSE = ("F7 FP1 FP2 F8", "F7 F3 FZ F4 F8", "T7 C3 CZ C4 T8", "P7 P3 PZ P4 P8", "P7 O1 O2 P8")
_AVERAGE = ("F7 T7 P7", "F8 T8 P8", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FZ CZ PZ")
_HEART = re.compile(r"E[CK]G", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    side: str  # left, right, middle or heart
    terms: tuple[tuple[str, float], ...]  # signals and their weights; none if the file cannot give the row


@dataclasses.dataclass(frozen=True)
class Montage:
    name: str
    chains: tuple[tuple[Row, ...], ...]

    @property
    def rows(self) -> list[Row]:
        return [row for chain in self.chains for row in chain]


def montages_of(reader: SignalReader) -> list[Montage]:
    """The standard montages of which the file gives at least half, then the channels that the model read."""
    labels, spec = reader.file.labels, reader.spec
    readable = {label for index, label in enumerate(labels) if _is_readable(reader, index)}
    good = [label if label in readable and k not in reader.file.bad else "" for k, label in enumerate(labels)]

    def row(name: str, average: bool = False) -> Row:
        # A signal marked as bad is shown where a row needs it, but stays out of the average.
        (weights,) = montage.derive_some(good, [name], average)
        if not weights.any():
            (weights,) = montage.derive_some(labels, [name], average)
        terms = tuple((labels[index], float(weights[index])) for index in np.flatnonzero(weights))
        return Row(name, _side(name), terms if all(label in readable for label, _ in terms) else ())

    def of(name: str, chains: Sequence[Sequence[str]], average: bool = False) -> Montage:
        return Montage(name, tuple(tuple(row(channel, average) for channel in chain) for chain in chains))

    standard = [
        of("Longitudinal bipolar", [_pairs(chain) for chain in _LONGITUDINAL]),
        of("Transverse bipolar", [_pairs(chain) for chain in _TRANSVERSE]),
        of("Average reference", [chain.split() for chain in _AVERAGE], average=True),
    ]
    offered = [each for each in standard if 2 * sum(bool(row.terms) for row in each.rows) >= len(each.rows)]
    in_order = [[spec.channels[index] for index in chain] for chain in montage.chains(spec.channels)]
    heart = [row(label) for label in labels if label in readable and _HEART.search(label)][:1]
    with_heart = [dataclasses.replace(each, chains=(*each.chains, tuple(heart))) if heart else each for each in offered]
    return [*with_heart, of("The model's channels", in_order, spec.common_average)]


def _is_readable(reader: SignalReader, index: int) -> bool:
    """Whether a signal is a voltage, and is the one that its own label asks for."""
    file = reader.file
    try:
        SignalReader(file, SignalSpec((file.labels[index],), reader.spec.rate_hz), reader.unit)
    except UserError:
        return False
    return montage.derive_some(file.labels, [file.labels[index]], False)[0, index] == 1


def _pairs(chain: str) -> list[str]:
    return ["-".join(pair) for pair in itertools.pairwise(chain.split())]


def _side(name: str) -> str:
    if _HEART.search(name):
        return "heart"
    across = sum(montage.POSITIONS[part][0] for part in montage.parse_label(name) if part in montage.POSITIONS)
    return "left" if across < 0 else "right" if across > 0 else "middle"

"""Channels by name: which of a file's signals to add and subtract for each channel that is wanted."""

import functools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

# Users' configs, copied from ours, import these from here.
from seizure_jax.eeg.channel_sets import (  # noqa: F401
    BIPOLAR_17,
    BIPOLAR_23,
    REFERENTIAL_4,
    REFERENTIAL_9,
    REFERENTIAL_19,
)
from seizure_jax.errors import UserError, name_some

# The 19 scalp electrodes of the 10-20 system, seen from above with the nose at +y and the head's edge at radius 1.
SCALP = {
    **{"FP1": (-0.25, 0.76), "FP2": (0.25, 0.76), "O1": (-0.25, -0.76), "O2": (0.25, -0.76)},
    **{"F7": (-0.65, 0.47), "F3": (-0.32, 0.41), "FZ": (0.0, 0.4), "F4": (0.32, 0.41), "F8": (0.65, 0.47)},
    **{"T7": (-0.8, 0.0), "C3": (-0.4, 0.0), "CZ": (0.0, 0.0), "C4": (0.4, 0.0), "T8": (0.8, 0.0)},
    **{"P7": (-0.65, -0.47), "P3": (-0.32, -0.41), "PZ": (0.0, -0.4), "P4": (0.32, -0.41), "P8": (0.65, -0.47)},
}
POSITIONS = SCALP | {"FT9": (-0.95, 0.31), "FT10": (0.95, 0.31)}

# The longitudinal montage: the temporal chains and the parasagittal ones, left before right, then the midline.
_CHAINS = (
    *(("FP1", "F7", "T7", "P7", "O1"), ("FP2", "F8", "T8", "P8", "O2")),
    *(("FP1", "F3", "C3", "P3", "O1"), ("FP2", "F4", "C4", "P4", "O2")),
    *(("FPZ", "FZ", "CZ", "PZ", "OZ"), ("T7", "FT9", "FT10", "T8")),
)
WAY_OUT = "Name the signals to read with --channels when detecting, or with --config.data.channels when training."

_OTHER_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2", "M1": "A1", "M2": "A2"}
_COMMON_REFERENCES = {"", "REF", "LE", "AR", "AV", "AVG", "CAR", "A1", "A2", "A1A2", "A12", "G2", "CS2", "ORG"}

Pair = tuple[str, str]
Weights = Float[np.ndarray, " signal"]


@functools.lru_cache(maxsize=4096)
def parse_label(label: str) -> Pair:
    """The electrode and its reference: `EEG T3-Ref` gives (T7, REF), and `Fp1.` gives (FP1, '')."""
    text = re.sub(r"^(EEG|POL)[\s_:.-]*(?=\w)", "", label.strip().upper())
    parts = [part.strip("._ ") for part in re.split(r"[-:/\N{EN DASH}\N{MINUS SIGN}]", text, maxsplit=1)]
    if len(parts) == 1:  # after a known electrode, a space or an underscore can stand for the dash
        words = re.split(r"[\s_]+", parts[0], maxsplit=1)
        if _OTHER_NAMES.get(words[0], words[0]) in POSITIONS:
            parts = words
    electrode, reference = parts if len(parts) == 2 else (parts[0], "")
    return _OTHER_NAMES.get(electrode, electrode), _OTHER_NAMES.get(reference, reference)


def derive(
    labels: Sequence[str], wanted: Sequence[str], average: bool, origin: object
) -> Float[np.ndarray, "wanted signal"]:
    """The matrix that turns a file's signals into the wanted channels.

    Each signal is the difference of two potentials, so a pair is the sum along the shortest chain of
    signals between its electrodes. That covers the pair itself, the pair reversed, two electrodes on one
    reference, and longer chains. With `average`, a lone electrode is taken against the mean of the scalp
    electrodes that the file holds.
    """
    pairs = tuple(map(parse_label, labels))
    rows = [_weights(pairs, parse_label(name), average) for name in wanted]
    missing = [name for name, row in zip(wanted, rows, strict=True) if row is None]
    if missing:
        against = " against the common average" if average else ""
        held = name_some(label for label, pair in zip(labels, pairs, strict=True) if pair[0]) or "no signals"
        raise UserError(
            f"{origin} has no {name_some(missing)}{against}, nor signals to derive that from. It holds: {held}. "
            + WAY_OUT
        )
    return np.array(rows)


def derive_some(labels: Sequence[str], wanted: Sequence[str], average: bool) -> Float[np.ndarray, "wanted signal"]:
    """As `derive`, with a row of zeros for each channel that the signals cannot give."""
    pairs = tuple(map(parse_label, labels))
    rows = (_weights(pairs, parse_label(name), average) for name in wanted)
    return np.array([np.zeros(len(pairs)) if row is None else row for row in rows])


def derivable(labels: Sequence[str], wanted: Sequence[str], average: bool) -> tuple[str, ...]:
    """Those of the wanted channels that the signals can give."""
    return tuple(name for name, row in zip(wanted, derive_some(labels, wanted, average), strict=True) if row.any())


def chains(channels: Sequence[str]) -> list[list[int]]:
    """The channels' indices in the order that EEG is read in: a list for each chain, from front to back.

    Lone electrodes fall into the same chains. Last come the pairs that belong to none, and names that are unknown.
    """
    places: dict[int, list[tuple[int, int]]] = {}
    for index, name in enumerate(channels):
        electrode, reference = parse_label(name)
        ends = {electrode} if reference in _COMMON_REFERENCES else {electrode, reference}
        number = next((k for k, chain in enumerate(_CHAINS) if ends <= set(chain)), len(_CHAINS))
        along = sum(map(_CHAINS[number].index, ends)) if number < len(_CHAINS) else 0
        places.setdefault(number, []).append((along, index))
    return [[index for _, index in sorted(places[number])] for number in sorted(places)]


@functools.lru_cache(maxsize=1024)  # a folder's files mostly have the same signals
def _weights(pairs: tuple[Pair, ...], wanted: Pair, average: bool) -> Weights | None:
    electrode, reference = wanted
    if not electrode:
        return None
    if reference:
        return _alone(pairs, pairs.index(wanted)) if wanted in pairs else _paths(pairs, electrode).get(reference)
    if average:
        to_scalp = [path for name, path in _paths(pairs, electrode).items() if name in SCALP]
        held = {name for pair in pairs for name in pair if name in SCALP}
        return np.mean(to_scalp, axis=0) if len(to_scalp) == len(held) > 1 else None
    recorded = [k for k, pair in enumerate(pairs) if pair[0] == electrode and pair[1] in _COMMON_REFERENCES]
    return _alone(pairs, recorded[0]) if recorded else None


def _alone(pairs: Sequence[Pair], index: int) -> Weights:
    return (np.arange(len(pairs)) == index).astype(float)


def _paths(pairs: Sequence[Pair], start: str) -> dict[str, Weights]:
    """For each electrode that signals connect to `start`, the weights that give start minus that electrode."""
    found = {start: np.zeros(len(pairs))}
    queue = [start]
    for here in queue:
        for index, (first, second) in enumerate(pairs):
            for source, target, sign in ((first, second, 1), (second, first, -1)):
                if first and source == here and target not in found:
                    found[target] = found[here].copy()
                    found[target][index] += sign
                    queue.append(target)
    return found

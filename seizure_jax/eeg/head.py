"""Where on the head a montage's channels lie, and which electrodes they share."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from seizure_jax.eeg.montage import POSITIONS, parse_label

Field = Float[np.ndarray, " electrode"]
_ADJACENT = 0.55  # neighbours in the 10-20 system are 0.3 to 0.5 of the head's radius apart
_EYES, _EYE_FALL_OFF = ((-0.3, 1.0), (0.3, 1.0)), 0.35


class Head:
    """An electrode with no standard name is given a place of its own. A common reference is left out.

    Attributes:
        montage: For each channel, 1 at its first electrode and -1 at its second.
    """

    def __init__(self, channels: Sequence[str]) -> None:
        pairs = [parse_label(name) for name in channels]
        pairs = [(first, second if second in POSITIONS else "") for first, second in pairs]
        names = sorted({name for pair in pairs for name in pair} - {""})
        elsewhere = np.random.default_rng(0).uniform(-0.7, 0.7, (len(names), 2))
        self.places = np.array([POSITIONS.get(name, place) for name, place in zip(names, elsewhere, strict=True)])
        self.montage = np.array([[(n == first) - (n == second) for n in names] for first, second in pairs], np.float32)
        self._is_known = np.isin(names, list(POSITIONS))

    @property
    def channel_places(self) -> Float[np.ndarray, "channel 2"]:
        return np.abs(self.montage) @ self.places / np.maximum(np.abs(self.montage).sum(axis=1, keepdims=True), 1)

    @property
    def shared_electrodes(self) -> Float[np.ndarray, "channel channel"]:
        """1 where two channels have an electrode in common with the same sign, -1 with opposite signs, else 0."""
        return np.sign(self.montage @ self.montage.T) * (1 - np.eye(len(self.montage), dtype=np.float32))

    @property
    def neighbours(self) -> Bool[np.ndarray, "channel channel"]:
        """Whether two channels lie next to each other, and have no electrode in common."""
        is_adjacent = np.linalg.norm(self.places[:, None] - self.places, axis=-1) < _ADJACENT
        uses = np.abs(self.montage)
        return (uses @ is_adjacent @ uses.T > 0) & (uses @ uses.T == 0)

    @property
    def blink(self) -> Float[np.ndarray, " channel"]:
        """How a blink shows in each channel. Zeros if no electrode has a standard name."""
        field = sum(np.exp(-np.linalg.norm(self.places - eye, axis=1) / _EYE_FALL_OFF) for eye in _EYES)
        return (self.montage @ (field * self._is_known)).astype(np.float32)

    def field(self, x: float, y: float, width: float) -> Field:
        return np.exp(-((self.places - (x, y)) ** 2).sum(axis=1) / width**2)

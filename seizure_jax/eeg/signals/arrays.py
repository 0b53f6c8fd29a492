"""Reading NumPy arrays and mne.Epochs, with checks for the usual mistakes: swapped axes, volts and NaN."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np
from jaxtyping import Float
from sklearn.utils import check_array

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.offsets import LARGE_UV
from seizure_jax.eeg.signals.quality import OFFSET
from seizure_jax.eeg.signals.raw import eeg_labels, projector_warning
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource, Source, Span
from seizure_jax.errors import UserError, name_some

# EEG in volts stays below this, even from inside the skull; in microvolts or standardised, it is far above.
_LARGEST_IN_VOLTS = 5e-3
_EPOCHS_FOR_SCALE = 256
_FEW_CHANNELS = 32  # fewer than this are never taken for times


class ArrayError(UserError, ValueError):
    """A fault in an array. It is also a ValueError, which is what scikit-learn and its users catch."""


class EpochSource(ArraySource):
    """Epochs end to end, each a span of its own, so that no filter reaches from one into the next."""

    def __init__(
        self, epochs_uv: Float[np.ndarray, "epoch channel time"], rate_hz: float, labels: Sequence[str], name: str
    ) -> None:
        super().__init__(epochs_uv[0], rate_hz, labels, name)
        self.epochs_uv, self.length = epochs_uv, epochs_uv.shape[2]

    @functools.cached_property
    def spans(self) -> tuple[Span, ...]:
        firsts = range(0, len(self.epochs_uv) * self.length, self.length)
        return tuple(
            Span(first / self.rate_hz, (first + self.length) / self.rate_hz, first, self.length) for first in firsts
        )

    def read_stored(self, signals: Sequence[int], first_record: int, records: int) -> Float[np.ndarray, "signal time"]:
        epoch, first = divmod(first_record, self.length)
        return self.epochs_uv[epoch, list(signals), first : first + records]


class EpochReader:
    """Prepares each epoch alone. It removes no tone: through an epoch, a seizure's rhythm can be as steady as one."""

    def __init__(self, source: EpochSource, spec: SignalSpec) -> None:
        self._reader = SignalReader(source, dataclasses.replace(spec, remove_tones=False), spans_apart=True)
        self._epochs_with_offset = 0

    def epochs(self, length: int) -> Iterator[Float[np.ndarray, "time channel"]]:
        for span in self._reader.file.spans:
            epoch = self._reader.read(span, 0, length)
            if (np.abs(epoch.mean(axis=0)) > np.maximum(LARGE_UV, 2 * epoch.std(axis=0))).any():
                self._epochs_with_offset += 1
            yield epoch

    def doubts(self) -> list[str]:
        """Warnings about the signal. Offsets are counted by epoch, since `SignalReader` notices only lasting ones."""
        doubts = self._reader.doubts()
        if not self._epochs_with_offset:
            return doubts
        offsets = (
            f"{OFFSET} by over {LARGE_UV} uV in {self._epochs_with_offset} of {len(self._reader.file.spans)} epochs, "
            "which can hide seizures, or pass for them. Subtract each epoch's mean, or train with data.highpass_hz."
        )
        return [doubt for doubt in doubts if not doubt.startswith(OFFSET)] + [offsets]


def is_epochs(X: Any) -> bool:
    """Whether X is an mne.Epochs, or a list of them, which is what scikit-learn's splitters make of one."""
    return isinstance(X[0] if isinstance(X, list | tuple) and X else X, mne.BaseEpochs)


def unnamed(count: int) -> tuple[str, ...]:
    """Stand-in names for channels that were given none."""
    return tuple(f"channel {k + 1}" for k in range(count))


def channel_names(channels: Sequence[str] | None) -> tuple[str, ...]:
    """The names in a list, an array, or one string with commas."""
    if channels is None:
        return ()
    names = channels.split(",") if isinstance(channels, str) else channels
    return tuple(str(name).strip() for name in names)


def open_epochs(X: Any, rate_hz: float | None, channels: tuple[str, ...]) -> EpochSource:
    """Opens an array or mne.Epochs. Epochs bring their own names and rate; an array's channels may go unnamed."""
    if is_epochs(X):
        return _from_mne(X if isinstance(X, list | tuple) else [X], rate_hz)
    epochs_uv = _microvolts(X, ("epochs", "channels", "times"), channels)
    return EpochSource(epochs_uv, _rate(rate_hz), channels or unnamed(epochs_uv.shape[1]), "the array")


def open_continuous(X: Any, rate_hz: float, channels: tuple[str, ...]) -> Source:
    return ArraySource(_microvolts(X, ("channels", "times"), channels), _rate(rate_hz), channels)


def typical_size(signals: Float[np.ndarray, "epoch channel time"]) -> float:
    """The median standard deviation of the channels that are neither flat nor absent. 0 if there are none."""
    some = signals[:: 1 + len(signals) // _EPOCHS_FOR_SCALE]
    varying = some.std(axis=-1)[np.ptp(some, axis=-1) > 0]
    return float(np.median(varying)) if len(varying) else 0.0


def _from_mne(objects: Sequence[Any], rate_hz: float | None) -> EpochSource:
    first = objects[0]
    if any(epochs.ch_names != first.ch_names or not np.array_equal(epochs.times, first.times) for epochs in objects):
        raise ArrayError("The Epochs in this list differ in their channels or their times.")
    if rate_hz is not None and not np.isclose(rate_hz, first.info["sfreq"]):
        raise ArrayError(f"rate_hz is {rate_hz:g}, but the Epochs are at {first.info['sfreq']:g} Hz. Leave it out.")
    rate_hz, labels = float(first.info["sfreq"]), eeg_labels(first.ch_names, first.get_channel_types())
    picks = [k for k, label in enumerate(labels) if label]
    if not picks:
        raise ArrayError(f"The Epochs hold no EEG: their channels are {name_some(first.ch_names)}.")
    epochs_uv = np.concatenate(
        [(1e6 * epochs.get_data(picks, verbose="error")).astype(np.float32) for epochs in objects]
    )
    if not len(epochs_uv):
        raise ArrayError("The Epochs are empty.")
    labels = [labels[k] for k in picks]
    bad = frozenset(k for k, label in enumerate(labels) if label in first.info["bads"])
    epochs_uv[:, list(bad)] = np.nan_to_num(epochs_uv[:, list(bad)], posinf=0, neginf=0)
    _check_finite(epochs_uv, "The Epochs hold")
    # MNE includes the sample at tmax, so four seconds come with one sample more.
    if epochs_uv.shape[2] > 1 and (epochs_uv.shape[2] - 1) % rate_hz == 0:
        epochs_uv = epochs_uv[..., :-1]
    source = EpochSource(epochs_uv, rate_hz, labels, "the Epochs object")
    source.bad = bad
    pending = (projector_warning(epochs.info, labels, "The Epochs object") for epochs in objects)
    source.warning = next(filter(None, pending), None)
    return source


def _rate(rate_hz: Any) -> float:
    if not isinstance(rate_hz, int | float | np.number) or not 0 < rate_hz < np.inf:
        raise ArrayError(f"An array needs its sampling rate, as rate_hz, a number above 0; got {rate_hz!r}.")
    return float(rate_hz)


def _microvolts(X: Any, axes: tuple[str, ...], channels: tuple[str, ...]) -> np.ndarray:
    """X as an array of floats, once it is checked to have these axes and channels, and to be in microvolts."""
    expected = f"an array of {' x '.join(axes)}, in microvolts"
    if isinstance(X, mne.io.BaseRaw | mne.Evoked | mne.BaseEpochs):
        raise ArrayError(
            f"Expected {expected}; got {type(X).__name__}. Epochs are for training and for predict_proba, "
            "and a Raw is for detect and probabilities; mne.make_fixed_length_epochs cuts one."
        )
    try:
        loose = {"ensure_2d": False, "allow_nd": True, "ensure_all_finite": False}
        array = check_array(X, dtype=(np.float64, np.float32), **loose)
        if not array.size:
            check_array(array.reshape(len(array), 0))  # raises, in the words that scikit-learn's users know
    except ValueError as error:
        raise ArrayError(f"Expected {expected}. {error}") from None
    if array.ndim != len(axes):
        raise ArrayError(f"Expected {expected}; got the shape {array.shape}. Reshape your data.")
    _check_channels(array, expected, channels)
    _check_finite(np.ma.filled(X.astype(float), np.nan) if np.ma.is_masked(X) else array, "The array holds")
    size = typical_size(array if array.ndim == 3 else array[None, :, : 2**16])
    if 0 < size < _LARGEST_IN_VOLTS:
        raise ArrayError(
            f"The array seems to be in volts: a channel's deviation is typically {size:.2g}. Arrays are in microvolts. "
            "Multiply it by 1e6, or pass the MNE object itself."
        )
    return array


def _check_channels(array: np.ndarray, expected: str, channels: tuple[str, ...]) -> None:
    rows, times = array.shape[-2:]
    if channels and rows != len(channels):
        advice = (
            "Its axes seem to be swapped: pass X.swapaxes(-1, -2)."
            if times == len(channels)
            else "channels= must name each of them."
        )
        raise ArrayError(
            f"Expected {expected}, with {len(channels)} channels ({name_some(channels)}). "
            f"The shape {array.shape} has {rows} channels. {advice}"
        )
    if not channels and rows > times and rows >= _FEW_CHANNELS:
        raise ArrayError(
            f"Expected {expected}, and the shape {array.shape} has more channels than times. Its axes seem to be "
            "swapped: pass X.swapaxes(-1, -2). If they are not, name the channels with channels=."
        )
    first_rows: dict[montage.Pair, int] = {}
    for row, name in enumerate(channels):
        first = first_rows.setdefault(montage.parse_label(name), row)
        if first != row and not np.array_equal(array[..., first, :], array[..., row, :], equal_nan=True):
            raise ArrayError(f"{channels[first]} and {name} name one channel, but the array's two rows for it differ.")


def _check_finite(array: np.ndarray, subject: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        place = np.unravel_index(finite.argmin(), array.shape)
        axes = ("epoch", "channel", "sample")[-array.ndim :]
        raise ArrayError(
            f"{subject} NaN or infinity in {finite.size - finite.sum()} places, first at "
            f"{', '.join(f'{axis} {index}' for axis, index in zip(axes, place, strict=True))}. "
            "Drop or interpolate that signal."
        )

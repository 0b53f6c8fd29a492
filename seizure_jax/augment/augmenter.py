"""From the names in `train.augment` to one function on a batch."""

import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.augment import transforms as augmentations
from seizure_jax.augment.transforms import Segment
from seizure_jax.eeg.montage import derive, parse_label
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError, check_choice, name_some
from seizure_jax.models.layers import Segments
from seizure_jax.ops.batch import Mode, total
from seizure_jax.outside import is_outside, resolve

Change = Callable[[Array, Segment], Segment]
Targets = Float[Array, "batch class"]
AUGMENTATIONS = (
    *("gain", "polarity", "time_shift", "noise", "mains", "tone", "band_limits"),
    *("channel_dropout", "mirror", "time_mask", "mixup"),
)
_SHARES = ("time_shift", "channel_dropout", "time_mask")  # whose strength is below 1
_MIXUP_ALPHA = 0.4


@dataclasses.dataclass(frozen=True)
class Augmenter:
    """`changes` apply in order, and then mixup, if its alpha is above 0."""

    changes: tuple[Change, ...] = ()
    mixup: float = 0.0

    @classmethod
    def named(cls, names: Sequence[str], signal: SignalSpec, length: int, montage_free: bool) -> "Augmenter":
        """Each name is one of ours, which may end in `=STRENGTH`, or `module:function`."""
        changes, mixup = [], 0.0
        for entry in names:
            if is_outside(entry):
                changes.append(_outside(entry, signal, length))
                continue
            name, options = _parsed(entry)
            if name == "mixup":
                mixup = options.get("strength", _MIXUP_ALPHA)
                continue
            function = getattr(augmentations, name)
            if options and not _taken(function, options):
                raise UserError(f"train.augment: {name} takes no strength; got {entry}.")
            options |= {"rate_hz": signal.rate_hz, "dropped": math.nan if montage_free else 0.0}
            options |= {"twins": _twins(signal.channels)} if name == "mirror" else {}
            changes.append(functools.partial(function, **_taken(function, options)))
        return cls(tuple(changes), mixup)

    def __bool__(self) -> bool:
        return bool(self.changes or self.mixup)

    def change(self, keys: Array, x: Segments) -> Segments:
        """With a key for each row."""
        for place, change in enumerate(self.changes, start=1):
            x = jax.vmap(change)(jax.vmap(jax.random.fold_in, (0, None))(keys, place), x)
        return x

    def mix(self, keys: Array, x: Segments, targets: Targets, mode: Mode) -> tuple[Segments, Targets]:
        """Each row with a real row of its own batch, so of its own fold's training part. It keeps the larger share."""
        real = total(mode.row_weights(len(x)).sum(), mode.axis).astype(jnp.int32)  # these come before the padding

        def draw(key: Array) -> tuple[Array, Array]:
            who, how_much = jax.random.split(jax.random.fold_in(key, 0))
            share = jax.random.beta(how_much, self.mixup, self.mixup)
            return jax.random.randint(who, (), 0, real), jnp.minimum(share, 1 - share)

        partners, shares = jax.vmap(draw)(keys)
        whole = (x, targets) if mode.axis is None else lax.all_gather((x, targets), mode.axis, tiled=True)
        other, other_targets = (leaf[partners] for leaf in whole)
        x += shares[:, None, None] * jnp.where(jnp.isnan(other), 0, other - x)
        return x, targets + shares[:, None] * (other_targets - targets)


def _parsed(entry: str) -> tuple[str, dict[str, Any]]:
    name, equals, text = entry.partition("=")
    check_choice("Each of train.augment", name, [*AUGMENTATIONS, "module:function"])
    if not equals:
        return name, {}
    try:
        strength = float(text)
    except ValueError:
        strength = math.nan
    if not 0 < strength < (1 if name in _SHARES else math.inf):
        raise UserError(
            f"train.augment: {name} takes a number above 0{' and below 1' * (name in _SHARES)}; got {text}."
        )
    return name, {"strength": strength}


def _taken(function: Callable, options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in inspect.signature(function).parameters}


def _outside(name: str, signal: SignalSpec, length: int) -> Change:
    """It sees zeros for an absent channel, so that it need not know of them."""
    function = resolve(name)
    segment = jax.ShapeDtypeStruct((length, len(signal.channels)), jnp.float32)
    rule = f"train.augment: {name} must take (key, x), with x of time x channel, and return an array of that shape"
    try:
        function = functools.partial(
            function, **_taken(function, {"rate_hz": signal.rate_hz, "channels": signal.channels})
        )
        shape = getattr(jax.eval_shape(function, jax.random.key(0), segment), "shape", None)
    except Exception as error:
        raise UserError(f"{rule}. {type(error).__name__}: {error}") from error
    if shape != segment.shape:
        raise UserError(f"{rule}, here {segment.shape}. It returned {shape}.")
    return lambda key, x: jnp.where(jnp.isnan(x), x, function(key, jnp.nan_to_num(x)).astype(x.dtype))


def _twins(channels: Sequence[str]) -> Float[np.ndarray, "channel channel"]:
    """A twin that is not among the channels is made from a chain of those that are."""

    def twin(electrode: str) -> str:
        match = re.fullmatch(r"(FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O|A)([1-9]|10)", electrode)
        return f"{match[1]}{int(match[2]) + (1 if int(match[2]) % 2 else -1)}" if match else electrode

    wanted = ["-".join(filter(None, map(twin, parse_label(name)))) for name in channels]
    try:
        twins = derive(channels, wanted, False, "")
    except UserError:
        twins = np.eye(len(channels))
    if np.array_equal(twins, np.eye(len(channels))):
        raise UserError(
            "train.augment: mirror needs scalp channels, each with its twin on the other side or a chain that gives "
            f"it. These are {name_some(channels)}."
        )
    return twins

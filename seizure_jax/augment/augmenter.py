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

from seizure_jax.augment import transforms
from seizure_jax.augment.transforms import Segment
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.montage import derive, parse_label
from seizure_jax.errors import UserError, check_choice, name_some
from seizure_jax.models.layers import Segments
from seizure_jax.ops.batch import Mode, row_keys, sum_over_devices
from seizure_jax.outside import is_outside, resolve

Transform = Callable[[Array, Segment], Segment]
AUGMENTATIONS = (
    *("gain", "polarity", "time_shift", "noise", "mains", "tone", "band_limits"),
    *("channel_dropout", "mirror", "time_mask", "mixup"),
)
_FRACTIONS = ("time_shift", "channel_dropout", "time_mask")  # whose strength is below 1
MIXUP_ALPHA = 0.4


@dataclasses.dataclass(frozen=True)
class Augmenter:
    """The transforms apply in order; and then mixup, if its alpha is above 0."""

    classes: int
    transforms: tuple[Transform, ...] = ()
    mixup: float = 0.0

    @classmethod
    def named(cls, names: Sequence[str], dataset: SegmentSet, montage_free: bool) -> "Augmenter":
        """Each name is one of ours, which may end in `=STRENGTH`, or `module:function`."""
        channels, chosen, mixup = dataset.signal.channels, [], 0.0
        offered: dict[str, Any] = {"rate_hz": dataset.signal.rate_hz}
        for entry in names:
            if is_outside(entry):
                shape = int(dataset.input_lengths[0]), len(channels)
                chosen.append(_users_transform(entry, offered | {"channels": channels}, shape))
                continue
            name, options = _parsed(entry)
            if name == "mixup":
                mixup = options.get("strength", MIXUP_ALPHA)
                continue
            function = getattr(transforms, name)
            if options and "strength" not in inspect.signature(function).parameters:
                raise UserError(f"train.augment: {name} takes no strength; got {entry}.")
            if name == "mirror":
                options["twins"] = _twins(channels)
            chosen.append(_with_options(function, offered | options | {"dropped": math.nan if montage_free else 0.0}))
        return cls(len(dataset.classes), tuple(chosen), mixup)

    def __bool__(self) -> bool:
        return bool(self.transforms or self.mixup)

    def __call__(self, key: Array, x: Segments, targets: Array, mask: Array, mode: Mode) -> tuple[Array, Array, Array]:
        """A batch, augmented. After mixup, the targets have a probability for each class."""
        keys = row_keys(jax.random.fold_in(key, 1), len(x), mode)  # the network's layers draw from the key itself
        x = self.transform(keys, x)
        if not self.mixup:
            return x, targets, mask
        return self._mix(keys, (x, jax.nn.one_hot(targets, self.classes), mask), mode)

    def transform(self, keys: Array, x: Segments) -> Segments:
        """With a key for each row."""
        for place, transform in enumerate(self.transforms, start=1):
            x = jax.vmap(transform)(jax.vmap(jax.random.fold_in, (0, None))(keys, place), x)
        return x

    def _mix(self, keys: Array, rows: tuple[Array, Array, Array], mode: Mode) -> tuple[Array, Array, Array]:
        """Each row with a real row of its own batch, so of its own fold's training split. It keeps the larger share."""
        real_rows = sum_over_devices(mode.row_weights(len(keys)).sum(), mode.axis).astype(jnp.int32)
        whole_batch = rows if mode.axis is None else lax.all_gather(rows, mode.axis, tiled=True)

        def mix_row(key: Array, x: Array, targets: Array, mask: Array) -> tuple[Array, Array, Array]:
            partner_key, share_key = jax.random.split(jax.random.fold_in(key, 0))
            partner = jax.random.randint(partner_key, (), 0, real_rows)  # they precede the padding
            other_x, other_targets, other_mask = (jnp.asarray(leaf)[partner] for leaf in whole_batch)
            share = jax.random.beta(share_key, self.mixup, self.mixup)
            share = jnp.minimum(share, 1 - share)
            x += share * jnp.where(jnp.isnan(other_x), 0, other_x - x)
            return x, targets + share * (other_targets - targets), mask * other_mask

        return jax.vmap(mix_row)(keys, *rows)


def _parsed(entry: str) -> tuple[str, dict[str, Any]]:
    """From `name` or `name=STRENGTH` to the name and its options."""
    name, equals, text = entry.partition("=")
    check_choice("Each of train.augment", name, [*AUGMENTATIONS, "module:function"])
    if not equals:
        return name, {}
    try:
        strength = float(text)
    except ValueError:
        strength = math.nan
    limit, wording = (1, "above 0 and below 1") if name in _FRACTIONS else (math.inf, "above 0")
    if not 0 < strength < limit:
        raise UserError(f"train.augment: {name} takes a number {wording}; got {text}.")
    return name, {"strength": strength}


def _with_options(function: Callable, offered: dict[str, Any]) -> Transform:
    """Binds those of the options that the function has a parameter for."""
    parameters = inspect.signature(function).parameters
    return functools.partial(function, **{name: value for name, value in offered.items() if name in parameters})


def _users_transform(name: str, offered: dict[str, Any], shape: tuple[int, int]) -> Transform:
    """It sees zeros for an absent channel, so that it need not know of them."""
    function = resolve(name)
    rule = f"train.augment: {name} must take (key, x), with x of time x channel, and return an array of that shape"
    try:
        function = _with_options(function, offered)
        result = jax.eval_shape(function, jax.random.key(0), jax.ShapeDtypeStruct(shape, jnp.float32))
    except Exception as error:
        raise UserError(f"{rule}. {type(error).__name__}: {error}") from error
    if (returned := getattr(result, "shape", None)) != shape:
        raise UserError(f"{rule}, here {shape}. It returned {returned}.")
    return lambda key, x: jnp.where(jnp.isnan(x), x, function(key, jnp.nan_to_num(x)).astype(x.dtype))


def _twins(channels: Sequence[str]) -> Float[np.ndarray, "channel channel"]:
    """The matrix that gives each channel's mirror image. One that the montage lacks is made from a chain of pairs."""

    def twin(electrode: str) -> str:
        match = re.fullmatch(r"(FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O|A)([1-9]|10)", electrode)
        if not match:
            return electrode
        region, number = match[1], int(match[2])
        return f"{region}{number + 1 if number % 2 else number - 1}"  # odd numbers are on the left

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

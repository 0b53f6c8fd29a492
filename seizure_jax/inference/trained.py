"""A trained model, with all that is needed to use it and nothing of how it was trained."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

import tfds_builders
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError, name_some
from seizure_jax.models import build_model
from seizure_jax.models.classifier import MATMUL_PRECISIONS, Classifier, Variables, has_precision
from seizure_jax.ops.batch import Mode
from seizure_jax.outside import is_outside, require_trust
from seizure_jax.runs.checkpoints import from_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.weights import read_weights

_LARGE = 10**7  # parameters


@dataclasses.dataclass(frozen=True)
class TrainedModel:
    """A network, each fold's weights, and the description of the signal that it reads."""

    model: Classifier
    variables: Variables  # with a row per fold
    healthy_folds: tuple[int, ...]  # those that did not diverge
    matmul_precision: str
    classes: tuple[str, ...]
    signal: SignalSpec
    names_channels: bool  # if not, a recording's channels are taken in their order
    lengths_s: tuple[float, ...]  # of its segments, shortest first
    typical_uv: float  # the size of the training data
    max_devices: int = 0  # the config's `devices.count`; 0 for no limit
    is_dense: bool = False  # whether it was trained on padded windows, with an output for each time step
    context: int = 0  # the samples that it reads on each side of a window

    @classmethod
    def untrained(cls, config: Mapping[str, Any], dataset: Mapping[str, Any]) -> "TrainedModel":
        """The model that a config and a dataset's description call for, with no weights yet."""
        signal, classes = SignalSpec.from_json(dataset["signal"]), tuple(dataset["classes"])
        settings = dict(config["model"])
        if not is_outside(settings["name"]):
            settings.pop("recurrence", None)  # its form is left to suit this machine
        names_channels = dataset.get("names_channels")
        if names_channels is None:
            names_channels = tfds_builders.get_corpus(config["data"]["corpus"]).names_channels
        precision = config["train"]["precision"]
        if not has_precision(jax.local_devices()[0], precision):
            precision = "float32"
        data = config["data"]
        context = signal.samples(data["context_seconds"]) if data["labelling"] == "dense" else None
        return cls(
            model=build_model(settings, data["scaling"], len(classes), signal.rate_hz, signal.channels, context),
            is_dense=context is not None,
            context=context or 0,
            variables={},
            healthy_folds=(),
            matmul_precision=MATMUL_PRECISIONS[precision],
            classes=classes,
            signal=signal,
            names_channels=names_channels,
            lengths_s=tuple(dataset["lengths_s"]),
            typical_uv=dataset["typical_uv"],
            max_devices=config["devices"]["count"],
        )

    @classmethod
    def load(cls, folder: RunFolder, trust: bool = False) -> "TrainedModel":
        """A finished run's model, with the weights that each fold was tested with."""
        require_trust(folder.config, folder.path, trust)
        healthy_folds = folder.healthy_folds()
        empty = cls.untrained(folder.config, folder.description["dataset"])
        variables = from_arrays(read_weights(folder), empty._variable_shapes(), folder.path)
        return dataclasses.replace(empty, variables=variables, healthy_folds=healthy_folds)

    @property
    def lengths(self) -> tuple[int, ...]:
        """`lengths_s` in samples."""
        return tuple(map(self.signal.samples, self.lengths_s))

    @property
    def shortest(self) -> int:
        """The fewest samples without a gap that it can assess. A dense model pads its window, and needs a second."""
        return min(self.lengths[0], self.signal.samples(1)) if self.is_dense else self.lengths[0]

    @property
    def is_large(self) -> bool:
        """Whether it is a dense network of SeizureTransformer's class, for which even one window is much work."""
        return self.is_dense and sum(leaf[0].size for leaf in jax.tree.leaves(self.variables["params"])) > _LARGE

    @property
    def devices(self) -> list[jax.Device]:
        devices = jax.local_devices()
        return devices[: self.max_devices] if self.max_devices else devices

    @property
    def takes_any_montage(self) -> bool:
        """Whether it can read other channels than it was trained on. Scaling by the training set knows only those."""
        return self.model.is_montage_free and self.model.scaling != "train"

    def on_montage(self, channels: tuple[str, ...]) -> "TrainedModel":
        """This model for other channels. One that cannot adapt to them takes them as its own, in order."""
        if not self.takes_any_montage:
            return self
        network = self.model.network
        model = self.model.clone(network=network.clone(channels=channels) if hasattr(network, "channels") else network)
        return dataclasses.replace(self, model=model, signal=dataclasses.replace(self.signal, channels=channels))

    def chosen_folds(self, fold: int | None) -> tuple[int, ...]:
        """The fold that a user asked for or, for None, all the healthy ones."""
        if fold is None:
            return self.healthy_folds
        if fold not in self.healthy_folds:
            raise UserError(
                f"The run has no trained fold {fold}. Its folds are {name_some(map(str, self.healthy_folds))}."
            )
        return (fold,)

    def of_folds(self, folds: Sequence[int]) -> Variables:
        """The variables, with a row for each of these folds."""
        return jax.tree.map(lambda leaf: leaf[list(folds)], self.variables)

    def time_steps(self) -> int:
        """How many outputs a dense model gives for a window."""
        return self._shapes()[0].logits.shape[1]

    def _variable_shapes(self) -> Variables:
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), dict(self._shapes()[1]))

    def _shapes(self) -> Any:
        """Of the output for one window, and of one fold's variables."""
        x = jax.ShapeDtypeStruct((1, self.lengths[0] + 2 * self.context, len(self.signal.channels)), jnp.float32)
        return jax.eval_shape(lambda x: self.model.init_with_output(jax.random.key(0), x, Mode()), x)

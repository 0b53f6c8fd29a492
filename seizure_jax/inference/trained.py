"""A finished run's model, loaded from its folder."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from seizure_jax.errors import UserError, name_some
from seizure_jax.models import build_model
from seizure_jax.models.classifier import MATMUL_PRECISIONS, Classifier, Variables
from seizure_jax.ops.batch import Mode
from seizure_jax.runs.checkpoints import Checkpoints, from_arrays
from seizure_jax.runs.folder import RunFolder


@dataclasses.dataclass(frozen=True)
class TrainedModel:
    model: Classifier
    variables: Variables  # with a row per fold
    healthy_folds: tuple[int, ...]
    lengths: tuple[int, ...]  # of its segments, in samples, shortest first
    exact_length: float  # the shortest, before rounding
    matmul_precision: str

    @classmethod
    def load(cls, folder: RunFolder, trust: bool = False) -> "TrainedModel":
        results, config, signal = folder.results(), folder.config, folder.signal
        # The form of the recurrence is left to suit this machine.
        settings = {key: value for key, value in config["model"].items() if key != "recurrence"}
        model = build_model(settings, config["data"]["scaling"], len(folder.classes), signal.rate_hz, signal.channels)
        lengths_s = folder.description["dataset"]["lengths_s"]
        lengths = tuple(map(signal.samples, lengths_s))
        one = jax.eval_shape(
            lambda: model.init(jax.random.key(0), jnp.zeros((1, lengths[0], len(signal.channels))), Mode())
        )
        like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), dict(one))

        checkpoints = Checkpoints(folder.path / "checkpoints")
        arrays = checkpoints.latest()
        if arrays is None or arrays["progress.kept_epoch"].tolist() != [
            fold["kept_epoch"] for fold in results["folds"]
        ]:
            raise UserError(
                f"{checkpoints.folder} no longer holds the weights that were tested. "
                "Delete the run's results.json and give its training command again, which restores them."
            )
        healthy = tuple(fold["fold"] for fold in results["folds"] if not fold["diverged"])
        variables = from_arrays(arrays, like, checkpoints.folder, prefix="kept.")
        return cls(
            model,
            variables,
            healthy,
            lengths,
            lengths_s[0] * signal.rate_hz,
            MATMUL_PRECISIONS[config["train"]["precision"]],
        )

    @property
    def takes_any_montage(self) -> bool:
        """A network that is told its channels' names has no weights that depend on their number."""
        return hasattr(self.model.network, "channels") and self.model.scaling in ("none", "segment")

    def on_montage(self, channels: tuple[str, ...]) -> "TrainedModel":
        return dataclasses.replace(self, model=self.model.clone(network=self.model.network.clone(channels=channels)))

    def of_folds(self, folds: Sequence[int]) -> Variables:
        for fold in folds:
            if fold not in self.healthy_folds:
                raise UserError(
                    f"The run has no trained fold {fold}. Its folds are {name_some(map(str, self.healthy_folds))}."
                )
        return jax.tree.map(lambda leaf: leaf[list(folds)], self.variables)

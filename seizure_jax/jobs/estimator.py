"""Any network as a scikit-learn classifier."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from seizure_jax.config.arrays import AnyConfig, config_for
from seizure_jax.data.arrays import ArrayDataset
from seizure_jax.data.folds import FoldPlan
from seizure_jax.eeg.signals.arrays import ArrayError, channel_names, is_epochs, open_epochs
from seizure_jax.errors import UserError
from seizure_jax.files import cache_dir
from seizure_jax.inference.predictor import Predictor
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.jobs.cross_validate import Labels
from seizure_jax.jobs.train import make_trainer
from seizure_jax.parallel.devices import start_jax
from seizure_jax.parallel.memory import memory_advice
from seizure_jax.training.loop import fit


class SeizureClassifier(ClassifierMixin, BaseEstimator):
    """Trains one model on mne.Epochs, or on an array of epochs x channels x times in microvolts. It writes no run.

    Args:
        config: A config; a config file or a shipped name; or a network, as its class or as `module:Class`.
        rate_hz: An array's sampling rate. Epochs bring their own.
        channels: The names of an array's rows; for Epochs, the channels to use.
        overrides: Config keys and their values, such as {"train.epochs": 5, "seed": 1}.

    Attributes:
        classes_: The labels, sorted. These are the columns of `predict_proba`.
        n_features_in_: The number of channels.
        config_: The config that was trained.
    """

    def __init__(
        self,
        config: AnyConfig = "arnn",
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self.config = config
        self.rate_hz = rate_hz
        self.channels = channels
        self.overrides = overrides

    def fit(self, X: Any, y: Any, groups: Sequence[Any] | None = None) -> Self:
        """If the config needs a validation set, `cv.validation_fraction` is held out: of the `groups`, if given."""
        names = channel_names(self.channels)
        source = open_epochs(X, self.rate_hz, names)
        config, signal = config_for(self.config, self.overrides, source, names if is_epochs(X) else ())
        labels = Labels(y)
        dataset = ArrayDataset(source, signal, labels.indices, labels.names, groups)
        devices = start_jax(cache_dir(config.data.cache_dir), config.devices.count)
        with memory_advice():
            checkpoint = fit(make_trainer([config], devices, dataset, [_plan(config, dataset)]))
        if not checkpoint.state.healthy.all():
            raise UserError("Training diverged. Lower train.learning_rate, or set train.clip_norm or data.scaling.")
        untrained = TrainedModel.untrained(config.to_dict(), dataset.describe())
        self._predictor = Predictor(dataclasses.replace(untrained, variables=checkpoint.kept, healthy_folds=(0,)), [0])
        self._columns, self._array_rate_hz, self._array_channels = labels.columns, source.rate_hz, tuple(source.labels)
        self.classes_, self.n_features_in_, self.config_ = labels.values, len(source.labels), config
        return self

    def predict_proba(self, X: Any) -> Float[np.ndarray, "epoch class"]:
        """An array must have the channels and the rate of what was fitted."""
        check_is_fitted(self)
        shape, expected = tuple(getattr(X, "shape", [])), self.n_features_in_
        if len(shape) == 3 and expected not in shape[1:]:
            raise ArrayError(
                f"X has {shape[1]} features, but {type(self).__name__} is expecting {expected} features as input: "
                f"it was fitted on {expected} channels, and X, epochs x channels x times, has the shape {shape}."
            )
        layout = (None, ()) if is_epochs(X) else (self._array_rate_hz, self._array_channels)
        return self._predictor(X, *layout)[:, self._columns]

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest of `classes_` for each epoch."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _plan(config: ConfigDict, dataset: ArrayDataset) -> FoldPlan:
    """All epochs train, but for a validation split that takes no class away from them."""
    recipe, labels = config.train, dataset.labels
    validates = np.zeros(len(labels), bool)
    if recipe.keep == "best" or recipe.patience or recipe.schedule == "plateau":
        random = np.random.default_rng(config.seed)
        units = np.array([segment.patient or segment.recording for segment in dataset.segments])
        for label in reversed(range(len(dataset.classes))):  # the seizure class first, since it is the scarce one
            with_label = np.unique(units[labels == label])
            held = np.isin(with_label, units[validates])
            wanted = round(config.cv.validation_fraction * len(with_label)) - held.sum()
            more = validates | np.isin(units, random.permutation(with_label[~held])[: max(0, wanted)])
            if set(labels[~more]) == set(labels):
                validates = more
    return FoldPlan(np.flatnonzero(~validates), np.flatnonzero(validates), np.zeros(0, int))

"""One experiment, from epochs in memory to a table of folds."""

import contextlib
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from jaxtyping import Int
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from seizure_jax.config.arrays import AnyConfig, config_for
from seizure_jax.data.arrays import ArrayDataset
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, Verdict, Vocabulary
from seizure_jax.eeg.signals.arrays import ArrayError, channel_names, is_epochs, open_epochs
from seizure_jax.errors import UserError
from seizure_jax.jobs.train import ALL_DIVERGED, train_together
from seizure_jax.parallel import hosts
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)


def cross_validate(
    config: AnyConfig,
    X: Any,
    y: Any = None,
    rate_hz: float | None = None,
    channels: Sequence[str] | None = None,
    groups: Sequence[Any] | None = None,
    workdir: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any] | None:
    """Trains and tests all folds at once, as `train` does for files.

    Args:
        config: A config; a config file or a shipped name; or a network, as its class or as `module:Class`. A name has
            the `recordings` preset by default, and a bare network 30 epochs of Adam at 0.001, in batches of 32.
        X: mne.Epochs, or an array of epochs x channels x times in microvolts.
        y: A label for each epoch; for Epochs, by default the names of their events. The seizure class is the one
            called `seizure` or `ictal`, or else the last in sorted order.
        channels: The names of an array's rows; for Epochs, the channels to use.
        groups: Each epoch's patient. With them, `cv.protocol` becomes `patient`. Without, identical epochs stay in one
            set, but those that merely overlap in time leak.
        workdir: The run's folder, for `load`, `report` and resuming. With none, only the results are kept.
        overrides: Config keys. The epochs' own channels, rate and length replace the config's, unless `data.channels`
            or `data.rate_hz` is given here.

    Returns:
        The content of results.json; on any host but the first, None.
    """
    names = channel_names(channels)
    source = open_epochs(X, rate_hz, names)
    settings, signal = config_for(config, overrides, source, names if is_epochs(X) else ())
    if groups is None and settings.cv.protocol == "patient":
        raise UserError("cv.protocol=patient needs each epoch's patient. Pass groups, or choose kfold or random.")
    if groups is not None and "cv.protocol" not in (overrides or {}) and settings.cv.protocol != "patient":
        log.info("With groups, cv.protocol is patient and not %s.", settings.cv.protocol)
        settings.cv.protocol = "patient"
    if y is None and isinstance(X, mne.BaseEpochs):
        event_names = {code: name for name, code in X.event_id.items()}
        y = [event_names[code] for code in X.events[:, 2]]
    labelled = Labels(y)
    dataset = ArrayDataset(source, signal, labelled.indices, labelled.names, groups)

    if workdir is None and "wandb.mode" not in (overrides or {}):
        settings.wandb.mode = "disabled"
    with tempfile.TemporaryDirectory() if workdir is None else contextlib.nullcontext(workdir) as path:
        folder = RunFolder(Path(path).expanduser())
        train_together([settings], [folder], dataset)
        if not hosts.is_first():
            return None
        if not folder.is_finished:
            raise UserError(ALL_DIVERGED)
        return folder.results()


class Labels:
    """Any labels as a run's classes, of which the seizure class is the last.

    Attributes:
        values: The distinct labels, sorted.
        columns: For each of `values`, its class.
        indices: For each epoch, its class.
    """

    def __init__(self, y: Any) -> None:
        if y is None:
            raise ArrayError("Training requires y to be passed, but the target y is None.")
        try:
            y = column_or_1d(y, warn=True)
            kind = type_of_target(y, "y", raise_unknown=True)
        except ValueError as error:
            raise ArrayError(f"y must hold a label for each epoch. {error}") from None
        if kind not in ("binary", "multiclass"):
            raise ArrayError(f"Unknown label type: y must hold a class for each epoch, and it is {kind}.")
        self.values, places = np.unique(y, return_inverse=True)
        if len(self.values) < 2:
            raise ArrayError(f"Training needs two classes or more, and y holds {len(self.values)} class.")
        names = ["background", "seizure"] if self.values.tolist() == [0, 1] else list(map(str, self.values))
        order = np.argsort([_rank(name) for name in names], kind="stable")
        self.names = [names[k] for k in order]
        self.columns = np.argsort(order)
        self.indices: Int[np.ndarray, " epoch"] = self.columns[places]


def _rank(name: str) -> int:
    """Sorted by name alone, ictal would come before interictal, and sensitivity would be the background's."""
    verdict = Vocabulary().read(name).verdict
    return 0 if verdict in HARMLESS else 2 if verdict == Verdict.SEIZURE else 1

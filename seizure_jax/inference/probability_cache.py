"""Each fold's probabilities for each recording, kept in the user's cache under a hash of all that they depend on.

Nothing is ever invalidated. Whatever changes the probabilities also changes the name that they are looked up under.
"""

import hashlib
import io
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from seizure_jax.digests import code_digest, digest, recording_digest
from seizure_jax.eeg.signals.source import Source
from seizure_jax.files import cache_dir, replacing
from seizure_jax.inference.sliding import FoldProbabilities
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 32


class Assessment(NamedTuple):
    """Some folds' probabilities throughout a recording, and the warnings about its signal."""

    probabilities: FoldProbabilities
    doubts: list[str]


class ProbabilityCache:
    """Keeps a run's assessments, in a file for each recording and fold.

    Args:
        channels: The signals that are read in place of the run's, if any.
    """

    def __init__(self, run: RunFolder, trained: TrainedModel, channels: Sequence[str]) -> None:
        self._folder, self._variables = cache_dir() / "probabilities", trained.variables
        self._weights_digests: dict[int, str] = {}
        self._is_writable = True
        network: type = type(trained.model.network)
        self._code = code_digest(network, ("eeg", "inference", "models", "ops"))
        if self._code is None:
            log.info("The network's source is not in a file of its own, so its probabilities are not cached.")
        self._settings = digest(
            self._code,
            run.config["model"],
            run.config["data"],  # the scaling
            run.description["dataset"],  # the signal's preparation, the channels and the window
            [run.config["detect"][key] for key in ("stride_seconds", "open_close_steps", "step_seconds")],
            trained.matmul_precision,
            channels,
        )

    def get(
        self,
        recording: Source,
        unit: str,
        folds: Sequence[int],
        compute: Callable[[Sequence[int]], Assessment],
        later_folds: Sequence[int] = (),
    ) -> Assessment:
        """The assessment by these folds. Those that are not cached go to `compute`, all in one call.

        Args:
            later_folds: Folds that will be asked for later. If the recording must be read, they are computed too.
        """
        if self._code is None:
            return compute(folds)
        content = recording_digest(recording.files)
        wanted = sorted({*folds, *later_folds}) if self._is_writable else folds
        names = {fold: f"{digest(self._settings, self._weights_digest(fold), content, unit)}.fold" for fold in wanted}
        by_fold = {fold: self._read(name) for fold, name in names.items()}
        if not all(by_fold[fold] for fold in folds):
            missing = [fold for fold in wanted if not by_fold[fold]]
            computed = compute(missing)
            is_unchanged = recording_digest(recording.files) == content
            for fold in missing:
                by_fold[fold] = _encode(computed, fold)
                if is_unchanged:
                    self._write(names[fold], by_fold[fold])
        return _decode({fold: by_fold[fold] for fold in folds})

    def _weights_digest(self, fold: int) -> str:
        if fold not in self._weights_digests:
            weights = hashlib.sha256()
            for leaf in jax.tree.leaves(self._variables):
                weights.update(np.asarray(leaf)[fold].tobytes())
            self._weights_digests[fold] = weights.hexdigest()
        return self._weights_digests[fold]

    def _read(self, name: str) -> bytes:
        """What was written under this name. It is empty if the file is absent or damaged."""
        try:
            stored = (self._folder / name).read_bytes()
        except OSError:
            return b""
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if checksum == _checksum(name, content) else b""

    def _write(self, name: str, content: bytes) -> None:
        if not self._is_writable:
            return
        try:
            with replacing(self._folder / name) as temporary:
                temporary.write_bytes(_checksum(name, content) + content)
        except OSError as error:
            self._is_writable = False
            log.warning(
                "Could not write to %s: %s. The results are the same, but the recordings will be scored again next "
                "time. $SEIZURE_JAX_CACHE can name another folder.",
                self._folder,
                error.strerror,
            )


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _encode(assessment: Assessment, fold: int) -> bytes:
    """One fold's share of an assessment."""
    probabilities, file = assessment.probabilities, io.BytesIO()
    np.savez_compressed(
        file,
        start_s=probabilities.start_s,
        stop_s=probabilities.stop_s,
        probability=probabilities.probability[:, probabilities.folds.index(fold)],
        lookahead_s=probabilities.lookahead_s,
        doubts=np.array(assessment.doubts, str),
    )
    return file.getvalue()


def _decode(by_fold: dict[int, bytes]) -> Assessment:
    """Joins several folds' shares, which differ only in their probabilities."""
    shares = [np.load(io.BytesIO(content), allow_pickle=False) for content in by_fold.values()]
    first, probability = shares[0], np.stack([share["probability"] for share in shares], axis=1)
    return Assessment(
        FoldProbabilities(tuple(by_fold), first["start_s"], first["stop_s"], probability, float(first["lookahead_s"])),
        first["doubts"].tolist(),
    )

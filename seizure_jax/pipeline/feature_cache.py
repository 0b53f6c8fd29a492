"""Where a piece's features are kept: under a hash of all that they depend on, so that nothing is ever invalidated."""

import functools
import hashlib
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.digests import code_digest, digest
from seizure_jax.models.classifier import Classifier
from seizure_jax.outside import is_outside
from seizure_jax.pipeline.pieces import Piece
from seizure_jax.progress import progress_bar

_FOLDERS_THAT_COMPUTE = ("eeg", "data", "augment", "pipeline", "models", "ops")


class FeatureCache:
    """Names the files of features in the user's cache: a folder for each way to compute them, a file for each piece.

    Args:
        settings: The config's `model.*` keys.
        augment: The config's `train.augment`.

    Attributes:
        is_lasting: Whether a later run can find them. It cannot if the code that computes them is not known.
    """

    def __init__(
        self,
        cache_dir: Path,
        dataset: SegmentSet,
        model: Classifier,
        settings: Mapping[str, Any],
        augment: Sequence[str],
    ) -> None:
        self.root, self._dataset, self._model = cache_dir / "features", dataset, model
        network: type = type(model.network)
        code = code_digest(network, _FOLDERS_THAT_COMPUTE)
        self.is_lasting = dataset.may_be_cached and code is not None and not any(map(is_outside, augment))
        self._settings = code, settings, augment

    @functools.cached_property
    def folder(self) -> Path:
        if self.is_lasting:
            return self.root / digest(self._settings, self._behaviour())[:16]
        self.root.mkdir(parents=True, exist_ok=True)
        self._scratch = tempfile.TemporaryDirectory(dir=self.root, prefix="incomplete_")  # it goes with this object
        return Path(self._scratch.name)

    def paths(self, pieces: Sequence[Piece]) -> dict[Piece, Path]:
        """The first time, this reads every recording that a piece comes from, to hash it."""
        with progress_bar("Looking for cached features", len(pieces), iterable=pieces, unit="piece", delay=2) as bar:
            return {piece: self.folder / f"{digest(piece.content())}.features" for piece in bar}

    def _behaviour(self) -> list[str]:
        """What the front end does in this process, which its source files need not show: a global may have been set.

        That is its program as JAX traces it, and what `in_context` makes of some random features.
        """
        model, found, random = self._model, [], np.random.default_rng(0)
        for length in self._dataset.input_lengths.tolist():
            shape = 2 * model.context_windows + 3, length, len(self._dataset.signal.channels)
            # A new function each time, or JAX would reuse an earlier trace.
            traced = jax.jit(functools.partial(model.features)).trace(jax.ShapeDtypeStruct(shape, np.float32))
            features = jax.tree.map(lambda like: random.random(like.shape).astype(like.dtype), traced.out_info)
            in_context = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(model.in_context(features)))
            found += [traced.lower().as_text(), hashlib.sha256(in_context).hexdigest()]
        return found

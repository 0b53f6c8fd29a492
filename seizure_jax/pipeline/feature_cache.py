"""Where a piece's features are kept: under a hash of all that they depend on, so that nothing is ever invalidated."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_jax.digests import code_digest, digest
from seizure_jax.models.classifier import Classifier
from seizure_jax.outside import is_outside
from seizure_jax.pipeline.pieces import Piece
from seizure_jax.progress import progress_bar


class FeatureCache:
    """Names the files of features in the user's cache.

    Args:
        settings: The config's `model.*` keys.
        augment: The config's `train.augment`.
        may_last: Whether the dataset allows its features to stay on disk.

    Attributes:
        is_lasting: Whether a later run can find them. It cannot if the code that computes them is not known.
    """

    def __init__(
        self, cache_dir: Path, model: Classifier, settings: Mapping[str, Any], augment: Sequence[str], may_last: bool
    ) -> None:
        self.folder = cache_dir / "features"
        network: type = type(model.network)
        code = code_digest(network, ("eeg", "augment", "pipeline", "models", "ops"))
        self.is_lasting = may_last and code is not None and not any(map(is_outside, augment))
        self._settings = digest(code, settings, model.scaling, augment)
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def paths(self, pieces: Sequence[Piece]) -> dict[Piece, Path]:
        """The first time, this reads every recording that a piece comes from, to hash it."""
        if not self.is_lasting:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._scratch = self._scratch or tempfile.TemporaryDirectory(dir=self.folder, prefix="incomplete_")
            return {piece: Path(self._scratch.name, f"{number}.features") for number, piece in enumerate(pieces)}
        with progress_bar("Looking for cached features", len(pieces), iterable=pieces, unit="piece", delay=2) as bar:
            return {piece: self.folder / f"{digest(self._settings, piece.content())}.features" for piece in bar}

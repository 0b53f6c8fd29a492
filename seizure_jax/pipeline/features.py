"""Computing a front end's features, a piece at a time.

The stages are: the signal, `train.scenes`, `train.augment`, the front end, and the context from neighbouring segments.
"""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.models.classifier import Classifier, Inputs
from seizure_jax.parallel import hosts
from seizure_jax.parallel.chunks import ChunkMap, concatenate, in_chunks, rows_per_chunk, take_rows
from seizure_jax.pipeline.pieces import Piece
from seizure_jax.pipeline.prefetch import prefetched
from seizure_jax.progress import progress_bar


def compute_features(
    pieces: Sequence[Piece], model: Classifier, augmenter: Augmenter, segments: int, devices: Sequence[jax.Device]
) -> Iterator[tuple[Piece, Inputs]]:
    """Yields each piece with its examples' features. `segments` is how many the dataset has."""

    def features_of(_: None, chunk: tuple[Array, Array, Array]) -> Inputs:
        signals, copy, first_segment = chunk
        if augmenter:  # consecutive windows get the same draws, or their context would show a seam
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), copy * segments + first_segment)
            signals = jnp.where(copy[:, None, None] > 0, augmenter.transform(keys, signals), signals)
        return model.features(signals)

    on_devices, total = ChunkMap(features_of, "highest", devices), sum(len(piece.examples) for piece in pieces)
    with progress_bar("Computing features", total, unit="segment", delay=2, disable=not hosts.is_first()) as bar:
        for piece, stretches in zip(pieces, prefetched(pieces, lambda piece: piece.read()), strict=True):
            copy = piece.examples["copy"][0]
            rows = [(signal, copy, windows.first_segment) for windows in stretches for signal in windows.signals]
            features = on_devices(None, in_chunks(rows, rows_per_chunk(devices[0], piece.length)), len(rows))
            by_stretch, first = [], 0
            for signals, own, _ in stretches:
                in_context = model.in_context(take_rows(features, slice(first, first + len(signals))))
                by_stretch.append(take_rows(in_context, own))
                first += len(signals)
            yield piece, concatenate(by_stretch)
            bar.update(len(piece.examples))

"""Getting a corpus, and counting what it holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tfds_builders.download
from seizure_jax.errors import UserError
from seizure_jax.files import local_path
from tfds_builders.presets import preset_options


def download(corpus: str, out: str | Path, *, cases: Sequence[str] = (), url: str | None = None) -> None:
    """Downloads CHB-MIT or Siena, or some of their cases, into `out`. `url` names a mirror."""
    wanted = tfds_builders.get_corpus(corpus)
    if not wanted.physionet:
        offered = " and ".join(name for name in tfds_builders.CORPORA if tfds_builders.get_corpus(name).physionet)
        raise UserError(f"Only {offered} can be downloaded. {wanted.how_to_get}")
    url = url or tfds_builders.download.physionet_url(wanted.physionet)
    tfds_builders.download.download(url, local_path(out), cases)


def stats(corpus: str, source: str | Path | None = None, **data: Any) -> dict[str, Any]:
    """Counts a corpus's recordings, seizures and segments without building it. Keywords are `data.*` keys."""
    options = preset_options(corpus, data | {"source": source})
    reader = tfds_builders.get_corpus(corpus)
    return {
        "corpus": corpus,
        "synthetic": reader.is_synthetic,
        "task": options.task,
        "segment_seconds": options.segment_seconds,
        "labelling": options.labelling,
        **reader.catalogue(options).statistics(),
    }

"""Getting a corpus, and counting what it holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.config.corpora import corpus_settings
from seizure_jax.config.settings import data_options
from seizure_jax.errors import UserError
from tfds_builders.chbmit import download as chbmit


def download(corpus: str, out: str | Path, *, cases: Sequence[str] = (), url: str | None = None) -> None:
    """Downloads CHB-MIT, or some of its cases, into `out`. `url` names a mirror."""
    if corpus != "chbmit":
        raise UserError(f"Only chbmit can be downloaded. {tfds_builders.get_corpus(corpus).how_to_get}")
    chbmit.download(Path(out).expanduser(), cases, url or chbmit.URL)


def stats(corpus: str, source: str | Path | None = None, **data: Any) -> dict[str, Any]:
    """Counts a corpus's recordings, seizures and segments without building it. Keywords are `data.*` keys."""
    settings = corpus_settings(corpus)["data"]
    if unknown := data.keys() - settings.keys():
        raise UserError(f"The config has no key data.{unknown.pop()}.")
    options = data_options(settings | data | {"source": str(source or "")})
    asked = {"corpus": corpus, "synthetic": corpus == "demo", "task": options.task}
    asked |= {"segment_seconds": options.segment_seconds, "labelling": options.labelling}
    return asked | tfds_builders.get_corpus(corpus).catalogue(options).statistics()

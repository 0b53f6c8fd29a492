"""Getting a corpus, and counting what it holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tfds_builders.download
from seizure_jax.errors import UserError
from seizure_jax.files import local_path
from tfds_builders.presets import preset_options


def download(
    corpus: str,
    out: str | Path,
    *,
    cases: Sequence[str] = (),
    files: Sequence[str] = (),
    url: str | None = None,
    connections: int = 8,
) -> None:
    """Downloads CHB-MIT or Siena into `out`, or resumes doing so. With no `cases` or `files`, it takes everything.

    Args:
        cases: Whole cases, such as `chb01` or `PN00`.
        files: Names or patterns, such as `chb01/chb01_03.edf` or `chb01_0*.edf`. Their labels come along.
        url: The one mirror to use, instead of PhysioNet's cloud copy and then its own host.
        connections: How many files are fetched at once.
    """
    wanted = tfds_builders.get_corpus(corpus)
    if not wanted.physionet:
        offered = " and ".join(name for name in tfds_builders.CORPORA if tfds_builders.get_corpus(name).physionet)
        raise UserError(f"Only {offered} can be downloaded. {wanted.how_to_get}")
    if not isinstance(connections, int) or connections < 1:
        raise UserError(f"connections must be a whole number, 1 or more; got {connections!r}.")
    cases = [cases] if isinstance(cases, str) else cases
    files = [files] if isinstance(files, str) else files
    urls = [url] if url else tfds_builders.download.physionet_urls(wanted.physionet)
    tfds_builders.download.download(urls, local_path(out), cases, files, connections)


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

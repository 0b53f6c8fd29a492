"""Downloading CHB-MIT."""

from collections.abc import Sequence
from pathlib import Path

from tfds_builders import download as downloading

URL = downloading.physionet("chbmit")


def download(out: Path, cases: Sequence[str] = (), url: str = URL) -> None:
    downloading.download(url, out, cases)

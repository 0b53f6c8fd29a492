"""One folder per corpus. Its `corpus.py` reads the files, and its `builder.py` is the TFDS builder."""

import importlib
from typing import TYPE_CHECKING

from seizure_jax.errors import check_choice

if TYPE_CHECKING:
    from tfds_builders.builder import SegmentBuilder
    from tfds_builders.corpus import Corpus

CORPORA = ("chbmit", "bonn", "upenn_mayo", "tusz", "recordings", "demo")


def get_corpus(name: str) -> "Corpus":
    check_choice("The corpus", name, CORPORA)
    return importlib.import_module(f"tfds_builders.{name}.corpus").CORPUS


def builder_class(name: str) -> "type[SegmentBuilder]":
    """Apart from `get_corpus`, because listing a corpus should not wait for TFDS to load."""
    check_choice("The corpus", name, CORPORA)
    return importlib.import_module(f"tfds_builders.{name}.builder").Builder

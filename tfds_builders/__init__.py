"""One folder per corpus. Its `corpus.py` reads the files, and `NAME_dataset_builder.py` is for TFDS."""

import importlib
from typing import TYPE_CHECKING

from seizure_jax.errors import check_choice

if TYPE_CHECKING:
    from tfds_builders.builder import SegmentBuilder
    from tfds_builders.corpus import Corpus

CORPORA = ("chbmit", "siena", "bonn", "upenn_mayo", "tusz", "recordings", "demo")
# Cases that are another case's patient.
SAME_PERSON = {"chb21": "chb01"}


def get_corpus(name: str) -> "Corpus":
    check_choice("The corpus", name, CORPORA)
    return importlib.import_module(f"tfds_builders.{name}.corpus").CORPUS


def builder_class(name: str) -> "type[SegmentBuilder]":
    """A corpus's TFDS builder. It is not part of `Corpus`, because TFDS is slow to import."""
    check_choice("The corpus", name, CORPORA)
    return importlib.import_module(f"tfds_builders.{name}.{name}_dataset_builder").Builder

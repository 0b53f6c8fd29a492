"""Building a dataset on first use, and reading its segments from disk."""

import contextlib
import dataclasses
import errno
import functools
import io
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import joblib
import numpy as np
import tensorflow_datasets as tfds
from array_record.python.array_record_module import ArrayRecordReader
from jaxtyping import Float

import tfds_builders
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Content, Segment, Skipped
from seizure_jax.eeg.signals.quality import OFFSET
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import locked, read_json
from tfds_builders.builder import FORMAT_VERSION, SHARDS_SO_FAR, SegmentBuilder
from tfds_builders.catalogue import Catalogue
from tfds_builders.options import DataOptions

log = logging.getLogger(__name__)
_FAULTS_SHOWN = 10
_MOST_OPEN_SHARDS = 64


def build_dataset(
    options: DataOptions, cache_dir: Path, beam_runner: str = "", beam_options: Sequence[str] = ()
) -> Path:
    """Builds one corpus's dataset, unless the same files and options are built already. Returns its folder."""
    catalogue = tfds_builders.get_corpus(options.corpus).catalogue(options)
    kept = catalogue.sampled(options.background_ratio, options.seed)
    return build_catalogue(options, kept, cache_dir, beam_runner, beam_options)


def build_catalogue(
    options: DataOptions, catalogue: Catalogue, cache_dir: Path, beam_runner: str = "", beam_options: Sequence[str] = ()
) -> Path:
    """Builds the dataset that holds exactly the catalogue's segments, unless it exists. Returns its folder."""
    folder = dataset_folder(options, catalogue, cache_dir)
    with locked(folder.parent, f"Waiting for another process that is building {folder}.", wait=True):
        if not folder.exists():
            for unfinished in folder.parent.glob("*incomplete*"):  # left by a build that was killed
                if unfinished.name != SHARDS_SO_FAR:
                    shutil.rmtree(unfinished)
            config = tfds.download.DownloadConfig(
                try_download_gcs=False, beam_runner=beam_runner or None, beam_options=list(beam_options) or None
            )
            with contextlib.redirect_stdout(io.StringIO()):  # TFDS prints that it is downloading
                _builder(options, catalogue, cache_dir).download_and_prepare(download_config=config)
    return folder


def dataset_folder(options: DataOptions, catalogue: Catalogue, cache_dir: Path) -> Path:
    """Where the dataset is, once it is built."""
    return Path(_builder(options, catalogue, cache_dir).data_dir)


def bytes_to_build(catalogue: Catalogue, folder: Path) -> int:
    """What an unfinished build has still to write."""
    samples = sum(catalogue.signal.samples(segment.seconds) for segment in catalogue.segments)
    written = sum(file.stat().st_size for file in (folder.parent / SHARDS_SO_FAR).glob("*"))
    return max(0, 4 * samples * len(catalogue.signal.channels) - written)


def _builder(options: DataOptions, catalogue: Catalogue, cache_dir: Path) -> SegmentBuilder:
    return tfds_builders.builder_class(options.corpus)(options, catalogue, cache_dir, joblib.cpu_count())


@functools.lru_cache(maxsize=_MOST_OPEN_SHARDS)
def _open_shard(path: str, _opening: object) -> ArrayRecordReader:
    """A shard's reader. Only the latest stay open, since a corpus can have more shards than a process may have files.

    TFDS's own data source never closes one. `_opening` only keys the cache: see `Dataset.__init__`.
    """
    reader = ArrayRecordReader(path, options="readahead_buffer_size:0", file_reader_buffer_size=2**15)
    if not reader.ok():
        reader.close()  # which raises the reason
    return reader


class Dataset(SegmentSet):
    """A built dataset on disk. Its segments are numbered through the corpus's own splits, in alphabetical order."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        metadata = read_json(folder / "metadata.json")
        if metadata["format_version"] > FORMAT_VERSION:
            raise UserError(
                f"{folder} was built by a newer seizure_jax (format {metadata['format_version']}). Upgrade."
            )
        columns = (metadata["segments"][field.name] for field in dataclasses.fields(Segment))
        super().__init__(
            metadata["corpus"],
            metadata["fingerprint"],
            metadata["classes"],
            SignalSpec.from_json(metadata["signal"]),
            [Segment(*row) for row in zip(*columns, strict=True)],
            metadata["typical_uv"],
            [Skipped(**skipped) for skipped in metadata["skipped"]],
        )
        if "contents" in metadata:
            self.contents = [Content(seconds, tuple(map(tuple, pieces))) for seconds, pieces in metadata["contents"]]
        self.faults: list[str] = metadata["faults"]

        builder = tfds.builder_from_directory(folder)
        self._features = builder.info.features
        shards = [shard for split in metadata["splits"] for shard in builder.info.splits[split].file_instructions]
        self._paths = [shard.filename for shard in shards]
        self._shard_starts = np.cumsum([0] + [shard.examples_in_shard for shard in shards])
        self._opening = object()  # a folder that is built again must not be read through an earlier one's files

    def log_faults(self) -> None:
        """Warns of what the build found wrong in the signal, such as flat channels and large offsets."""
        faults = [fault for fault in self.faults if f": {OFFSET}" not in fault]
        if faults:
            listed = "".join(f"\n  {fault}" for fault in faults[:_FAULTS_SHOWN])
            more = f"\n  All are listed in {self.folder / 'metadata.json'}." if len(faults) > _FAULTS_SHOWN else ""
            log.warning("%d remarks on the signal, all of which is kept:%s%s", len(faults), listed, more)
        with_offsets = sorted({fault.split(f": {OFFSET}")[0] for fault in self.faults if f": {OFFSET}" in fault})
        if with_offsets:
            log.warning(
                "%d recordings have large offsets or drift, which a model can learn in place of seizures: %s. "
                "Pass --config.data.highpass_hz=0.5.",
                len(with_offsets),
                name_some(with_offsets, 5),
            )

    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]:
        shard = np.searchsorted(self._shard_starts, index, side="right") - 1
        try:
            (record,) = _open_shard(self._paths[shard], self._opening).read([int(index - self._shard_starts[shard])])
        except (RuntimeError, OSError, IndexError) as error:
            if os.strerror(errno.EMFILE) in str(error):
                raise UserError(f"Too many files are open to read {self.folder}. Raise `ulimit -n`.") from None
            raise UserError(f"{self.folder} is damaged ({error}). Delete that folder, and it is built again.") from None
        return self._features.deserialize_example_np(record)["signal"]

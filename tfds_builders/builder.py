"""The TFDS builder that all corpora share: a catalogue in, sharded ArrayRecord out."""

import dataclasses
import hashlib
import itertools
import json
import logging
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import joblib
import numpy as np
import tensorflow_datasets as tfds
from array_record.python.array_record_module import ArrayRecordWriter

import tfds_builders
from seizure_jax.eeg.recording import Recording, Segment
from seizure_jax.eeg.segmentation import content_of
from seizure_jax.eeg.signals.reader import SignalSpec, zero_padded
from seizure_jax.errors import UserError
from seizure_jax.files import write_text
from seizure_jax.progress import progress_bar
from tfds_builders.catalogue import Catalogue
from tfds_builders.options import DataOptions
from tfds_builders.presets import preset_options

FORMAT_VERSION = 2
SHARD_BYTES = 64 * 2**20
SHARDS_SO_FAR = "incomplete_shards"  # beside the dataset's folder, for a build that is killed to go on from
# Starting worker processes takes about as long as building this many shards.
_SHARDS_WORTH_WORKERS = 5

# TFDS warns of any config that is not listed beforehand, and ours are named after their content.
logging.getLogger("absl").addFilter(lambda record: "Using custom data configuration" not in str(record.msg))


def example_features(
    classes: tuple[str, ...], signal: SignalSpec, is_dense: bool = False
) -> tfds.features.FeaturesDict:
    """The TFDS features of one stored segment."""
    samples = f"Microvolts at {signal.rate_hz:g} Hz; time by channel, NaN in an absent one: {' '.join(signal.channels)}"
    dense = {
        "recorded_s": tfds.features.Tensor(
            shape=(), dtype=np.float64, encoding="bytes", doc="How much of it is signal. The rest is zeros."
        ),
        "seizures_s": tfds.features.Tensor(
            shape=(None, 2), dtype=np.float64, encoding="bytes", doc="Each seizure's start and stop within it"
        ),
    }
    return tfds.features.FeaturesDict(
        (dense if is_dense else {})
        | {
            "signal": tfds.features.Tensor(
                shape=(None, len(signal.channels)), dtype=np.float32, encoding="bytes", doc=samples
            ),
            "label": tfds.features.ClassLabel(names=classes),
            "patient": tfds.features.Text(doc="Empty where the corpus identifies nobody"),
            "recording": tfds.features.Text(),
            "start_s": tfds.features.Tensor(
                shape=(), dtype=np.float64, encoding="bytes", doc="From the recording's start"
            ),
            "seizure": tfds.features.Text(doc="Names the seizure that the segment shows or precedes"),
            "seizure_type": tfds.features.Text(doc="focal, generalised, untyped or empty"),
        }
    )


@dataclasses.dataclass
class Shard:
    """Generates one shard's examples. It is small and picklable, so that another process or machine can run it."""

    corpus: str
    classes: tuple[str, ...]
    signal: SignalSpec
    unit: str
    work: list[tuple[Recording, list[Segment]]]
    is_dense: bool = False
    faults: list[str] = dataclasses.field(default_factory=list)

    @property
    def examples(self) -> int:
        return sum(len(segments) for _, segments in self.work)

    def __call__(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for recording, segments in self.work:
            recorded = segments
            if self.is_dense:
                recorded = [dataclasses.replace(s, seconds=content_of(recording, s).recorded_s) for s in segments]
            signals, faults = tfds_builders.get_corpus(self.corpus).read(recording, recorded, self.signal, self.unit)
            self.faults += [f"{recording.name}: {fault}" for fault in faults]
            for segment, signal in zip(segments, signals, strict=True):
                fields = {
                    name: getattr(segment, name)
                    for name in ("label", "patient", "recording", "seizure", "seizure_type")
                }
                key = f"{segment.recording}@{segment.start_s}+{segment.seconds}"
                example = {"signal": signal, "start_s": np.float64(segment.start_s), **fields}
                yield key, example | self._dense_fields(recording, segment, signal) if self.is_dense else example

    def _dense_fields(self, recording: Recording, segment: Segment, signal: np.ndarray) -> dict[str, Any]:
        """The signal padded to the segment's length, and what it holds."""
        content = content_of(recording, segment)
        return {
            "signal": zero_padded(signal, 0, self.signal.samples(segment.seconds) - len(signal)),
            "recorded_s": np.float64(content.recorded_s),
            "seizures_s": np.array(content.seizures_s, np.float64).reshape(-1, 2),
        }


def write_shard(job: tuple[Shard, str]) -> None:
    """Writes the shard, and beside it a JSON receipt with its signal's hash, standard deviations and faults."""
    shard, path = job
    Path(f"{path}.json").unlink(missing_ok=True)  # an earlier attempt's
    features = example_features(shard.classes, shard.signal, shard.is_dense)
    digest, deviations = hashlib.sha256(), []
    try:
        # Float samples barely compress, and TFDS's default codec would take longer than all the rest of a build.
        writer = ArrayRecordWriter(path, "group_size:1,uncompressed")
        for _, example in shard():
            digest.update(example["signal"].tobytes())
            recorded = shard.signal.samples(example["recorded_s"]) if shard.is_dense else None
            deviations.append(float(np.nanmedian(example["signal"][:recorded].std(axis=0))))
            writer.write(features.serialize_example(example))
        writer.close()
    except RuntimeError as error:  # how ArrayRecord reports a full disk
        raise UserError(f"Could not write {path}: {error}") from None
    receipt = {"digest": digest.hexdigest(), "deviations": deviations, "faults": shard.faults}
    with Path(path).open("rb+") as file:
        os.fsync(file.fileno())  # the receipt says that the shard is whole
    write_text(Path(f"{path}.json"), json.dumps(receipt))


class _Info(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """Does nothing, where TFDS would look for this dataset on Google's servers."""


@dataclasses.dataclass(eq=False)
class Config(tfds.core.BuilderConfig):
    """What `tfds build --config` takes. `data` holds `data.*` keys, which default to the corpus's preset."""

    name: str = "preset"
    data: dict[str, Any] = dataclasses.field(default_factory=dict)


class SegmentBuilder(tfds.core.ShardBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Writes a catalogue's segments as a TFDS dataset. A subclass gives only a corpus's name, description and credit.

    TFDS reuses whatever it finds under a config's name, so that name carries the catalogue's fingerprint.

    `seizure_jax.build` passes the options and the catalogue, which settles the name at once. `tfds build` passes
    neither, and says where the files are only in `download_and_prepare`. That method then makes a second, settled
    builder, runs it, and takes over its state.
    """

    VERSION = tfds.core.Version(f"{FORMAT_VERSION}.0.0")
    BUILDER_CONFIGS: ClassVar = [Config()]
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Pass --manual_dir=DIR, the corpus's folder."
    homepage: ClassVar[str | None] = None
    credit: ClassVar[str] = ""
    _settled_info: tfds.core.DatasetInfo | None = None

    def __init__(
        self,
        options: DataOptions | None = None,
        catalogue: Catalogue | None = None,
        data_dir: Path | None = None,
        workers: int = 1,
        *,
        config: Config | str | None = None,
        file_format: str = "array_record",
        version: str | None = None,
    ) -> None:
        if tfds.core.FileFormat.from_value(file_format) != tfds.core.FileFormat.ARRAY_RECORD:
            raise UserError(f"These datasets are written as array_record; got {file_format}.")
        self._is_settled, self._workers = options is not None, workers
        if options and catalogue:
            self._options, self._catalogue = options, catalogue
            name = f"{options.task}_{options.segment_seconds:g}s_{catalogue.fingerprint(options.unit)}"
            config = Config(name.replace("+", ""))
        elif isinstance(config, Config):
            config = dataclasses.replace(config, name="given")  # TFDS refuses another config under a listed name
        super().__init__(config=config, data_dir=data_dir, file_format="array_record", version=version)

    def download_and_prepare(self, *, download_config: Any = None, **others: Any) -> None:
        given = download_config or tfds.download.DownloadConfig()
        if self._is_settled:
            super().download_and_prepare(download_config=given.replace(try_download_gcs=False), **others)
            return
        settled = self._settle(given)
        if given.download_mode.overwrite_dataset and settled.is_prepared():
            settled.data_path.rmtree()
        settled.download_and_prepare(download_config=given, **others)
        self.__dict__ = settled.__dict__ | {"_settled_info": settled.info}

    @property
    def info(self) -> tfds.core.DatasetInfo:
        """The settled builder's info. TFDS keeps the first for good, and asks for it before there is a catalogue."""
        return self._settled_info or super().info

    def _settle(self, download_config: Any) -> "SegmentBuilder":
        """A builder with the options and the catalogue that the corpus's preset and TFDS's arguments give."""
        corpus = tfds_builders.get_corpus(self.name)
        data = {"source": "" if corpus.is_synthetic else download_config.manual_dir} | self.builder_config.data
        options = preset_options(self.name, data)
        catalogue = corpus.catalogue(options).sampled(options.background_ratio, options.seed)
        if most := download_config.max_examples_per_split:
            kept = [segment for segments in _by_split(catalogue).values() for segment in segments[:most]]
            catalogue = dataclasses.replace(catalogue, segments=kept)
        return type(self)(options, catalogue, self._data_dir_root, joblib.cpu_count())

    def get_default_builder_config(self) -> Config:
        """The config whose name TFDS stores, for `tfds.load` to open when it is given none."""
        return self.builder_config if self._is_settled else self.BUILDER_CONFIGS[0]

    def _info(self) -> tfds.core.DatasetInfo:
        features = None
        if self._is_settled:
            features = example_features(self._catalogue.classes, self._catalogue.signal, self._catalogue.is_dense)
        return _Info(
            builder=self,
            description=type(self).__doc__,
            features=features,
            supervised_keys=("signal", "label"),
            homepage=self.homepage,
            citation=self.credit,
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _shard_iterators_per_split(self, dl_manager: Any = None) -> dict[str, list[Shard]]:
        catalogue = self._catalogue
        recordings = {recording.name: recording for recording in catalogue.recordings}
        segment_bytes = 4 * len(catalogue.signal.channels) * catalogue.signal.samples(max(self._options.lengths_s))

        def shard(segments: list[Segment]) -> Shard:
            work = [
                (recordings[name], list(group)) for name, group in itertools.groupby(segments, lambda s: s.recording)
            ]
            return Shard(
                self._options.corpus, catalogue.classes, catalogue.signal, self._options.unit, work, catalogue.is_dense
            )

        size = math.ceil(SHARD_BYTES / segment_bytes)
        return {
            split: [shard(segments[first : first + size]) for first in range(0, len(segments), size)]
            for split, segments in _by_split(catalogue).items()
        }

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        """Writes the shards. TFDS's own method uses one core, and under Beam misorders the lengths of over ten."""
        splits = self._shard_iterators_per_split()
        templates = {split: self._get_filename_template(split_name=split) for split in splits}
        jobs = {
            split: [
                (shard, os.fspath(templates[split].sharded_filepath(shard_index=index, num_shards=len(shards))))
                for index, shard in enumerate(shards)
            ]
            for split, shards in splits.items()
        }
        # TFDS gives each attempt a new folder, so shards are written in one of our own, and moved there at the end.
        so_far = Path(self.data_dir).parent / SHARDS_SO_FAR
        so_far.mkdir(exist_ok=True)
        targets = [(shard, Path(path)) for shard, path in itertools.chain(*jobs.values())]
        left = [(shard, str(so_far / path.name)) for shard, path in targets if not _is_written(so_far / path.name)]
        if download_config is not None and (download_config.beam_runner or download_config.beam_options):
            _run_with_beam(left, download_config.beam_runner, download_config.beam_options)
        else:
            self._run_locally(left, done=len(targets) - len(left))
        self.info.metadata.update(self._metadata([so_far / f"{path.name}.json" for _, path in targets]))
        for _, path in targets:
            (so_far / path.name).rename(path)
        shutil.rmtree(so_far)
        infos = [
            tfds.core.SplitInfo(
                name=split,
                shard_lengths=[shard.examples for shard, _ in split_jobs],
                num_bytes=sum(Path(path).stat().st_size for _, path in split_jobs),
                filename_template=templates[split],
            )
            for split, split_jobs in jobs.items()
        ]
        self.info.set_splits(tfds.core.SplitDict(infos))

    def _run_locally(self, jobs: list[tuple[Shard, str]], done: int) -> None:
        workers = self._workers if len(jobs) >= _SHARDS_WORTH_WORKERS else 1
        with progress_bar(f"Building {self.name}", done + len(jobs), initial=done, unit="shard") as bar:
            for _ in joblib.Parallel(workers, return_as="generator_unordered")(map(joblib.delayed(write_shard), jobs)):
                bar.update()

    def _metadata(self, receipt_paths: list[Path]) -> dict[str, Any]:
        """The content of metadata.json: all but the signal, so that planning folds never has to read the shards."""
        receipts = [json.loads(path.read_text()) for path in receipt_paths]
        by_split = _by_split(self._catalogue)
        segments = list(itertools.chain(*by_split.values()))
        columns = {}
        for field in dataclasses.fields(Segment):
            columns[field.name] = [getattr(segment, field.name) for segment in segments]
        hashed, dense = [columns, [receipt["digest"] for receipt in receipts]], {}
        if self._catalogue.is_dense:
            recordings = {recording.name: recording for recording in self._catalogue.recordings}
            dense["contents"] = [dataclasses.astuple(content_of(recordings[s.recording], s)) for s in segments]
            hashed.append(dense)
        content = json.dumps(hashed)
        return dense | {
            "format_version": FORMAT_VERSION,
            "corpus": self._options.corpus,
            "fingerprint": hashlib.sha256(content.encode()).hexdigest()[:16],
            "classes": self._catalogue.classes,
            "signal": dataclasses.asdict(self._catalogue.signal),
            "typical_uv": float(np.median([value for receipt in receipts for value in receipt["deviations"]])),
            "splits": list(by_split),
            "segments": columns,
            "skipped": [dataclasses.asdict(skipped) for skipped in self._catalogue.skipped],
            "faults": [fault for receipt in receipts for fault in receipt["faults"]],
        }


def _is_written(shard: Path) -> bool:
    return shard.exists() and Path(f"{shard}.json").exists()


def _by_split(catalogue: Catalogue) -> dict[str, list[Segment]]:
    """The segments of each of the corpus's own splits, in the order that they are stored."""
    segments = sorted(catalogue.segments, key=lambda segment: segment.split)
    return {split: list(group) for split, group in itertools.groupby(segments, lambda segment: segment.split)}


def _run_with_beam(jobs: list[tuple[Shard, str]], runner: Any, options: Any) -> None:
    try:
        import apache_beam as beam
    except ImportError:
        raise UserError("data.beam_runner needs Apache Beam: install this package with its `beam` extra.") from None
    if isinstance(options, list):
        options = beam.options.pipeline_options.PipelineOptions(options)
    with beam.Pipeline(runner=runner, options=options) as pipeline:
        _ = pipeline | beam.Create(jobs) | beam.Map(write_shard)

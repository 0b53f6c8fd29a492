"""Building a config's dataset, from one corpus or several."""

import collections
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ml_collections import ConfigDict

import tfds_builders
from seizure_jax.data.background import sampled
from seizure_jax.data.dataset import Dataset, build_catalogue, bytes_to_build, dataset_folder
from seizure_jax.data.joined import Joined
from seizure_jax.data.segment_set import Census, SegmentSet
from seizure_jax.data.sources import CorpusSource, parse_source, source_names
from seizure_jax.data.unbuilt import Unbuilt
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import LESS_DISK, cache_dir, is_stray, local_path, require_disk
from tfds_builders.catalogue import Catalogue
from tfds_builders.corpus import EdfCorpus
from tfds_builders.presets import data_options

log = logging.getLogger(__name__)


class _Listing(NamedTuple):
    """One corpus of a run: the segments to store, and what the whole of it holds."""

    source: CorpusSource
    catalogue: Catalogue
    census: Census


def build(config: ConfigDict) -> Path:
    """Builds the dataset unless it is there already. Returns its folder, which `tfds.builder_from_directory` opens.

    Each corpus of `data.extra` is built too, in a folder of its own.
    """
    return _build(config, _list(config, sources_of(config.data.to_dict())))[0]


def open_dataset(config: ConfigDict, feature_bytes: Callable[[SegmentSet], int] | None = None) -> SegmentSet:
    """Opens the config's segments as one dataset, after building each corpus that is not built yet.

    Args:
        feature_bytes: Gives the disk that a dataset's features will need, so that a build without room for both does
            not start. The dataset that it gets has no signal yet.
    """
    listings = _list(config, sources_of(config.data.to_dict()))
    datasets = [Dataset(folder) for folder in _build(config, listings, feature_bytes)]
    for listing, dataset in zip(listings, datasets, strict=True):
        dataset.log_faults()
        if len(datasets) > 1:
            _log_contents(listing.source, dataset)
    return _as_one(config, listings, datasets)


def absolute_paths(data: Mapping[str, Any]) -> dict[str, Any]:
    """The `data.*` keys as a run stores them, so that `evaluate` finds the recordings from any directory."""
    paths = {key: str(local_path(data[key]).resolve()) for key in ("source", "cache_dir", "labels") if data[key]}
    extra = []
    for text in data["extra"]:
        corpus, folder = parse_source(text, "data.extra")
        folders = _laboratories(data, corpus, folder) or [folder]
        extra += [f"{corpus}:{path}" for path in folders]
    return dict(data) | paths | {"extra": extra}


def _laboratories(data: Mapping[str, Any], corpus: str, folder: str) -> list[str]:
    """The subfolders, if each is a seizure-free corpus of its own, with a CSV list and a folder for each person.

    For any other folder the result is empty. Read as one corpus, such a folder's laboratories would pass for patients,
    and most folds would never train on the largest.
    """
    if corpus != "recordings" or not Path(folder).is_dir() or any(Path(folder).glob("*.csv")):
        return []
    laboratories = _subfolders(Path(folder))
    people = []
    for laboratory in laboratories:
        names = [person.name.casefold() for person in _subfolders(laboratory)]
        if len(names) <= 2 or not any(laboratory.glob("*.csv")):
            return []
        people += names
    are_sessions = len(set(people)) < len(people) or any(name.startswith("ses") for name in people)
    if are_sessions:
        return []
    options = data_options({**data, "corpus": corpus, "source": folder, "subject": "", "labels": ""})
    recordings = tfds_builders.get_corpus(corpus).catalogue(options).recordings
    if any(recording.seizures for recording in recordings):
        return []
    return [str(laboratory) for laboratory in laboratories]


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and not is_stray(path.relative_to(folder)))


def sources_of(data: Mapping[str, Any], names: Sequence[str] = ()) -> list[CorpusSource]:
    """The corpora that the `data.*` keys name: that of `data.source`, then those of `data.extra`.

    `names` are those that a stored run gave its sources, whose folders may have been renamed since.
    """
    data = absolute_paths(data)
    extra = [parse_source(text, "data.extra") for text in data["extra"]]
    if not extra:
        return [CorpusSource(names[0] if names else data["corpus"], data_options(data))]
    corpora, folders = zip((data["corpus"], data["source"]), *extra, strict=True)
    for corpus in corpora:
        if not tfds_builders.get_corpus(corpus).names_channels:
            raise UserError(f"{corpus}'s channels have no standard names, so data.extra cannot join it to another.")
    names = names or source_names(corpora, folders)
    sources = [CorpusSource(names[0], data_options(data))]
    for name, (corpus, folder) in zip(names[1:], extra, strict=True):
        options = data_options(data | {"corpus": corpus, "source": folder, "subject": "", "labels": ""})
        sources.append(CorpusSource(name, options, is_extra=True))
    return sources


def _list(config: ConfigDict, sources: Sequence[CorpusSource]) -> list[_Listing]:
    """Lists each source's segments, and samples the background."""
    data = config.data
    whole = [tfds_builders.get_corpus(source.options.corpus).catalogue(source.options) for source in sources]
    _check_distinct(sources, whole)
    if data.labelling == "published":
        for catalogue in whole:
            _warn_of_early_segments(catalogue)
    every_patient = config.train.get("mine_whole_recordings", False)  # one who is in no split could not be mined
    kept = sampled(whole, data.background_ratio, data.seed, data.run_seconds, every_patient)
    if config.cv.protocol == "chronological":  # or most of its hours would have no segment to test
        kept[0] = whole[0]
    return list(map(_Listing, sources, kept, map(_census, sources, whole)))


def _build(
    config: ConfigDict, listings: Sequence[_Listing], feature_bytes: Callable[[SegmentSet], int] | None = None
) -> list[Path]:
    """Builds what is not built yet, if the disk has room. Returns each dataset's folder."""
    data, cache = config.data, cache_dir(config.data.cache_dir)
    folders = [dataset_folder(source.options, catalogue, cache) for source, catalogue, _ in listings]
    unbuilt = [(listing, folder) for listing, folder in zip(listings, folders, strict=True) if not folder.exists()]
    if not unbuilt:
        return folders
    needs = {"the dataset": sum(bytes_to_build(listing.catalogue, folder) for listing, folder in unbuilt)}
    if feature_bytes:
        needs["the features"] = feature_bytes(_as_one(config, listings, list(map(_unbuilt, listings))))
    require_disk(cache, needs, LESS_DISK)
    for (source, catalogue, _), _ in unbuilt:
        build_catalogue(source.options, catalogue, cache, data.beam_runner, data.beam_options)
    return folders


def _unbuilt(listing: _Listing) -> SegmentSet:
    catalogue = listing.catalogue
    segments = sorted(catalogue.segments, key=lambda segment: segment.split)  # as they will be stored
    return Unbuilt(listing.source.options.corpus, "", catalogue.classes, catalogue.signal, segments, 1.0)


def _as_one(config: ConfigDict, listings: Sequence[_Listing], datasets: Sequence[SegmentSet]) -> SegmentSet:
    whole = Joined([listing.source for listing in listings], datasets) if len(datasets) > 1 else datasets[0]
    whole.census, whole.context_s = [listing.census for listing in listings], config.data.get("context_seconds", 0.0)
    return whole


def _warn_of_early_segments(catalogue: Catalogue) -> None:
    """Warns of seizure segments that hold no seizure, because `published` starts each seizure a second early."""
    events = {recording.name: recording.seizures for recording in catalogue.recordings}
    holds_seizure = [
        any(event.overlap_s(segment.start_s, segment.start_s + segment.seconds) for event in events[segment.recording])
        for segment in catalogue.segments
        if segment.seizure_s
    ]
    if not all(holds_seizure):
        log.warning(
            "Under data.labelling=published, %d of the %d seizure segments hold no seizure. Unless you are reproducing "
            "the IndRNN papers, pass --config.data.labelling=exact.",
            holds_seizure.count(False),
            len(holds_seizure),
        )


def _log_contents(source: CorpusSource, dataset: SegmentSet) -> None:
    """Logs a source's counts, and warns if its patients may not be what they are taken for."""
    folders = collections.defaultdict(set)
    for segment in dataset.segments:
        folders[segment.patient].add(Path(segment.recording).parent)
    seizure = int((dataset.labels == len(dataset.classes) - 1).sum())
    log.info("%s: %d patients, %d segments, %d of seizure.", source.name, len(folders), len(dataset.labels), seizure)
    if source.is_extra and "" in folders:
        log.warning("%s does not say whose some recordings are, so they count as one patient's.", source.name)
    elif all(len(of_patient) > 2 for of_patient in folders.values()) and not seizure:
        log.warning(
            "%s's patients are taken to be %s. If those are laboratories, give each as a corpus of its own in "
            "data.extra, so that every fold trains on some of its people.",
            source.name,
            name_some(sorted(folders), 5),
        )


def _census(source: CorpusSource, catalogue: Catalogue) -> Census:
    recordings = catalogue.usable if isinstance(tfds_builders.get_corpus(source.options.corpus), EdfCorpus) else []
    seizure = sum(segment.label == len(catalogue.classes) - 1 for segment in catalogue.segments)
    return Census([source.recording(recording) for recording in recordings], seizure / len(catalogue.segments))


def _check_distinct(sources: Sequence[CorpusSource], catalogues: Sequence[Catalogue]) -> None:
    """Refuses a file in two sources: it would pass for two people's, and be tested by a fold that trained on it."""
    owners: dict[tuple[str, object], CorpusSource] = {}
    for source, catalogue in zip(sources, catalogues, strict=True):
        for recording in map(source.recording, catalogue.usable):
            names = {"file": recording.path.resolve(), "recording": recording.name, "patient": recording.patient}
            for kind, name in names.items():
                owner = owners.setdefault((kind, name), source)
                if owner is not source:
                    raise UserError(
                        f"{owner.options.source} and {source.options.source} both hold {name}. "
                        "Give each recording to one corpus only."
                    )

"""Building a config's dataset, from one corpus or several."""

import collections
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import tfds_builders
from seizure_jax.data.background import sampled
from seizure_jax.data.dataset import Dataset, build_catalogue
from seizure_jax.data.joined import Joined
from seizure_jax.data.segment_set import Census, SegmentSet
from seizure_jax.data.sources import CorpusSource, parse_source, source_names
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import cache_dir, is_stray, local_path
from tfds_builders.catalogue import Catalogue
from tfds_builders.corpus import EdfCorpus
from tfds_builders.presets import data_options

log = logging.getLogger(__name__)


def build(config: ConfigDict) -> Path:
    """Builds the dataset unless it is there already. Returns its folder, which `tfds.builder_from_directory` opens.

    Each corpus of `data.extra` is built too, in a folder of its own.
    """
    folders, _ = _build(config, sources_of(config.data.to_dict()))
    return folders[0]


def open_dataset(config: ConfigDict) -> SegmentSet:
    """Opens the config's segments as one dataset, after building each corpus that is not built yet."""
    sources = sources_of(config.data.to_dict())
    folders, census = _build(config, sources)
    datasets = [Dataset(folder) for folder in folders]
    for dataset in datasets:
        dataset.log_faults()
    whole: SegmentSet = datasets[0]
    if len(datasets) > 1:
        whole = Joined(sources, datasets)
        for source, dataset in zip(sources, datasets, strict=True):
            _log_contents(source, dataset)
    whole.census, whole.context_s = census, config.data.get("context_seconds", 0.0)
    return whole


def absolute_paths(data: Mapping[str, Any]) -> dict[str, Any]:
    """The `data.*` keys as a run stores them, so that `evaluate` finds the recordings from any directory."""
    paths = {key: str(local_path(data[key]).resolve()) for key in ("source", "cache_dir") if data[key]}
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
    options = data_options({**data, "corpus": corpus, "source": folder, "subject": ""})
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
        options = data_options(data | {"corpus": corpus, "source": folder, "subject": ""})
        sources.append(CorpusSource(name, options, is_extra=True))
    return sources


def _build(config: ConfigDict, sources: Sequence[CorpusSource]) -> tuple[list[Path], list[Census]]:
    """Lists each source's segments, samples the background, and builds. Returns each one's folder and census."""
    data = config.data
    whole = [tfds_builders.get_corpus(source.options.corpus).catalogue(source.options) for source in sources]
    _check_distinct(sources, whole)
    if data.labelling == "published":
        for catalogue in whole:
            _warn_of_early_segments(catalogue)
    kept = sampled(whole, data.background_ratio, data.seed, data.run_seconds)
    if config.cv.protocol == "chronological":  # or most of its hours would have no segment to test
        kept[0] = whole[0]
    folders = [
        build_catalogue(source.options, catalogue, cache_dir(data.cache_dir), data.beam_runner, data.beam_options)
        for source, catalogue in zip(sources, kept, strict=True)
    ]
    return folders, [_census(source, catalogue) for source, catalogue in zip(sources, whole, strict=True)]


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
            "%s's patients are taken to be %s. If those are laboratories, give each as a source of its own in "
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
                        "Give each recording to one source only."
                    )

"""Listing a corpus's labels, and all that was not used."""

import dataclasses
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict, Vocabulary
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.files import find_files
from tfds_builders.corpus import EdfCorpus
from tfds_builders.presets import preset_options


def labels(corpus: str, source: str | Path | None = None, **data: Any) -> dict[str, Any]:
    """Lists each label with its count and how it was read, and each column, file and recording that was not used.

    Keywords are `data.*` keys, such as `seizure_labels` and `ignore_labels`. The answer quotes the notes in
    recordings, which may name patients.
    """
    options = preset_options(corpus, data | {"source": source})
    reader = tfds_builders.get_corpus(corpus)
    reader.check_source(options.source)
    ledger = Ledger(Vocabulary(options.seizure_labels, options.ignore_labels), is_thorough=True)
    if isinstance(reader, EdfCorpus):
        found = list(reader.scan(options, ledger))
        recordings = [item for item in found if isinstance(item, Recording)]
        skipped = [item for item in found if isinstance(item, Skipped)]
        seizures = sum(len(recording.seizures) for recording in recordings)
    else:  # a clip's label is its set
        catalogue = reader.catalogue(options)
        recordings, skipped, seizures = catalogue.recordings, catalogue.skipped, catalogue.statistics()["seizures"]
        paths = {recording.name: recording.path for recording in recordings}
        for name, label in {segment.recording: segment.label for segment in catalogue.segments}.items():
            verdict = Verdict.SEIZURE if label == len(catalogue.classes) - 1 else Verdict.BACKGROUND
            ledger.count(catalogue.classes[label], Meaning(verdict), paths[name])
        ledger.used.update(paths.values())
    ledger.account_for(find_files(options.source, ""), f"{corpus} takes nothing from it")
    return {
        "corpus": corpus,
        "recordings": len(recordings),
        "seizures": seizures,
        "seizures_without_recording": ledger.seizures_without_recording,
        **ledger.listing(),
        "skipped": [dataclasses.asdict(item) for item in skipped],
    }

"""Listing a corpus's labels, and all that was not used."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.eeg.labels.label_table import REMARK, WAY_OUT, Row, is_label_table, write_label_table
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict, Vocabulary
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from seizure_jax.files import find_files, local_path
from tfds_builders.corpus import EdfCorpus
from tfds_builders.options import DataOptions
from tfds_builders.presets import preset_options
from tfds_builders.tabled import as_rows


def labels(
    corpus: str, source: str | Path | None = None, *, write: str | Path | None = None, **data: Any
) -> dict[str, Any]:
    """Lists each label with its count and how it was read, and each column, file and recording that was not used.

    Keywords are `data.*` keys, such as `seizure_labels` and `ignore_labels`. The answer quotes the notes in
    recordings, which may name patients.

    Args:
        write: Also write all that was read as a label table, to this .xlsx, .csv or .tsv file.
    """
    options = preset_options(corpus, data | {"source": source})
    reader = tfds_builders.get_corpus(corpus)
    reader.check_source(options.source)
    ledger = Ledger(Vocabulary(options.seizure_labels, options.ignore_labels), options.doubt_names, is_thorough=True)
    if isinstance(reader, EdfCorpus):
        found = _tabled(reader, options, ledger, local_path(write)) if write else reader.with_labels(options, ledger)
        recordings = [item for item in found if isinstance(item, Recording)]
        skipped = [item for item in found if isinstance(item, Skipped)]
        seizures = sum(len(recording.seizures) for recording in recordings)
    elif write:
        raise UserError(f"A label table is for long recordings, and {corpus} has clips of one class each.")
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
        "way_out": WAY_OUT if skipped and isinstance(reader, EdfCorpus) and not (write or options.labels) else None,
        "written": str(write) if write else None,
    }


def _tabled(reader: EdfCorpus, options: DataOptions, ledger: Ledger, path: Path) -> list[Recording | Skipped]:
    """Reads the labels, and writes their table. A fault that stops all reading puts every recording in doubt."""
    wanted = reader.wanted(options, ledger)
    try:
        found = reader.with_labels(options, ledger)
    except UserError as error:
        if options.labels or not wanted:
            raise
        found = [Skipped(item.name, str(error).removesuffix(f" {WAY_OUT}")) for item in wanted]
    reasons = {entry["file"]: entry["reason"] for entry in ledger.listing()["unused_files"]}
    unread = [f"{file} was not read: {reasons[file]}." for file in ledger.unread if not is_label_table(Path(file))]
    remarks = [Row("", "", REMARK, text) for text in (*unread, *ledger.remarks)]
    rows = [*as_rows(wanted, found, options.source, ledger), *remarks]
    inside = f"{options.source}{os.sep}"
    write_label_table(path, [dataclasses.replace(row, origin=row.origin.replace(inside, "")) for row in rows])
    return found

"""Reading one subject's one-second clips from the Kaggle `seizure-detection` files."""

import collections
import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import scipy.io

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.edf import Span
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import find_files
from tfds_builders.corpus import Clip, ClipCorpus
from tfds_builders.options import DataOptions

_FILE_NAME = re.compile(r"(.+?)_(interictal|preictal|ictal|test)_segment_([0-9]+)\.mat", flags=re.IGNORECASE)


class UpennMayo(ClipCorpus):
    name = "upenn_mayo"
    usual_channels = 16  # the dogs'
    tasks: ClassVar = {"seizure": ("interictal", "ictal")}
    preset: ClassVar = {
        "data": {"channels": (), "background_ratio": 0.0, "segment_seconds": 1.0, "rate_hz": 400.0},
        "cv": {"test_fraction": 0.25, "validation_fraction": 0.0, "balance": False},
    }
    how_to_get = (
        "UPenn/Mayo is a manual download: accept the rules at https://www.kaggle.com/c/seizure-detection, "
        "unpack its clips, and pass --config.data.source=DIR --config.data.subject=Dog_1."
    )

    def scan(self, options: DataOptions) -> tuple[tuple[str, ...], list[Clip]]:
        subject, files = self._files_of_subject(options)
        channels: tuple[str, ...] = ()
        clips, seizures, latency_s = [], 0, math.inf
        for kind, _, path in sorted(files):
            fields = _read_clip(path)
            channels = channels or fields["channels"]
            if fields["channels"] != channels:
                raise UserError(
                    f"{path} has other channels than the rest of {subject}: {name_some(fields['channels'])}."
                )
            seizure = ""
            if kind == "ictal":
                if "latency" not in fields:
                    raise UserError(f"{path} has no `latency`, which tells which seizure an ictal clip belongs to.")
                if float(fields["latency"]) <= latency_s:  # the time since the onset starts again with each seizure
                    seizures += 1
                latency_s, seizure = float(fields["latency"]), f"{subject}#{seizures}"
            events = (Event(0, 1, origin=seizure),) if seizure else ()
            clips.append(
                Clip(Recording(path.stem, subject, path, (Span(0, 1),), events), int(kind == "ictal"), seizure)
            )
        return channels, clips

    def load(self, recording: Recording) -> tuple[np.ndarray, Fraction]:
        samples = _read_clip(recording.path)["data"]
        return samples, Fraction(samples.shape[1])  # a clip counts as one second, the dogs' 400 samples at 399.6 Hz too

    def _files_of_subject(self, options: DataOptions) -> tuple[str, list[tuple[str, int, Path]]]:
        by_subject = collections.defaultdict(list)
        for path in find_files(options.source, ".mat"):
            match = _FILE_NAME.fullmatch(path.name)
            if match and match[2].lower() != "test":  # test clips have no label
                by_subject[match[1].capitalize()].append((match[2].lower(), int(match[3]), path))
        if not by_subject:
            raise self.nothing_found(options.source, "clips named like Dog_1_ictal_segment_1.mat")
        subject = options.subject.capitalize()
        if not subject and len(by_subject) == 1:
            (subject,) = by_subject
        if subject not in by_subject:
            raise UserError(
                f"Each UPenn/Mayo subject has its own electrodes, so a run takes one. {options.source} holds "
                f"{name_some(by_subject)}: pass --config.data.subject={next(iter(by_subject))}."
            )
        return subject, by_subject[subject]


def _read_clip(path: Path) -> dict[str, Any]:
    try:
        fields = scipy.io.loadmat(path, simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise UserError(f"{path} is not a readable MATLAB file ({error}). Download it again.") from None
    if any("_segment_" in name for name in fields):
        raise UserError(
            f"{path} is from Kaggle's seizure-prediction contest, whose clips last ten minutes. "
            "This reads the one-second clips of https://www.kaggle.com/c/seizure-detection."
        )
    if missing := [name for name in ("data", "freq", "channels") if name not in fields]:
        raise UserError(f"{path} has no {name_some(missing)}, so it is no clip of the seizure-detection contest.")
    samples, names = np.atleast_2d(np.asarray(fields["data"], dtype=np.float64)), fields["channels"]
    channels = tuple(str(name).strip() for name in (names.values() if isinstance(names, dict) else np.ravel(names)))
    if len(samples) != len(channels) or not abs(samples.shape[1] - float(fields["freq"])) <= 1:
        raise UserError(
            f"{path} holds {samples.shape} samples, not one second of {len(channels)} channels at {fields['freq']} Hz."
        )
    return fields | {"data": samples, "channels": channels}


CORPUS = UpennMayo()

"""Reading Bonn's five sets, from their zips or from folders. Zips are read in place and never unpacked."""

import collections
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path, PurePosixPath
from typing import ClassVar

import numpy as np

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.text.files import decode_lines, parse_number, read_lines
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.edf import Span
from seizure_jax.errors import UserError
from seizure_jax.files import find_files, is_stray
from tfds_builders.corpus import Clip, ClipCorpus
from tfds_builders.options import DataOptions

log = logging.getLogger(__name__)

RATE_HZ = Fraction("173.61")
SAMPLES = 4097
CLIP_S = 23.6  # 4097 samples, to the nearest sample
FILES_PER_SET = 100
SETS = "ZONFS"
OTHER_LETTERING = dict(zip("ABCDE", SETS, strict=True))
LABELS = {"seizure": (0, 0, 0, 0, 1), "states": (0, 0, 1, 1, 2), "healthy": (0, 0, 1, 1, 1)}  # by set
_LARGEST_MEMBER_BYTES = 2**20


class Bonn(ClipCorpus):
    name = "bonn"
    usual_channels = 1
    tasks: ClassVar = {
        "seizure": ("background", "seizure"),
        "states": ("healthy", "interictal", "ictal"),
        "healthy": ("healthy", "epileptic"),
    }
    preset: ClassVar = {
        "data": {"channels": (), "background_ratio": 0.0, "segment_seconds": CLIP_S, "rate_hz": float(RATE_HZ)},
        "cv": {"protocol": "kfold", "validation_fraction": 0.1, "balance": False},
    }
    how_to_get = (
        "Bonn is a manual download: in a browser, get Z.zip, O.zip, N.zip, F.zip and S.zip (Andrzejak et al. 2001) "
        "from https://www.upf.edu/web/ntsa/downloads, put them in one folder, and pass --config.data.source=DIR."
    )

    def scan(self, options: DataOptions) -> tuple[tuple[str, ...], list[Clip]]:
        if options.subject:
            raise UserError("Bonn identifies no patients, so data.subject does not apply.")
        found: dict[str, Recording] = {}
        for recording in _recordings(options.source):
            first = found.setdefault(recording.name, recording)
            # A zip beside its unpacked folder is one set, not two.
            if first is not recording and not np.array_equal(self.load(first)[0], self.load(recording)[0]):
                raise UserError(
                    f"{_origin(first)} and {_origin(recording)} are both {first.name}, but differ. Remove one."
                )
        counts = collections.Counter(name[0] for name in found)
        if missing := [f"{letter} ({other})" for other, letter in OTHER_LETTERING.items() if not counts[letter]]:
            raise self.nothing_found(options.source, f"files of set {', '.join(missing)}")
        for letter in SETS:
            if counts[letter] != FILES_PER_SET:
                log.warning("Set %s has %d files; the published one has %d.", letter, counts[letter], FILES_PER_SET)
        names = sorted(found, key=lambda name: (SETS.index(name[0]), name))
        labels = dict(zip(SETS, LABELS[options.task], strict=True))
        return ("EEG",), [Clip(found[name], labels[name[0]], name if name[0] == "S" else "") for name in names]

    def load(self, recording: Recording) -> tuple[np.ndarray, Fraction]:
        origin = _origin(recording)
        lines = decode_lines(_read_member(recording), origin) if recording.member else read_lines(recording.path)
        cells = [(number, line.strip('\t ,;"')) for number, line in enumerate(lines, start=1)]
        cells = [(number, cell) for number, cell in cells if cell]
        while len(cells) > SAMPLES and re.search(r"[^\W\d]{2}", cells[0][1]):  # a title
            del cells[0]
        samples = [parse_number(cell, f"{origin}, line {number}", mark=None) for number, cell in cells]
        if len(samples) != SAMPLES:
            raise UserError(f"{origin} holds {len(samples)} samples; a Bonn file has {SAMPLES}. Download it again.")
        return np.array([samples]), RATE_HZ


def _recordings(source: Path) -> Iterator[Recording]:
    for path in find_files(source, ".txt", ".zip"):
        for member in _members(path) if path.suffix.lower() == ".zip" else [""]:
            match = re.fullmatch(r"([ZONFSA-E])([0-9]{1,3})\.TXT", PurePosixPath(member or path.name).name.upper())
            if match:
                name = f"{OTHER_LETTERING.get(match[1], match[1])}{int(match[2]):03d}"
                seizures = (Event(0, CLIP_S, origin=name),) if name[0] == "S" else ()
                yield Recording(name, "", path, (Span(0, CLIP_S),), seizures, member=member)


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [name for name in archive.namelist() if not is_stray(PurePosixPath(name))]
    except zipfile.BadZipFile:
        raise UserError(f"{path} is no zip file: perhaps a web page, or a download cut short. Get it again.") from None


def _read_member(recording: Recording) -> bytes:
    try:
        with zipfile.ZipFile(recording.path) as archive, archive.open(recording.member) as file:
            data = file.read(_LARGEST_MEMBER_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise UserError(f"{_origin(recording)} cannot be unpacked: {error}. Download it again.") from None
    if len(data) > _LARGEST_MEMBER_BYTES:
        raise UserError(f"{_origin(recording)} is far too large for a Bonn file.")
    return data


def _origin(recording: Recording) -> str:
    return f"{recording.member} in {recording.path}" if recording.member else str(recording.path)


CORPUS = Bonn()

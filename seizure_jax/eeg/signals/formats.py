"""Finding a folder's recordings, and opening one of any format that MNE reads."""

import contextlib
import dataclasses
import gzip
import io
import os
import re
import tempfile
import textwrap
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any

from seizure_jax.eeg.signals import edf, persyst, unreadable
from seizure_jax.eeg.signals.edf_header import check_present, decode, what_else
from seizure_jax.eeg.signals.raw import MNE_LOCK, RawSource
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError
from seizure_jax.files import find_files, natural_order


def _head(path: Path, size: int = 256) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def _beside(path: Path, *suffixes: str) -> list[Path]:
    """The files of the same name with these suffixes, links that lead nowhere included."""
    named = (path.with_suffix(spelling) for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return [other for other in named if os.path.lexists(other)]


def _is_nihon_kohden(path: Path) -> bool:
    return re.match(rb"(EEG|QI|DAE)-[0-9]", _head(path)) is not None or bool(_beside(path, ".pnt", ".21e"))


def _is_whole_fif(path: Path) -> bool:
    """Whether a FIF file starts a recording. MNE keeps much else in FIF files, and splits large recordings."""
    stem = recording_stem(path)
    if re.search(r"[-_](epo|ave|cov|fwd|inv|ica|trans|src|bem|sol|eve|annot|proj|info|fiducials|head)(-\d+)?$", stem):
        return False
    if part := re.search(r"_split-(\d+)", stem):
        return int(part[1]) <= 1
    part = re.fullmatch(r"(.+)-(\d+)", stem)
    if not part:
        return True
    number = int(part[2]) - 1
    before = path.with_name(part[1] + (f"-{number}" if number else "") + path.name[len(stem) :])
    # Each part names the next in its last bytes.
    return not (before.is_file() and os.fsencode(path.name) in _tail(before))


def _tail(path: Path, size: int = 4096) -> bytes:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - size))
            return file.read()
    except (OSError, EOFError, zlib.error):
        return b""  # it is reported when it is opened


@dataclasses.dataclass(frozen=True)
class Format:
    """A file format that MNE reads, and how to recognise its files."""

    name: str
    reader: str  # in mne.io
    suffixes: tuple[str, ...]  # of the file that one opens
    companions: tuple[str, ...] = ()
    recognises: Callable[[Path], bool] = lambda path: True  # where other files have the same suffix


_CURRY = (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
FORMATS = (
    Format("BrainVision", "brainvision", (".vhdr", ".ahdr"), (".vmrk", ".amrk", ".eeg", ".dat")),
    Format("EEGLAB", "eeglab", (".set",), (".fdt",)),
    Format("FIF", "fif", (".fif", ".fif.gz"), recognises=_is_whole_fif),
    Format("Nihon Kohden", "nihon", (".eeg",), (".pnt", ".log", ".21e"), _is_nihon_kohden),
    Format("Persyst", "persyst", (".lay",), (".dat",)),
    Format("Nicolet", "nicolet", (".data",), (".head",), lambda path: bool(_beside(path, ".head"))),
    Format("GDF", "gdf", (".gdf",)),
    Format("ANT Neuro", "ant", (".cnt",), (".evt", ".seg"), lambda path: _head(path, 4) in (b"RIFF", b"RF64")),
    Format("Neuroscan", "cnt", (".cnt",)),
    Format("EGI", "egi", (".mff",)),
    Format(
        "EGI", "egi", (".raw", ".egi"), recognises=lambda path: re.match(rb"\0\0\0[\2\4\6]", _head(path)) is not None
    ),
    Format("Curry", "curry", (".cdt",), _CURRY),
    Format("Curry", "curry", (".dat",), _CURRY, lambda path: bool(_beside(path, ".dap"))),
    Format("BCI2000", "bci2k", (".dat",), recognises=lambda path: _head(path).startswith((b"BCI2000V", b"HeaderLen"))),
    Format("MEF3", "mef", (".mefd",)),
    Format("Neuroelectrics", "nedf", (".nedf",)),
    Format("Nexstim", "eximia", (".nxe",)),
    Format("Blackrock", "nsx", tuple(f".ns{k}" for k in range(1, 7))),
    Format("CTF", "ctf", (".ds",)),
    Format("KIT", "kit", (".sqd", ".con"), recognises=lambda path: b"\0" in _head(path)),
)
SUFFIXES = tuple(dict.fromkeys([*edf.SUFFIXES, *(suffix for known in FORMATS for suffix in known.suffixes)]))
_FOLDERS = (".mff", ".mefd", ".ds")
# What MNE warns of when it leaves something out. The rest is about names and sensor positions.
_LOSS = re.compile(
    r"omitted|limited \d+ annot|truncated|no annotations|will not be read|could not decode|default channel names"
    r"|invalid tag|corrupt",
    re.IGNORECASE,
)
_NIHON_HEADER_BYTES = 2**14  # at most
_OPTIONS: dict[str, dict[str, Any]] = {"fieldtrip": {"info": None}, "nicolet": {"ch_type": "eeg"}}


def recording_stem(path: PurePath) -> str:
    """A recording's name without its suffix, which may be a double one."""
    return path.name[: -len(".fif.gz")] if path.name.lower().endswith(".fif.gz") else path.stem


def is_recording(path: Path) -> bool:
    """Whether this is the file, or folder, by which a recording is opened. It may still be damaged or absent."""
    if path.suffix.lower() in edf.SUFFIXES:
        return not path.is_dir() and not edf.holds_annotations_only(path)
    return _format_of(path) is not None


def find_recordings(folder: Path) -> list[Path]:
    """One path for each recording below the folder, however many files it consists of."""
    found = set()
    for path in find_files(folder, ""):
        inside = path.relative_to(folder).parents
        found.add(next((folder / part for part in reversed(inside) if part.suffix.lower() in _FOLDERS), path))
    return sorted((p for p in found if p.name.lower().endswith(SUFFIXES) and is_recording(p)), key=natural_order)


def find_unreadable(folder: Path) -> dict[Path, str]:
    """The files of EEG below the folder that are no recording that we read, nor part of one; each with the cause."""
    causes = {
        path: unreadable.why_unreadable(path)
        for path in find_files(folder, *unreadable.SUFFIXES)
        if not any(part.suffix.lower() in _FOLDERS for part in path.relative_to(folder).parents)
        and not is_recording(main_file(path))
    }
    return {path: cause for path, cause in causes.items() if cause}


def companions(path: Path) -> list[Path]:
    """The other files that belong to a recording by their names, found without opening it."""
    kind = _format_of(path)
    return _beside(path, *kind.companions) if kind else []


def main_file(path: Path) -> Path:
    """The file by which a recording is opened, given that or one of its companions."""
    if _format_of(path) is None:
        for kind in FORMATS:
            if path.suffix.lower() not in kind.companions:
                continue
            for other in _beside(path, *kind.suffixes):
                if _format_of(other) is kind:
                    return other
    return path


def open_recording(recording: Any) -> Source:
    """Opens a path, an mne.Raw or a `Source`. Where the format allows, only headers are read."""
    if isinstance(recording, Source):
        return recording
    if isinstance(recording, str | os.PathLike):
        return _open_file(main_file(Path(recording).expanduser()))
    import mne  # here, because scoring reads annotations and must start quickly

    if not isinstance(recording, mne.io.BaseRaw):
        raise UserError(f"A recording is a path or an mne.Raw; got {type(recording).__name__}.")
    return RawSource(recording)


def _format_of(path: Path) -> Format | None:
    if path.is_dir() != (path.suffix.lower() in _FOLDERS) and path.exists():
        return None
    name = path.name.lower()
    return next((known for known in FORMATS if name.endswith(known.suffixes) and known.recognises(path)), None)


def _open_file(path: Path) -> Source:
    kind = _format_of(path)
    if kind is None and path.name.lower().endswith((".fif", ".fif.gz")):  # MNE says best what it holds
        kind = next(known for known in FORMATS if known.reader == "fif")
    if kind is None and path.suffix.lower() == ".mat":  # too common a suffix to look for in a folder
        kind = Format("FieldTrip", "fieldtrip", (".mat",))
    if kind is None:
        check_present(path)
        head = _head(path)
        if path.suffix.lower() in edf.SUFFIXES or head.startswith((b"0       ", b"\xffBIOSEMI")):  # such as .rec
            return edf.EdfFile(path)
        cause = what_else(head) or unreadable.why_unreadable(path)
        cause = cause or "if it holds the samples of one, its header file is missing"
        names = ", ".join(dict.fromkeys(["EDF", "BDF", *(known.name for known in FORMATS)]))
        raise UserError(f"{path} is no recording in a known format: {cause}. The formats are {names}.")
    return _open_with_mne(path, kind)


def _open_with_mne(path: Path, kind: Format) -> Source:
    files = [path, *(find_files(path, "") if path.is_dir() else _beside(path, *kind.companions))]
    for file in files:
        if not file.is_dir():
            check_present(file)
            if _head(file).startswith((b"version https://git-lfs", b"/annex/")):
                raise UserError(f"{file} cannot be read: {what_else(_head(file))}.")
    try:
        raw, losses = _read(path, kind)
    except Exception as error:  # each of MNE's readers fails in its own way
        raise UserError(_explained(path, kind, error)) from error
    faults = [f"{path} was not read whole. MNE says: {' '.join(losses)}"] if losses else []
    if kind.reader == "persyst":
        faults += _persyst_faults(path, raw)
    if kind.reader == "nihon":
        _check_nihon_kohden(path, raw)
    source = RawSource(raw, path, files, " ".join(faults) or None)
    if not any(source.labels):
        types = ", ".join(sorted(set(raw.get_channel_types())))
        raise UserError(f"{path} holds no EEG. Its channels are of the types {types}.")
    if not raw.n_times:
        raise UserError(f"{path} is cut short: it holds no samples.")
    if kind.reader != "eeglab" or len(source.files) > 1:  # samples inside a .set can only be read all at once
        source.read_stored([0], raw.n_times - 1, 1)  # so that a file that is cut short is refused now, not hours in
    return source


def _read_raw(path: Path, reader: str, **options: Any) -> tuple[Any, list[str]]:
    """The Raw, and what MNE says that it left out."""
    import mne

    if not hasattr(mne.io, f"read_raw_{reader}"):
        raise ImportError(f"a later version of itself than {mne.__version__}.")
    # The Persyst reader prints birth dates that it cannot parse.
    with (
        MNE_LOCK,
        warnings.catch_warnings(record=True) as caught,
        contextlib.redirect_stdout(io.StringIO()),
        mne.use_log_level("warning"),
    ):
        warnings.simplefilter("always")
        raw = getattr(mne.io, f"read_raw_{reader}")(path, **options)
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    return raw, [message for message in messages if _LOSS.search(message)]


def _read(path: Path, kind: Format) -> tuple[Any, list[str]]:
    """As `_read_raw`. Text that is not UTF-8 is taken as Latin-1, which keeps its bytes for whoever reads the notes."""
    if kind.reader == "persyst":
        return _read_persyst(path)
    if kind.reader == "brainvision":
        return _read_brainvision(path)
    raw, losses = _read_raw(path, kind.reader, **_OPTIONS.get(kind.reader, {}))
    if kind.reader == "nihon" and "Could not decode log as utf-8" in losses:
        return _read_raw(path, kind.reader, encoding="latin-1")
    return raw, losses


def _read_brainvision(header: Path) -> tuple[Any, list[str]]:
    """MNE fails on a marker file that is not UTF-8, so it then gets a copy that is."""
    try:
        return _read_raw(header, "brainvision")
    except UnicodeDecodeError:
        if not (markers := _beside(header, ".vmrk", ".amrk")):
            raise
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, markers[0].name.lower())
        copy.write_bytes(re.sub("Codepage=.*", "Codepage=UTF-8", decode(markers[0].read_bytes())).encode())
        return _read_raw(header, "brainvision", overrides={"marker_fname": copy})


def _read_persyst(layout: Path) -> tuple[Any, list[str]]:
    """MNE fails on a Windows path, on text that is not UTF-8, and where some of the patient's fields are missing."""
    try:
        return _read_raw(layout, "persyst")
    except Exception:
        if not (samples := persyst.samples_file(layout)):
            raise
    with persyst.mended(layout, samples) as copy:
        raw, losses = _read_raw(copy, "persyst")
    raw.filenames = [samples.absolute()]
    return raw, losses


def _persyst_faults(layout: Path, raw: Any) -> list[str]:
    faults, named, read = [], persyst.named_file(layout), Path(raw.filenames[0]).name
    if persyst.has_pauses(layout, raw.info["sfreq"]):
        faults.append(
            f"{layout} has pauses, which MNE does not read: after the first, times and comments may be wrong."
        )
    if named.casefold() != read.casefold():  # the old name is not shown, since it may be the patient's
        faults.append(f"{layout} names a file of samples that is not there, so {read} is read in its place.")
    return faults


def _check_nihon_kohden(path: Path, raw: Any) -> None:
    """The EEG-1200 keeps its samples in blocks that MNE does not know, behind a stub that MNE takes for all."""
    bytes_read = 2 * (len(raw.ch_names) + 1) * raw.n_times
    if _head(path).startswith(b"EEG-1200") and path.stat().st_size > 2 * bytes_read + _NIHON_HEADER_BYTES:
        raise UserError(
            f"{path} is from a Nihon Kohden EEG-1200, whose files MNE cannot read: it finds only "
            f"{raw.n_times / raw.info['sfreq']:g} s in this one. Export it as EDF+ from the program that recorded it."
        )


def _explained(path: Path, kind: Format, error: Exception) -> str:
    """A message for the user, from the error that MNE's reader raised."""
    said = textwrap.shorten(str(error).split("Pass overrides=")[0], 400)  # less advice that only MNE's callers can take
    if isinstance(error, ImportError) or re.search(r"pip install|is required|could not be imported", said):
        return f"{path} is in the {kind.name} format, for which MNE needs one more package: {said}"
    if isinstance(error, FileNotFoundError):
        return f"{path} lacks one of the files that {kind.name} needs: {said}"
    cause = what_else(_head(path)) if path.is_file() and kind.reader != "fif" else None
    return f"{path} is damaged, or is no continuous {kind.name} recording: {cause or f'{type(error).__name__}: {said}'}"

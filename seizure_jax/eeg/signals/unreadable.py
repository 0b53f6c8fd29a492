"""Files of EEG that cannot be read, known by their suffixes, so that nobody takes them for assessed."""

from pathlib import Path

from seizure_jax.eeg.signals.edf_header import what_else

_MAKERS = {
    "Nicolet": (".e",),
    "Micromed": (".trc", ".vwr"),
    "Natus (XLTEK)": (".erd",),
    "Cadwell": (".ezdata", ".eas", ".ez3"),
    "Compumedics": (".sdy",),
    "Stellate": (".sig",),
    "Nihon Kohden's text": (".m00",),
    "BESA": (".besa",),
    "TMSi": (".poly5",),
    "Spike2": (".smr", ".smrx"),
    "Neuralynx": (".ncs",),
    "Intan": (".rhd",),
    "MEF 2": (".mef",),
    "NWB": (".nwb",),
    "XDF": (".xdf", ".xdfz"),
}
_EXPORT = "Export it as EDF+ from the program that recorded it"
_ADVICE = {
    suffix: f"it seems to be in {maker} format, which cannot be read. {_EXPORT}"
    for maker, suffixes in _MAKERS.items()
    for suffix in suffixes
}
_ADVICE[".eeg"] = (
    "if it holds BrainVision's samples, its header file is missing; Nicolet's, Natus's and Deltamed's .eeg cannot be "
    f"read. {_EXPORT}"
)
_ADVICE[".fdt"] = "it holds EEGLAB's samples, and its .set file is missing"
_ADVICE[".rec"] = "it seems to be EDF under another suffix. Rename it to .edf, or give the file itself"
_ADVICE |= {
    f"{kind}.{packed}": "it is compressed. Unpack it first"
    for kind in (".edf", ".bdf")
    for packed in ("gz", "bz2", "xz", "zip", "7z")
}
SUFFIXES = tuple(_ADVICE)


def why_unreadable(path: Path) -> str | None:
    """The cause and some advice, for a file that is no recording that we read. None if it seems to be no EEG."""
    suffix = next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        return None
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return _ADVICE[suffix]
    # Source code, logs and signatures have some of these suffixes too.
    is_binary = min(head, default=0) < ord("\t")
    if suffix == ".rec":
        is_eeg = head.startswith(b"0       ")
    elif suffix == ".sig":
        is_eeg = any(path.with_suffix(other).exists() for other in (".sts", ".STS"))
    else:
        is_eeg = suffix not in (".e", ".trc", ".erd") or is_binary or "pointer" in (what_else(head) or "")
    return _ADVICE[suffix] if is_eeg else None

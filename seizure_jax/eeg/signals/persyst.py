"""Persyst's layout files: what MNE needs mended in one, and what it leaves out."""

import codecs
import contextlib
import itertools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from seizure_jax.eeg.signals.edf_header import decode


def has_pauses(layout: Path, rate_hz: float) -> bool:
    """Whether a recording was paused, going by the times of some samples that its layout file lists."""
    section = re.search(r"\[SampleTimes\]([^[]*)", _text(layout), re.IGNORECASE)
    listed = re.findall(r"([0-9]+)=([0-9]+(?:\.[0-9]*)?)", section[1]) if section else []
    lags_s = [float(time_s) - int(sample) / rate_hz for sample, time_s in listed]
    return any(abs(later - earlier) > 1 for earlier, later in itertools.pairwise(lags_s))


def named_file(layout: Path) -> str:
    """The name that a layout gives its file of samples, without the folders of the computer that wrote it."""
    return PureWindowsPath(_value(_text(layout), "File").strip('"')).name


def samples_file(layout: Path) -> Path | None:
    """The file beside a layout that it names, in any letter case; or else the .dat of its own name."""
    if not (named := named_file(layout)):
        return None
    beside = {path.name.casefold(): path for path in layout.parent.iterdir()}
    if layout.with_name(named).is_file():
        return layout.with_name(named)
    return beside.get(named.casefold()) or beside.get(f"{layout.stem}.dat".casefold())


@contextlib.contextmanager
def mended(layout: Path, samples: Path) -> Iterator[Path]:
    """A temporary copy that MNE can read, beside a link to the samples. Of the patient's fields, it keeps none."""
    text = _text(layout)
    patient = ["Sex=", "Hand=", "BirthDate=-", *(f"{key}={_value(text, key)}" for key in ("TestDate", "TestTime"))]
    text = re.sub(r"(?ims)^\[Patient\].*?(?=^\[|\Z)", "", text)
    text = re.sub(r"(?im)^File=.*", "File=samples.dat", text)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "samples.dat").symlink_to(samples.absolute())
        copy = Path(folder, "layout.lay")
        copy.write_text("\n".join([text, "[Patient]", *patient]), encoding="locale")  # which MNE reads it in
        yield copy


def _text(layout: Path) -> str:
    data = layout.read_bytes().removeprefix(codecs.BOM_UTF8)
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", data.decode("utf-16", errors="replace") if is_wide else decode(data))


def _value(text: str, key: str) -> str:
    line = re.search(rf"(?im)^{key}=(.*)", text)
    return line[1].strip() if line else ""

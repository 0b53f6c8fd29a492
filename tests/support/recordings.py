"""EDF and BDF files, written byte by byte from the specification, with none of the code that reads them."""

import dataclasses
from pathlib import Path

import numpy as np

from seizure_jax.eeg.events import GENERALISED, Event
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from tfds_builders.demo import synthesis

ELECTRODES = ["FP1", "FP2", "F7", "F3", "FZ", "F4", "F8", "T7", "C3", "CZ"]
ELECTRODES += ["C4", "T8", "P7", "P3", "PZ", "P4", "P8", "O1", "O2"]


@dataclasses.dataclass
class Signal:
    label: str
    values: np.ndarray  # in its own unit
    rate: float = 256
    unit: bytes = b"uV"
    limit: float = 1000  # the physical maximum


def sine(hertz, seconds, rate=256, size=50):
    return size * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def noise(labels, seconds, rate=256, seed=0):
    random = np.random.default_rng(seed)
    return [Signal(label, 30 * random.standard_normal(round(seconds * rate)), rate) for label in labels]


def synthetic(seconds, seizures=(), gain=1):
    """A patient of the demo's kind whom no run has seen."""
    random = np.random.default_rng(99)
    patient = dataclasses.replace(synthesis.Patient.draw(random), gain=gain)
    values = synthesis.record(patient, seconds, [Event(a, b, GENERALISED) for a, b in seizures], random)
    return [Signal(name, row, 128, limit=3000 * gain) for name, row in zip(synthesis.ELECTRODES, values, strict=True)]


def edf_bytes(signals, record_s=1, bdf=False, notes=None, onsets=None, **fields):
    """`notes` are (onset, duration, text). `onsets`, one per record, make an EDF+D. `fields` are the header's."""
    top = 2**23 - 1 if bdf else 2**15 - 1
    counts = [round(signal.rate * record_s) for signal in signals]
    records = len(signals[0].values) // counts[0]
    heads = [
        (s.label, "", s.unit, -s.limit, s.limit, -top, top, "", n, "") for s, n in zip(signals, counts, strict=True)
    ]
    columns = []
    for signal, count in zip(signals, counts, strict=True):
        digital = np.round(signal.values[: records * count] / signal.limit * top).clip(-top, top).astype("<i4")
        columns.append(digital.view(np.uint8).reshape(-1, 4)[:, : 2 + bdf].reshape(records, -1))
    is_plus = notes is not None or onsets is not None
    if is_plus:
        lists = [b"+%g\x14\x14\x00" % onset for onset in onsets or [k * record_s for k in range(records)]]
        for onset, duration, text in notes or ():
            lists[0] += b"+%g%b\x14%b\x14\x00" % (onset, b"\x15%g" % duration if duration else b"", text)
        size = 6 * (max(map(len, lists)) // 6 + 1)
        columns.append(np.array([list(each.ljust(size, b"\x00")) for each in lists], np.uint8))
        heads.append((f"{'B' if bdf else 'E'}DF Annotations", "", "", -1, 1, -top - 1, top, "", size // (2 + bdf), ""))
    header = {
        "version": b"\xffBIOSEMI" if bdf else "0",
        "patient": "X X X X",
        "recording": "",
        "date": "03.02.01",
        "time": "04.05.06",
        "header_bytes": 256 * (len(heads) + 1),
        "kind": f"{'B' if bdf else 'E'}DF+{'D' if onsets else 'C'}" if is_plus else "",
        "records": records,
        "duration": record_s,
        "count": len(heads),
    } | fields
    cells = list(zip(header.values(), (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    for column, width in zip(zip(*heads, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        cells += [(value, width) for value in column]
    text = b"".join((v if isinstance(v, bytes) else str(v).encode()).ljust(width)[:width] for v, width in cells)
    return text + np.hstack(columns).tobytes()


def write_edf(path, signals, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(edf_bytes(signals, **options))
    return path


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def summary(files):
    """A CHB-MIT summary, from {file name: [(start, end), ...]}."""
    return "".join(
        f"File Name: {name}\nNumber of Seizures in File: {len(seizures)}\n"
        + "".join(f"Seizure Start Time: {a} seconds\nSeizure End Time: {b} seconds\n" for a, b in seizures)
        + "\n"
        for name, seizures in files.items()
    )


def read_all(recording, channels, rate_hz=256, unit="", **options):
    reader = SignalReader(open_recording(recording), SignalSpec(tuple(channels), rate_hz, **options), unit)
    return np.concatenate([reader.read(span, 0, reader.length(span)) for span in reader.file.spans])


def times(events):
    return [(event.start_s, event.stop_s) for event in events]

"""One signal, saved in each format that we can write. Three are written here, byte by byte."""

import datetime
import struct

import mne
import numpy as np
import pytest
import scipy.io

from tests.support.recordings import Signal, write, write_edf

START = datetime.datetime(2001, 2, 3, 4, 5, 6)
STEP_UV = 6399.902 / 65535  # Nihon Kohden's. A signal in whole steps is held by every format.


def raw_of(samples_uv, names, rate=256, notes=(), types="eeg", first_samp=0):
    info = mne.create_info(list(names), rate, types)
    raw = mne.io.RawArray(np.asarray(samples_uv) * 1e-6, info, first_samp, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=datetime.UTC))
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True))) if notes else raw


def _steps(raw):
    return np.round(raw.get_data() * 1e6 / STEP_UV).astype(int)


def _notes(raw):
    return [(note["onset"], note["duration"], note["description"]) for note in raw.annotations]


def _edf(path, raw):
    rows = zip(raw.ch_names, raw.get_data() * 1e6, strict=True)
    signals = [Signal(name, row, raw.info["sfreq"], limit=round(32767 * STEP_UV, 2)) for name, row in rows]
    notes = [(onset, duration, text.encode()) for onset, duration, text in _notes(raw)]
    write_edf(path, signals, bdf=path.suffix == ".bdf", notes=notes)


def _exported(package):
    def save(path, raw):
        pytest.importorskip(package)
        raw.export(path, verbose="error")

    return save


def _eeglab_in_two_files(path, raw):
    _exported("eeglabio")(path, raw)
    fields = {key: value for key, value in scipy.io.loadmat(path).items() if not key.startswith("__")}
    path.with_suffix(".fdt").write_bytes(fields["data"].astype("<f4").T.tobytes())
    scipy.io.savemat(path, fields | {"data": path.with_suffix(".fdt").name})


def _fif(path, raw):
    raw.save(path, verbose="error")


def _persyst(path, raw):
    lines = ["[FileInfo]", f"File={path.stem}.dat", "FileType=Interleaved", f"SamplingRate={raw.info['sfreq']}"]
    lines += ["HeaderLength=0", f"Calibration={STEP_UV}", f"WaveformCount={len(raw.ch_names)}", "DataType=0"]
    lines += ["[ChannelMap]", *(f"{name}-Ref={k + 1}" for k, name in enumerate(raw.ch_names))]
    lines += ["[Patient]", "Sex=", "Hand=", "BirthDate=01/02/1970", "TestDate=02/03/2001", "TestTime=04:05:06"]
    lines += ["[Comments]", *(f"{onset},{duration},0,100,{text}" for onset, duration, text in _notes(raw))]
    write(path, "\n".join(lines) + "\n")
    path.with_suffix(".dat").write_bytes(_steps(raw).astype("<i2").T.tobytes())


def _nicolet(path, raw):
    fields = {"start_ts": f"{START}.000", "num_samples": raw.n_times, "sample_freq": raw.info["sfreq"]}
    fields |= {"conversion_factor": STEP_UV, "num_channels": len(raw.ch_names)}
    fields |= {"elec_names": f"[{','.join(raw.ch_names)}]"}
    write(path.with_suffix(".head"), "".join(f"{key}={value}\n" for key, value in fields.items()))
    path.write_bytes(_steps(raw).astype("<i2").T.tobytes())


def _laid_out(places):
    data = bytearray(max(place + len(content) for place, content in places.items()))
    for place, content in places.items():
        data[place : place + len(content)] = content
    return bytes(data)


def _nihon_kohden(path, raw):
    """Its log has marks of no length, in whole seconds."""
    version, rate, count = b"EEG-1100C V01.00", round(raw.info["sfreq"]), len(raw.ch_names)
    control, block = 0x400, 0x17FE
    samples = np.vstack([_steps(raw) + 0x8000, np.zeros(raw.n_times)]).astype("<u2").T.tobytes()
    places = {
        0: version,
        0x81: version,
        0x91: struct.pack("<BI", 1, control),
        control + 17: struct.pack("<BI", 1, block),
    }
    places |= {block: b"\1", block + 0x1A: struct.pack("<HI", rate, 10 * raw.n_times // rate)}
    places |= {block + 0x26: bytes([count]) + b"".join(bytes([k]).ljust(10, b"\0") for k in range(count)) + samples}
    path.write_bytes(_laid_out(places))
    write(path.with_suffix(".21E"), "[ELECTRODE]\n" + "".join(f"{k:04}={n}\n" for k, n in enumerate(raw.ch_names)))
    path.with_suffix(".PNT").write_bytes(_laid_out({0: version, 0x40: f"{START:%Y%m%d%H%M%S}".encode()}))
    marks = [
        f"{text}{end}".encode("latin-1").ljust(20, b"\0") + (b"00%02d%02d" % divmod(round(time_s), 60)).ljust(25, b" ")
        for onset, duration, text in _notes(raw)
        for end, time_s in ([(" onset", onset), (" end", onset + duration)] if duration else [("", onset)])
    ]
    log = {0: version, 0x91: struct.pack("<BI", 1, 0x400), 0x401: version, 0x412: bytes([len(marks)])}
    path.with_suffix(".LOG").write_bytes(_laid_out(log | {0x414: b"".join(marks)}))


WRITERS = {
    "plain.edf": _edf,
    "wide.bdf": _edf,
    "vision.vhdr": _exported("pybv"),
    "lab.set": _exported("eeglabio"),
    "pair.set": _eeglab_in_two_files,
    "a_raw.fif": _fif,
    "packed_raw.fif.gz": _fif,
    "persyst.lay": _persyst,
    "nicolet.data": _nicolet,
    "NIHON.EEG": _nihon_kohden,
}


def save(folder, name, raw):
    folder.mkdir(parents=True, exist_ok=True)
    WRITERS[name](folder / name, raw)
    return folder / name

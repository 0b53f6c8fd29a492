"""How many times faster than real time a synthetic EDF is read and prepared, as 18 bipolar pairs at 128 Hz."""

import argparse
import dataclasses
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec

PLAIN = SignalSpec((*montage.BIPOLAR_17, "T8-P8"), 128)
SPECS = {
    "no filter": PLAIN,
    "high-pass": dataclasses.replace(PLAIN, highpass_hz=0.5),
    "high-pass and tone removal": dataclasses.replace(PLAIN, highpass_hz=0.5, remove_tones=True),
    "high-pass and notches": dataclasses.replace(PLAIN, highpass_hz=0.5, notch_hz=(50, 60)),
}
PIECE_S = 256


def speed(path: Path, spec: SignalSpec) -> float:
    began = time.perf_counter()
    reader = SignalReader(open_recording(path), spec)
    (span,), size = reader.file.spans, spec.samples(PIECE_S)
    for start in range(0, reader.length(span), size):
        reader.read(span, start, min(start + size, reader.length(span)))
    return span.stop_s / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--rate-hz", type=int, default=256, help="the file's")
    args = parser.parse_args()
    random, length = np.random.default_rng(0), 60 * args.minutes * args.rate_hz
    signals = [
        edfio.EdfSignal(random.normal(0, 30, length), args.rate_hz, label=name, physical_dimension="uV")
        for name in montage.SCALP
    ]
    with tempfile.TemporaryDirectory() as folder:
        edfio.Edf(signals).write(path := Path(folder, "noise.edf"))
        for name, spec in SPECS.items():
            print(f"{name}: {max(speed(path, spec) for _ in range(3)):.0f} times real time")


if __name__ == "__main__":
    main()

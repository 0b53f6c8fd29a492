"""Whether a run finds the same events in a recording that another amplifier gave, and in recordings that are awkward.

    python -m benchmarks.robustness RUN FOLDER [FOLDER ...] [--every N]
    python -m benchmarks.robustness RUN --seizures FILE [FILE ...] --background FOLDER [--every N]

The first changes each real EDF file, and counts those whose events stay, give or take a window. The second sets
seizures, from files that hold nothing else, into real background; and then artefacts and dropouts.
"""

import argparse
import collections
import itertools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

import seizure_jax
from benchmarks import mimics
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.files import find_files

WINDOW_S = 4.0
CHANNELS, RATE_HZ = mimics.CHANNELS, 256
Random = np.random.Generator


def tone(hertz: float, size_uv: float, raw: Any, random: Random) -> Any:
    """Each signal gets a size of its own, up to `size_uv`, or the bipolar pairs would cancel it."""
    sizes = random.uniform(0.2, 1, (len(raw.ch_names), 1)) * size_uv * 1e-6
    return like(raw, raw.get_data() + sizes * np.sin(2 * np.pi * hertz * raw.times + random.uniform(0, 2 * np.pi)))


def like(raw: Any, volts: np.ndarray) -> Any:
    return mne.io.RawArray(volts, raw.info)


CHANGES: dict[str, Callable[[Any, Random], Any]] = {
    "20 mV offsets": lambda raw, random: like(
        raw, raw.get_data() + random.uniform(-0.02, 0.02, (len(raw.ch_names), 1))
    ),
    "mains at 50 Hz": lambda raw, random: tone(50, 100, raw, random),
    "mains at 60 Hz": lambda raw, random: tone(60, 100, raw, random),
    "a 5 Hz tone of 50 uV": lambda raw, random: tone(5, 50, raw, random),
    "half the gain": lambda raw, _: like(raw, raw.get_data() / 2),
    "twice the gain": lambda raw, _: like(raw, raw.get_data() * 2),
    "128 Hz": lambda raw, _: raw.copy().resample(128),
}


def events(model: Any, raw: Any) -> np.ndarray:
    marks = model.detect(raw)
    return np.column_stack([marks.onset, marks.onset + marks.duration])


def amplifiers(model: Any, paths: list[Path]) -> None:
    random, same, marked = np.random.default_rng(0), collections.Counter[str](), 0
    for path in paths:
        raw = mne.io.read_raw_edf(path, preload=True)
        before = events(model, raw)
        after = {name: events(model, change(raw, random)) for name, change in CHANGES.items()}
        held = [n for n, e in after.items() if e.shape == before.shape and (np.abs(e - before) <= WINDOW_S).all()]
        same.update(held)
        if len(held) == len(CHANGES):
            same["all of them"] += 1
        marked += bool(len(before))
        for name in after.keys() - held:
            print(f"  {path.name}, {name}: {before.tolist()} became {after[name].tolist()}", flush=True)
    print(f"{len(paths)} files, {marked} with events. The same events after:")
    for name in (*CHANGES, "all of them"):
        print(f"  {name:<22}{same[name] / len(paths):.1%}")


def bipolar(path: Path) -> np.ndarray:
    reader = SignalReader(open_recording(path), SignalSpec(CHANNELS, RATE_HZ, highpass_hz=0.1))
    span = reader.file.spans[0]
    return reader.read(span, 0, reader.length(span))


def joined(*parts: np.ndarray) -> Any:
    return mne.io.RawArray(np.concatenate(parts).T * 1e-6, mne.create_info(list(CHANNELS), RATE_HZ, "eeg"))


def awkward(model: Any, seizures: list[Path], background: list[Path]) -> None:
    random, found = np.random.default_rng(0), collections.defaultdict(list)
    for path in seizures:
        seizure, quiet = bipolar(path), bipolar(background[random.integers(len(background))])
        before, after = np.array_split(quiet, 2)
        cases = {
            "at the first sample": (quiet[:0], seizure),
            "whole": (before, seizure),
            "its middle 6 s": (before, seizure[max(0, len(seizure) // 2 - 3 * RATE_HZ) :][: 6 * RATE_HZ]),
            "in four channels": (before, mimics.in_four_channels(quiet, seizure)),
            "repeated for ten minutes": (before, np.resize(seizure, (600 * RATE_HZ, len(CHANNELS)))),
        }
        for name, (lead, middle) in cases.items():
            start_s, seconds = len(lead) / RATE_HZ, len(middle) / RATE_HZ
            shared = np.clip(events(model, joined(lead, middle, after)), start_s, start_s + seconds)
            found[name].append(np.diff(shared).sum() / seconds)
    for name, shares in found.items():
        print(
            f"A seizure, {name}: {np.count_nonzero(shares)} of {len(shares)} detected; median {np.median(shares):.0%}"
        )

    pairs = [
        [bipolar(path)[: 60 * RATE_HZ] for path in pair]
        for pair in itertools.pairwise(background[k] for k in random.permutation(len(background)))
    ]
    alarms = sum(
        bool(len(events(model, joined(a[: 30 * RATE_HZ], b[: 20 * RATE_HZ], a[30 * RATE_HZ :])))) for a, b in pairs
    )
    print(f"Background with 20 s of another file's in it: {alarms} of {len(pairs)} detected")


def artefacts(model: Any, seizures: list[Path], background: list[Path]) -> None:
    random, new = np.random.default_rng(0), collections.defaultdict[str, list[bool]](list)
    for path in background:
        quiet = bipolar(path)
        had = len(events(model, joined(quiet)))
        donors = [bipolar(seizures[k]) for k in random.integers(len(seizures), size=3)]
        cases = {
            "a loose electrode": [mimics.loose_electrode(quiet, RATE_HZ, random, donor) for donor in donors],
            "eyelid flutter": [mimics.flutter(quiet, RATE_HZ, random)],
            "90 s of zeros": [mimics.dropout(quiet, RATE_HZ, random, noise_uv=0)],
            "90 s of 1 uV noise": [mimics.dropout(quiet, RATE_HZ, random, noise_uv=1)],
        }
        for name, changed in cases.items():
            new[name] += [len(events(model, joined(signal))) > had for signal in changed]
    for name, has_new in new.items():
        print(f"Background with {name}: a new event in {sum(has_new)} of {len(has_new)} ({np.mean(has_new):.1%})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth file")
    parser.add_argument("--seizures", type=Path, nargs="+", default=[])
    parser.add_argument("--background", type=Path)
    args = parser.parse_args()
    mne.set_log_level("error")
    logging.getLogger("seizure_jax").setLevel(logging.ERROR)  # it remarks on each tone and offset
    model = seizure_jax.load(args.run)
    if args.folders:
        amplifiers(model, [path for folder in args.folders for path in find_files(folder, ".edf")][:: args.every])
    if args.seizures:
        seizures, background = args.seizures[:: args.every], find_files(args.background, ".edf")[:: args.every]
        awkward(model, seizures, background)
        artefacts(model, seizures, background)


if __name__ == "__main__":
    main()

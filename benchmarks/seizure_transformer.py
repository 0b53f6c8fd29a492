"""How fast SeizureTransformer marks a recording, beside a PyTorch twin with the same random weights, in turns."""

import argparse
import importlib.util
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import edfio
import numpy as np

import seizure_jax
from benchmarks import workers
from seizure_jax.eeg.channel_sets import SZCORE_19
from seizure_jax.reports.tables.table import Cell, Table

LARGEST_DIFFERENCE = 1e-3


def write_noise(path: Path, minutes: int) -> None:
    rows = np.random.default_rng(0).normal(0, 30, (len(SZCORE_19), minutes * 60 * 256))
    signals = [
        edfio.EdfSignal(row, 256, label=name, physical_dimension="uV")
        for name, row in zip(SZCORE_19, rows, strict=True)
    ]
    edfio.Edf(signals).write(path)


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def compare(folder: Path, minutes: int, repeats: int) -> Table:
    """Each side goes from the file to its probabilities. Loading and compiling are not timed."""
    import torch

    from benchmarks.torch_seizure_transformer import Twin, probabilities

    torch.manual_seed(0)
    torch.set_num_threads(len(workers.all_cores()))
    twin, file = Twin().eval(), folder / "noise.edf"
    torch.save(twin.state_dict(), folder / "model.pth")
    seizure_jax.convert("seizure_transformer", folder / "model.pth", folder / "run")
    model = seizure_jax.load(folder / "run")
    write_noise(file, minutes)

    def ours() -> np.ndarray:
        return model.probabilities(file).probability

    def theirs(batch_size: int) -> np.ndarray:
        return probabilities(twin, file, list(SZCORE_19), batch_size)

    difference = np.abs(ours() - theirs(1).reshape(-1, 64).min(axis=1)).max()
    if difference > LARGEST_DIFFERENCE:
        raise SystemExit(f"The PyTorch twin's probabilities differ from ours by {difference:.1e}.")
    batch_size = min((1, 4, 16), key=lambda size: seconds(lambda: theirs(size)))
    turns = [(seconds(ours), seconds(lambda: theirs(batch_size))) for _ in range(repeats)]

    rows: list[list[Cell]] = [[f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}"] for a, b in turns]
    caption = (
        f"{minutes} minutes of noise, {len(workers.all_cores())} cores, PyTorch in batches of {batch_size}. "
        f"Median speed-up {statistics.median(b / a for a, b in turns):.2f}; probabilities differ by {difference:.0e}"
    )
    return Table(caption, ["ours, s", "PyTorch, s", "speed-up"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if importlib.util.find_spec("torch") is None:
        raise SystemExit("This needs PyTorch: pip install '.[torch]'")
    with tempfile.TemporaryDirectory() as folder:
        print(compare(Path(folder), args.minutes, args.repeats).text())


if __name__ == "__main__":
    main()

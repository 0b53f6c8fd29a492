"""The host's own work in a step: ten folds at ADIndRNN's batch shape, with a network that costs next to nothing."""

import argparse
import statistics
import time

import flax.linen as nn
import jax
import numpy as np

import seizure_jax
from seizure_jax.config.corpora import cache_dir
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Segment
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.jobs.train import make_trainer
from seizure_jax.parallel.devices import start_jax
from seizure_jax.reports.tables.table import Table
from seizure_jax.training.loop import Loop


class Trivial(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        return nn.Dense(self.classes)(x[:, 0])


class Noise(SegmentSet):
    def signal_of(self, index: int) -> np.ndarray:
        return np.random.default_rng(index).standard_normal(
            (self.lengths[index], len(self.signal.channels)), np.float32
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--segments", type=int, default=1330, help="the paper's number by default")
    parser.add_argument("--epochs", type=int, default=5)
    args = parser.parse_args()
    keys = {"model.name": Trivial, "train.epochs": args.epochs, "cv.validation_fraction": 0}
    config = seizure_jax.load_config("adindrnn:chbmit", keys)
    segments = [Segment(str(k), "", 0, config.data.segment_seconds, k % 2) for k in range(args.segments)]
    signal = SignalSpec(config.data.channels, config.data.rate_hz)
    trainer = make_trainer([config], start_jax(cache_dir()), Noise("noise", "", ("a", "b"), signal, segments, 1))
    Loop(trainer, []).fit()  # compiles, and finds how many steps make a round

    # The devices compute on other threads, so this thread's CPU time is the host's work: epochs' ends included.
    host_ms, wall_ms = [], []
    for _ in range(3):
        loop = Loop(trainer, [])
        host, wall = time.thread_time(), time.perf_counter()
        steps = int(loop.fit().state.step.max())
        host_ms.append(1e3 * (time.thread_time() - host) / steps)
        wall_ms.append(1e3 * (time.perf_counter() - wall) / steps)
    shape = f"{len(trainer.folds)} x {config.train.batch_size} x {trainer.dataset.lengths[0]} x {len(signal.channels)}"
    row = [shape, f"{statistics.median(host_ms):.3f}", f"{statistics.median(wall_ms):.2f}"]
    print(Table("A step of all folds", ["batch", "the host's work, ms", "in all, ms"], [row]).text())


if __name__ == "__main__":
    main()

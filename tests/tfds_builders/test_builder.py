import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorflow_datasets as tfds

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from tests.support.building import built, config_for
from tests.support.recordings import noise, summary, write, write_edf
from tests.support.runs import full_disk
from tfds_builders import builder

SIGNALS = noise(["F7-T7", "FP1-F7"], 100)
OPTIONS = {"channels": "FP1-F7,F7-T7", "segment_seconds": 4, "labelling": "exact"}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(builder, "SHARD_BYTES", 2 * 8192)  # 13 shards, so that their order is tested too
    write_edf(tmp_path / "source/chb21/chb21_01.edf", SIGNALS)
    write(tmp_path / "source/chb21/chb21-summary.txt", summary({"chb21_01.edf": [(10, 18)]}))
    return tmp_path / "source"


def test_stock_tfds_loads_it_without_tensorflow(source, tmp_path):
    folder = seizure_jax.build(config_for("chbmit", source, cache_dir=tmp_path / "cache", **OPTIONS))
    examples = tfds.builder_from_directory(folder).as_data_source(split="train")
    assert len(list(folder.glob("*.array_record-*"))) == 13
    assert [example["label"] for example in examples] == [0, 0, 1, 1, 1] + [0] * 20
    assert (examples[23]["patient"], examples[23]["start_s"]) == (b"chb01", 92)
    whole = np.concatenate([example["signal"] for example in examples])
    np.testing.assert_allclose(whole.T, [SIGNALS[1].values, SIGNALS[0].values], atol=0.02)
    assert "tensorflow" not in sys.modules


def test_it_is_rebuilt_only_when_the_source_or_the_options_change(source):
    first = built("chbmit", source, **OPTIONS)
    stamp = (first.folder / "metadata.json").stat().st_mtime_ns
    assert (built("chbmit", source, **OPTIONS).folder / "metadata.json").stat().st_mtime_ns == stamp
    assert built("chbmit", source, **OPTIONS, rate_hz=128).signal_of(0).shape == (512, 2)
    write_edf(source / "chb21/chb21_01.edf", noise(["F7-T7", "FP1-F7"], 100, seed=1))
    assert not np.allclose(built("chbmit", source, **OPTIONS).signal_of(0), first.signal_of(0))
    write(source / "chb21/chb21-summary.txt", summary({"chb21_01.edf": [(10, 14)]}))
    assert built("chbmit", source, **OPTIONS).labels.sum() == 2


def test_the_background_is_a_seeded_sample(source):
    first, other = (built("chbmit", source, **OPTIONS, background_ratio=2, seed=seed) for seed in (0, 1))
    assert np.bincount(first.labels).tolist() == np.bincount(other.labels).tolist() == [6, 3]
    assert first.segments != other.segments


@pytest.mark.slow
def test_a_beam_build_equals_the_plain_one(source, tmp_path):
    if importlib.util.find_spec("apache_beam") is None:
        pytest.skip("needs the beam extra")
    plain = built("chbmit", source, **OPTIONS)
    beam = built("chbmit", source, **OPTIONS, cache_dir=tmp_path / "beam", beam_runner="FnApiRunner")
    assert (beam.fingerprint, beam.segments) == (plain.fingerprint, plain.segments)
    np.testing.assert_array_equal(beam.gather(np.arange(25), 1024), plain.gather(np.arange(25), 1024))


def build_command(source, cache, prelude=""):
    flags = [
        f"--config.data.{key}={value}" for key, value in (OPTIONS | {"source": source, "cache_dir": cache}).items()
    ]
    program = f"import sys\nfrom seizure_jax.commands import main\n{prelude}\nsys.exit(main())"
    return [sys.executable, "-c", program, "build", "--config=adindrnn:chbmit", *flags]


def test_a_kill_then_two_builds_at_once(source, tmp_path):
    cache = tmp_path / "cache"
    kill = "import os, tensorflow_datasets as t\nt.core.DatasetInfo.set_splits = lambda *_: os.kill(os.getpid(), 9)"
    assert subprocess.run(build_command(source, cache, kill), capture_output=True).returncode == -9
    assert list(cache.rglob("*.array_record-*"))
    assert not list(cache.rglob(str(builder.SegmentBuilder.VERSION)))

    both = [subprocess.Popen(build_command(source, cache), stdout=subprocess.PIPE, text=True) for _ in range(2)]
    (folder,) = {process.communicate()[0].strip() for process in both}
    assert [process.returncode for process in both] == [0, 0]
    assert len(list(cache.rglob("*.array_record-*"))) == 1
    dataset = Dataset(Path(folder))
    first = round(dataset.segments[-1].start_s * 256)
    np.testing.assert_allclose(dataset.signal_of(17)[:, 0], SIGNALS[1].values[first : first + 1024], atol=0.02)


def test_a_build_that_is_stopped_goes_on_from_its_last_shard(source, tmp_path, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    write_shard, written = builder.write_shard, []

    def stopped_at_the_sixth(job):
        written.append(job)
        if len(written) == 6:
            Path(job[1]).write_bytes(b"half a shard")
            raise KeyboardInterrupt
        write_shard(job)

    whole = built("chbmit", source, **OPTIONS)
    monkeypatch.setattr(builder, "write_shard", stopped_at_the_sixth)
    with pytest.raises(KeyboardInterrupt):
        built("chbmit", source, **OPTIONS, cache_dir=tmp_path / "cache")
    resumed = built("chbmit", source, **OPTIONS, cache_dir=tmp_path / "cache")
    assert (len(written), resumed.fingerprint) == (13 + 1, whole.fingerprint)
    np.testing.assert_array_equal(resumed.gather(np.arange(25), 1024), whole.gather(np.arange(25), 1024))
    assert not list((tmp_path / "cache").rglob("*incomplete*"))


def test_a_full_disk_leaves_nothing_that_passes_for_complete(source, tmp_path, monkeypatch):
    monkeypatch.setattr(builder, "SHARD_BYTES", 2**20)  # one shard, which this process writes itself
    options = OPTIONS | {"cache_dir": tmp_path / "cache"}
    with pytest.raises(UserError, match="Could not write"), full_disk(100_000):
        built("chbmit", source, **options)
    assert not list(tmp_path.rglob(str(builder.SegmentBuilder.VERSION)))
    assert built("chbmit", source, **options).gather(np.arange(25), 1024).std() > 20


def test_a_damaged_or_newer_dataset_is_refused(source, tmp_path):
    folder = built("chbmit", source, **OPTIONS, cache_dir=tmp_path / "cache").folder
    next(folder.glob("*-00001-of-*")).write_bytes(b"")
    with pytest.raises(UserError, match=r"is damaged.*Delete that folder"):
        Dataset(folder).signal_of(2)
    metadata = json.loads((folder / "metadata.json").read_text())
    (folder / "metadata.json").write_text(json.dumps(metadata | {"format_version": 99}))
    with pytest.raises(UserError, match="newer seizure_jax"):
        Dataset(folder)


def test_amplitude_alone_does_not_solve_the_demo():
    dataset = Dataset(seizure_jax.build(seizure_jax.load_config("adindrnn:demo")))
    size = np.array([np.abs(dataset.signal_of(k)).max() for k in range(len(dataset.labels))])
    seizure, background = size[dataset.labels == 1], size[dataset.labels == 0]
    assert max(((seizure > t).mean() + (background <= t).mean()) / 2 for t in size) < 0.8

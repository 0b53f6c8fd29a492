"""Several corpora in one dataset."""

import collections
import itertools
import resource

import joblib
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from seizure_jax.data.sources import source_names
from seizure_jax.jobs.build import absolute_paths, open_dataset
from tests.support.recordings import ELECTRODES, Signal, noise, sine, write, write_edf
from tfds_builders import builder


def corpus(folder, hertz, rate, seconds=200, seizure=",", labels=("C3", "C4")):
    for patient in "ab":
        write_edf(folder / patient / "night.edf", [Signal(label, sine(hertz, seconds, rate), rate) for label in labels])
    write(folder / "seizures.csv", f"file,start,end\na/night.edf,{seizure}\nb/night.edf,{seizure}\n")
    return folder


def config(source, extra="", **data):
    keys = {"source": source, "extra": extra, "channels": "C3,C4", "rate_hz": 32, "segment_seconds": 2} | data
    return seizure_jax.load_config("cnn:recordings", {f"data.{key}": value for key, value in keys.items()})


def test_corpora_with_the_same_names_and_other_rates_and_montages(tmp_path):
    ward, quiet = corpus(tmp_path / "ward", 3, 64, seizure="100,110"), corpus(tmp_path / "quiet", 5, 50, labels=["C3"])
    dataset = open_dataset(config(ward, f"recordings:{quiet}", missing_channels="absent"))
    assert dataset.source_names == ("ward", "quiet")
    kept = collections.Counter(zip(dataset.sources.tolist(), dataset.labels.tolist(), strict=True))
    assert kept == {(0, 1): 10, (0, 0): 50, (1, 0): 50}
    assert {segment.patient for segment in dataset.segments} == {"a", "b", "quiet:a", "quiet:b"}
    for index, hertz in ((30, 3), (85, 5)):
        np.testing.assert_allclose(dataset.signal_of(index)[:, 0], sine(hertz, 2, 32), atol=1)
    assert np.isnan(dataset.signal_of(85)[:, 1]).all()
    assert [(each.share_of_time, each.share_of_segments) for each in dataset.census] == [(0.05, 0.05), (0, 0)]


def test_background_in_stretches(tmp_path):
    ward = corpus(tmp_path / "ward", 3, 32, seconds=1000, seizure="100,110")
    kept = {(s.patient, s.start_s) for s in open_dataset(config(ward, run_seconds=40, background_ratio=4)).segments}
    around = set(itertools.product("ab", range(80, 130, 2)))
    stretches = {(patient, start_s // 40) for patient, start_s in kept - around}
    assert around <= kept and 40 <= len(kept - around) < 60
    assert all((patient, 40 * k + offset_s) in kept for patient, k in stretches for offset_s in range(0, 40, 2))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("{}", "takes CORPUS:DIR"),
        ("recordings:", "gives no folder"),
        ("recordings:{}/absent", "absent does not exist"),
        ("recordings:{}", r"both hold .*night\.edf"),
        ("bonn:{}", "no standard names"),
    ],
)
def test_mistakes(tmp_path, extra, message):
    ward = corpus(tmp_path / "ward", 3, 32, seconds=20, seizure="10,14")
    with pytest.raises(UserError, match=message):
        open_dataset(config(ward, extra.format(ward)))


@pytest.mark.parametrize(
    ("person", "seizure", "count"), [("{lab}{k}", ",", 2), ("night{k}", ",", 1), ("{lab}{k}", "1,2", 1)]
)
def test_a_folder_of_seizure_free_laboratories_is_a_corpus_for_each(tmp_path, person, seizure, count):
    for lab in "ab":
        files = [f"{person.format(lab=lab, k=k)}/rest.edf" for k in range(3)]
        for file in files:
            write_edf(tmp_path / lab / file, noise(ELECTRODES, 8))
        write(tmp_path / lab / "seizures.csv", "file,start,end\n" + "".join(f"{f},{seizure}\n" for f in files))
    data = seizure_jax.load_config("best:chbmit", {"data.extra": f"recordings:{tmp_path}"}).data.to_dict()
    stored = absolute_paths(data)
    assert len(stored["extra"]) == count
    assert absolute_paths(stored) == stored


def test_names_and_paths(tmp_path, monkeypatch):
    folders = ["/d/chbmit/1.0.0", "/d/a/eeg", "/d/b/EEG", "/d/my lab", ""]
    assert source_names(["recordings"] * 4 + ["demo"], folders) == ["chbmit-1.0.0", "a-eeg", "b-EEG", "my_lab", "demo"]
    monkeypatch.chdir(tmp_path)
    stored = absolute_paths({"source": "a", "cache_dir": "", "labels": "", "extra": ("recordings:b",)})
    assert stored == {"source": f"{tmp_path}/a", "cache_dir": "", "labels": "", "extra": [f"recordings:{tmp_path}/b"]}


def test_more_shards_than_open_files(tmp_path, monkeypatch):
    monkeypatch.setattr(builder, "SHARD_BYTES", 1)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)  # starting workers would take longer
    folder = seizure_jax.build(config(corpus(tmp_path / "ward", 3, 32, seconds=400, seizure="2,4"), background_ratio=0))
    assert len(list(folder.glob("*array_record*"))) == 400
    dataset, limits = Dataset(folder), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        signals = dataset.gather(np.arange(400), 64)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_allclose(signals[..., 0], np.tile(sine(3, 2, 32), (400, 1)), atol=0.1)

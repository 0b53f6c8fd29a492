"""Calibration and `evaluate` mark nothing twice, and are never served what no longer holds."""

import dataclasses
import json
import os
import shutil
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax.digests import code_digest
from seizure_jax.files import cache_dir
from seizure_jax.inference.detector import Detector
from seizure_jax.inference.sliding import Slider
from seizure_jax.outside import resolve
from tests.support.own_runs import own_config
from tests.support.recordings import ELECTRODES, noise, write, write_edf
from tfds_builders.demo.corpus import demo_source


@pytest.fixture
def run(trained, tmp_path, monkeypatch):
    """A run of two folds on one patient's four recordings, and a cache with no probabilities yet."""
    finished = trained("own_calibrated", own_config(changes={"detect.calibrate": True}))
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/demo_source").symlink_to(demo_source(cache_dir()).parent)
    monkeypatch.setenv("SEIZURE_JAX_CACHE", str(tmp_path / "cache"))
    return Path(shutil.copytree(finished, tmp_path / "run", ignore=shutil.ignore_patterns("calibration.json")))


@pytest.fixture
def marked(run, monkeypatch):
    """The file and the folds of each pass of the network over a recording."""
    passes, slide = [], Slider.__call__

    def watched(slider, reader, folds):
        passes.append((reader.file.path.name, tuple(folds)))
        return slide(slider, reader, folds)

    monkeypatch.setattr(Slider, "__call__", watched)
    return passes


@pytest.fixture
def compiled():
    """An entry for each program that JAX compiles, or fetches from its own cache."""
    programs = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            programs.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield programs
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def file(tmp_path):
    return write_edf(tmp_path / "ward/a.edf", noise(ELECTRODES, 20))


def set_keys(run, section, **keys):
    described = json.loads((run / "config.json").read_text())
    described["config"][section].update(keys)
    (run / "config.json").write_text(json.dumps(described))


def pieces():
    return sorted((cache_dir() / "probabilities").glob("*.fold"))


def assert_as_computed(detector, file, folds=(0, 1)):
    cached = detector.assess_cached(file, "", folds).probabilities
    computed = detector.fold_probabilities(detector.open(file), folds)
    assert (cached.folds, cached.lookahead_s) == (computed.folds, computed.lookahead_s)
    np.testing.assert_array_equal([cached.start_s, cached.stop_s], [computed.start_s, computed.stop_s])
    np.testing.assert_allclose(cached.probability, computed.probability, rtol=1e-5)
    return cached.probability


def test_another_rate_or_other_durations_mark_and_compile_nothing(run, marked, compiled):
    first = seizure_jax.evaluate(run, trust=True)
    assert sorted(name for name, _ in marked) == [f"synthetic02_0{k}.edf" for k in range(1, 5)]
    assert compiled and max(len(folds) for _, folds in marked) == 2, "for validation and the test together"
    marked.clear()
    compiled.clear()
    assert seizure_jax.evaluate(run, trust=True) == first
    set_keys(run, "detect", threshold=0.3, min_seconds=12, gap_seconds=4, smooth_seconds=8)
    second = seizure_jax.evaluate(run, fa_per_24h=2, trust=True)
    assert (marked, compiled) == ([], [])
    shutil.rmtree(cache_dir() / "probabilities")
    assert seizure_jax.evaluate(run, fa_per_24h=2, trust=True) == second != first


def test_a_kill_loses_only_the_recording_in_hand(run, marked, monkeypatch):
    slide = Slider.__call__

    def killed_in_the_third(slider, reader, folds):
        if len(marked) == 2:
            raise KeyboardInterrupt
        return slide(slider, reader, folds)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Slider, "__call__", killed_in_the_third)
        seizure_jax.evaluate(run, trust=True)
    seizure_jax.evaluate(run, trust=True)
    assert len(marked) == len(dict(marked)) == 4


def test_new_weights_are_marked_again_and_only_they(run, file, marked):
    detector = Detector(run, trust=True)
    before = assert_as_computed(detector, file)
    variables = jax.tree.map(lambda leaf: np.stack([leaf[0], 0.9 * leaf[1]]), detector.trained.variables)
    marked.clear()
    after = assert_as_computed(Detector(run, trained=dataclasses.replace(detector.trained, variables=variables)), file)
    assert marked[0] == ("a.edf", (1,))
    assert not np.allclose(before[:, 1], after[:, 1], rtol=1e-3, atol=0)


@pytest.mark.parametrize("age_s", [0, 60])
def test_a_file_that_changes_is_marked_again_though_it_keeps_its_size_and_date(run, file, age_s, monkeypatch):
    time.sleep(0.02)  # a tick of the file system's clock
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + age_s)
    detector, stat = Detector(run, trust=True), file.stat()
    before = assert_as_computed(detector, file)
    write_edf(file, noise(ELECTRODES, 20, seed=1))
    os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert file.stat().st_size == stat.st_size
    assert not np.array_equal(before, assert_as_computed(detector, file))


def test_a_copy_is_not_marked_again_but_another_unit_channels_or_stride_is(run, file, marked, tmp_path):
    def is_marked(path=file, unit="", channels=()):
        marked.clear()
        Detector(run, channels, trust=True).assess_cached(path, unit, [0])
        return bool(marked)

    assert is_marked()
    assert not is_marked(shutil.copy(file, tmp_path / "b.edf"))
    assert is_marked(unit="mV")
    assert is_marked(channels=Detector(run, trust=True).trained.signal.channels[::-1])
    set_keys(run, "detect", stride_seconds=1)
    assert is_marked()


def test_a_damaged_piece_is_computed_again(run, file, marked):
    detector = Detector(run, trust=True)
    expected = assert_as_computed(detector, file)
    piece, other = pieces()
    whole = piece.read_bytes()
    for damaged in (b"", whole[:-9], whole[:200] + bytes([whole[200] ^ 1]) + whole[201:], other.read_bytes()):
        piece.write_bytes(damaged)
        marked.clear()
        for _ in range(2):
            found = detector.assess_cached(file, "", [0, 1]).probabilities
            np.testing.assert_allclose(found.probability, expected, rtol=1e-5)
        assert [len(folds) for _, folds in marked] == [1]


def test_a_cache_that_cannot_be_written_gives_one_warning_and_the_same_scores(run, caplog):
    write(cache_dir() / "probabilities", "a file, where a folder should be")
    without = seizure_jax.evaluate(run, trust=True)
    assert caplog.text.count("Could not write to") == 1
    (cache_dir() / "probabilities").unlink()
    cached = seizure_jax.evaluate(run, trust=True)
    assert (cached["ovlp"], cached["mean"]["threshold"]) == (
        without["ovlp"],
        pytest.approx(without["mean"]["threshold"], abs=1e-4),
    )


def test_the_warnings_about_a_signal_are_cached_with_it(run, file, marked, tmp_path):
    signals = noise(ELECTRODES, 20)
    signals[0].values[:2000] = 0
    write_edf(file, signals)
    options = {"on": f"recordings:{file.parent}", "unannotated": "background", "trust": True}
    first, second = seizure_jax.evaluate(run, **options), seizure_jax.evaluate(run, **options)
    assert (first, len(marked)) == (second, 1)
    (detection,) = seizure_jax.detect(run, file, out=tmp_path / "out", trust=True)
    assert second["doubts"] == {"a": list(detection.warnings)} and "flat" in detection.warnings[0]


def test_editing_a_users_network_or_what_it_imports_changes_the_key(tmp_path):
    def digest(version, network="", constants="GAIN = 1", unrelated=""):
        folder = tmp_path / version
        write(folder / "net.py", f"import numpy\nfrom lab_constants import GAIN\nclass Net: ...\n{network}")
        write(folder / "lab_constants.py", constants)
        write(folder / "plots.py", unrelated)
        try:
            return code_digest(resolve(f"{folder}/net.py:Net"))
        finally:
            del sys.modules["lab_constants"]

    assert digest("first") == digest("moved", unrelated="x = 1")
    assert len({digest("same"), digest("edited", network="x = 1"), digest("helper", constants="GAIN = 2")}) == 3


def test_a_network_with_no_source_of_its_own_has_no_key():
    class Local: ...

    assert code_digest(Local) is code_digest(type("FromANotebook", (), {"__module__": "a_cell"})) is None

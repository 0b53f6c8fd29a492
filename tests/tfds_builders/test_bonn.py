"""Bonn's five sets."""

import zipfile

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from tests.support.building import built
from tests.support.recordings import write

SAMPLES = np.random.default_rng(0).integers(-2000, 2000, (5, 4097))


def bonn_text(number, line_end="\r\n"):
    return "".join(f"{value}{line_end}" for value in SAMPLES[number])


def test_the_real_bonn_set(data):
    dataset = built("bonn", data / "bonn", task="states")
    assert np.bincount(dataset.labels).tolist() == [200, 200, 100]
    with zipfile.ZipFile(data / "bonn/S.zip") as archive:
        np.testing.assert_array_equal(dataset.signal_of(499)[:, 0], np.loadtxt(archive.open("S100.txt")))
    for task, count in (("seizure", 100), ("healthy", 300)):
        assert seizure_jax.stats("bonn", data / "bonn", task=task)["seizure_segments"] == count


def test_bonn_in_zips_and_folders_however_saved(tmp_path):
    source = tmp_path / "source"
    write(source / "Bonn/A/Z001.txt", bonn_text(0), "utf-16")
    write(source / "Bonn/B/B001.txt", "EEG sample\n\n" + bonn_text(1, "\r"), "utf-8-sig")
    write(source / "Bonn/C/N001.TXT", bonn_text(2, ",0;\n"))
    write(source / "Bonn/C/._N001.TXT", "\x00\x05")
    with zipfile.ZipFile(source / "rest.ZIP", "w") as archive:
        archive.writestr("F/F001.txt", bonn_text(3))
        archive.writestr(f"{tmp_path}/S001.txt", bonn_text(4))
        archive.writestr("../S002.txt", bonn_text(0))
        archive.writestr("__MACOSX/F/._F001.txt", "\x00")
    dataset = built("bonn", source, task="states")
    np.testing.assert_array_equal(dataset.gather(np.arange(5), 4097)[..., 0], SAMPLES)
    assert dataset.labels.tolist() == [0, 0, 1, 1, 2]
    assert list(tmp_path.iterdir()) == [source], "a zip is never unpacked"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bonn_text(0)[:5000], r"S001\.txt holds \d+ samples; a Bonn file has 4097"),
        ("1\n2\nnan\n" + "3\n" * 4094, r"S001\.txt, line 3: expected a number"),
        (None, r"no files of set S \(E\).*upf\.edu"),
    ],
    ids=["short", "nan", "absent"],
)
def test_bonn_faults(tmp_path, text, message):
    for letter in "ZONF":
        write(tmp_path / f"{letter}001.txt", bonn_text(0))
    if text:
        write(tmp_path / "S001.txt", text)
    with pytest.raises(UserError, match=message):
        built("bonn", tmp_path)

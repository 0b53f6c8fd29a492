import csv
import datetime
import shutil

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from tests.support.recordings import Signal, edf_bytes, noise, summary, write, write_edf


@pytest.fixture(scope="module")
def whole_corpus(data, tmp_path_factory):
    """The real summaries, beside sparse files with the real headers' times and channels."""
    folder = tmp_path_factory.mktemp("chbmit") / "1.0.0"
    shutil.copytree(data / "chbmit_metadata", folder, copy_function=shutil.copyfile)
    with (folder / "records.csv").open() as table:
        for row in csv.DictReader(table):
            signals = [Signal(label, np.zeros(256)) for label in row["channels"].split("|")]
            start, seconds = datetime.datetime.fromisoformat(row["start"]), int(row["duration_s"])
            content = edf_bytes(signals, records=seconds, date=f"{start:%d.%m.%y}", time=f"{start:%H.%M.%S}")
            with (folder / row["record"]).open("wb") as file:
                file.write(content)
                file.truncate(len(content) + (seconds - 1) * 512 * len(signals))
    return folder


def test_the_published_counts(whole_corpus):
    stats = seizure_jax.stats("chbmit", whole_corpus)
    assert (stats["recordings"], stats["seizures"], stats["recordings_with_seizures"]) == (686, 198, 141)
    assert (stats["seizure_segments"], stats["patients"]) == (665, 23)
    assert (round(stats["hours"], 1), round(stats["mean_seizure_seconds"], 2)) == (982.9, 16.99)
    assert [skipped["recording"] for skipped in stats["skipped"]] == ["chb12_27", "chb12_28", "chb12_29"]
    assert seizure_jax.stats("chbmit", whole_corpus, segment_seconds=60)["seizure_segments"] == 358


def test_the_counts_under_the_stated_rule(whole_corpus):
    stats = seizure_jax.stats("chbmit", whole_corpus, labelling="exact")
    assert (stats["segments"], stats["seizure_segments"]) == (153_067, 651)


def test_the_clips(data):
    stats = seizure_jax.stats("chbmit", data / "chbmit_clips", segment_seconds=4)
    assert stats["segments_by_class"] == {"background": 586, "seizure": 931}
    assert (stats["patients"], len(stats["skipped"])) == (22, 6)


def test_recordings_left_out_are_counted_and_named(tmp_path, cli):
    listed = {"chb01_01.edf": [(4, 8)], "chb01_02.edf": [], "chb01_03.edf": [], "chb01_04.edf": [], "chb01_05.edf": []}
    write(tmp_path / "chb01/chb01-summary.txt", summary(listed))
    for number, label, seconds in ((1, "FP1-F7", 20), (2, "CZ-PZ", 20), (3, "FP1-F7", 2), (6, "FP1-F7", 20)):
        write_edf(tmp_path / f"chb01/chb01_0{number}.edf", noise([label], seconds))
    write(tmp_path / "chb01/chb01_04.edf", "<html>")
    code, out, messages = cli("stats", "chbmit", "--source", tmp_path, "--segment-seconds=4", "--channels=FP1-F7")
    assert code == 0
    assert "Left out 5 recordings" in messages
    reasons = ("has no FP1-F7", "shorter than one segment", "web page", "line 15 lists it", "does not list it")
    for number, reason in enumerate(reasons, start=2):
        assert any(f"chb01_0{number}:" in line and reason in line for line in messages.splitlines())
    assert "3 background, 2 seizure" in out


def test_the_files_that_a_partial_download_lacks_take_one_line(tmp_path, cli):
    write(tmp_path / "chb01/chb01-summary.txt", summary({f"chb01_0{number}.edf": [(4, 8)] for number in range(1, 8)}))
    write_edf(tmp_path / "chb01/chb01_01.edf", noise(["FP1-F7"], 20))
    code, _, messages = cli("stats", "chbmit", "--source", tmp_path, "--segment-seconds=4", "--channels=FP1-F7")
    assert code == 0
    assert "6 recordings have labels, but their files are absent: chb01_02" in messages
    assert "Left out" not in messages


def test_a_missing_summary_is_never_no_seizures(tmp_path):
    write_edf(tmp_path / "chb01/chb01_01.edf", noise(["FP1-F7"], 30))
    with pytest.raises(UserError, match=r"chb01 has EDF files but no chb01-summary\.txt"):
        seizure_jax.stats("chbmit", tmp_path)


def test_a_labelling_that_calls_background_seizure_is_named_and_is_not_our_own_models(tmp_path, caplog):
    write(tmp_path / "chb01/chb01-summary.txt", summary({"chb01_01.edf": [(8, 14)]}))
    write_edf(tmp_path / "chb01/chb01_01.edf", noise(["FP1-F7"], 40))
    keys = {"data.source": tmp_path, "data.channels": "FP1-F7", "data.segment_seconds": 4}
    for name, starts_s in (("best", [8, 12]), ("adindrnn", [4, 8, 12])):
        dataset = Dataset(seizure_jax.build(seizure_jax.load_config(name, keys)))
        assert [segment.start_s for segment in dataset.segments if segment.label] == starts_s
        assert ("1 of the 3 seizure segments hold no seizure" in caplog.text) == (name == "adindrnn")

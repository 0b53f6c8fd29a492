"""Odd headers are read, and damaged ones are refused with their cause."""

import datetime
import tracemalloc

import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.eeg.events import Annotation, Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.edf import EdfFile
from tests.support.recordings import Signal, edf_bytes, read_all, sine, write_edf

SIGNALS = [Signal("FP1-F7", sine(5, 8))]


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({}, "2001-02-03 04:05:06"),
        ({"time": "24.05.06"}, "2001-02-04 00:05:06"),
        ({"time": "04.05.60"}, "2001-02-03 04:06:00"),
        ({"date": "03:02:85", "time": "04:05:06"}, "1985-02-03 04:05:06"),
        ({"date": "03.02.yy", "recording": "Startdate 03-FEB-2090 X X X"}, "2090-02-03 04:05:06"),
        ({"patient": "X F 01-JAN-1990 Doe=Jane weight=60=kg"}, "2001-02-03 04:05:06"),
        ({"patient": b"M\xfcller"}, "2001-02-03 04:05:06"),
        ({"date": "00.00.00"}, None),
        ({"records": -1}, "2001-02-03 04:05:06"),
        ({"duration": "1,0"}, "2001-02-03 04:05:06"),
    ],
)
def test_odd_headers_are_read_whole(tmp_path, fields, start):
    file = EdfFile(write_edf(tmp_path / "a.edf", SIGNALS, **fields))
    assert file.header.start == (start and datetime.datetime.fromisoformat(start))
    assert file.header.warning is None
    np.testing.assert_allclose(read_all(file.path, ["FP1-F7"])[:, 0], SIGNALS[0].values, atol=0.05)


def test_a_few_trailing_bytes_do_no_harm(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes(SIGNALS) + b"\x00" * 100)
    assert EdfFile(tmp_path / "a.edf").duration_s == 8


def test_a_truncated_file_is_reported_and_labels_past_its_end_are_refused(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes(SIGNALS)[:-2000])
    file = EdfFile(tmp_path / "a.edf")
    assert file.duration_s == 4
    assert "a.edf is cut short: the header claims 8 records and it holds 4" in file.header.warning
    with pytest.raises(UserError, match=r"labels, line 3: .* lies past the end of .*a\.edf, which holds 4 s"):
        Recording.from_edf(file, Annotation((Event(3, 7, origin="labels, line 3"),), "labels"), "a", "")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<!DOCTYPE html><html>" + b" " * 300, "web page"),
        (b"PK\x03\x04" + b"x" * 300, "archive"),
        (b"version https://git-lfs.github.com/spec/v1", "pointer"),
        (edf_bytes(SIGNALS)[:300], "cut short"),
        (edf_bytes(SIGNALS, count=9999), "limits of 1 to 4096"),
        (edf_bytes(SIGNALS, count=4000), "cut short"),
        (edf_bytes(SIGNALS, records=99999999), "claims 99999999 records"),
        (edf_bytes(SIGNALS, records="many"), "number of records"),
        (edf_bytes(SIGNALS, duration=0), "no rate"),
        (edf_bytes(SIGNALS, duration=9999999), "limit of 366 days"),
        (edf_bytes(SIGNALS, header_bytes=1024), "does not fit"),
        (edf_bytes(SIGNALS).replace(b"256     ", b"99999999"), "no rate"),
        (edf_bytes(SIGNALS).replace(b"-1000   ", b"1000    "), "no valid scale"),
        (edf_bytes(SIGNALS).replace(b"-1000   ", b"nan     "), "no valid scale"),
        (edf_bytes(SIGNALS, kind="EDF+D"), "no annotation signal"),
        (edf_bytes(SIGNALS, onsets=[0, 1, 2, 1, 4, 5, 6, 7]), "record 4 starts at 1 s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named_with_no_large_allocation(tmp_path, content, cause):
    (tmp_path / "bad.edf").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=rf"bad\.edf.*{cause}"):
            read_all(tmp_path / "bad.edf", ["FP1-F7"])
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()

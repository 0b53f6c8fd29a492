"""Interictal, preictal and ictal time."""

import csv
import datetime
from pathlib import Path

import pytest

from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.chbmit import read_summary
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.edf import Span
from seizure_jax.eeg.states import cut_states, state_spans

DAY = datetime.datetime(2000, 1, 1)


def recording(spans, seizures, name="a", start=DAY):
    return Recording(name, "p", Path(name), tuple(Span(*s) for s in spans), tuple(Event(*s) for s in seizures), start)


def test_states_of_chb01_worked_out_by_hand(data):
    with (data / "chbmit_metadata/records.csv").open() as file:
        rows = {Path(row["record"]).name: row for row in csv.DictReader(file)}
    recordings = [
        recording(
            [(0, float(rows[name]["duration_s"]))],
            [(event.start_s, event.stop_s) for event in annotation.events],
            name[6:8],
            datetime.datetime.fromisoformat(rows[name]["start"]),
        )
        for name, annotation in read_summary(data / "chbmit_metadata/chb01/chb01-summary.txt")
    ]
    spans = sorted((s.recording.name, s.start_s, s.stop_s, s.state, s.seizure) for s in state_spans(recordings[::-1]))
    # File 03 starts at 13:43:04, with a seizure at 2996-3036 s. File 04 starts 3608 s later, with one at 1467-1494 s,
    # and 05 another 3607 s later. File 15 starts 3607 s after 14, with a seizure from 1732 s.
    assert [span for span in spans if span[0] in ("03", "04", "05", "14")] == [
        ("03", 0, 2996 - 2400, "interictal", ""),
        ("03", 2996 - 2100, 2996 - 300, "preictal", "03#1"),
        ("03", 3608 + 1467 - 2100, 2996, "preictal", "04#1"),
        ("03", 3036, 3600, "preictal", "04#1"),
        ("04", 0, 1467 - 300, "preictal", "04#1"),
        ("05", 1494 + 3600 - 3607, 3600, "interictal", ""),
        ("14", 0, 3607 + 1732 - 2400, "interictal", ""),
        ("14", 3607 + 1732 - 2100, 3600, "preictal", "15#1"),
    ]


def test_seizures_under_half_an_hour_apart_share_one_preictal_span():
    segments = cut_states(
        [recording([(0, 12000)], [(3000, 3100), (4800, 4900)])], 100, ("interictal", "preictal", "ictal")
    )
    starts = [[s.start_s for s in segments if s.label == label] for label in range(3)]
    assert starts == [[*range(0, 600, 100), *range(8500, 12000, 100)], [*range(900, 2700, 100)], [3000, 4800]]


@pytest.mark.parametrize(("start", "message"), [(None, "b has none"), (DAY, "a and b both start at the same moment")])
def test_states_need_true_start_times(start, message):
    with pytest.raises(UserError, match=message):
        list(state_spans([recording([(0, 10)], []), recording([(0, 10)], [], "b", start)]))

import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.segmentation import cut
from seizure_jax.eeg.signals.edf import Span

DAY = datetime.datetime(2000, 1, 1)


def recording(spans, seizures, name="a", start=DAY):
    return Recording(name, "p", Path(name), tuple(Span(*s) for s in spans), tuple(Event(*s) for s in seizures), start)


@pytest.mark.parametrize(
    ("labelling", "expected"),
    [
        ("exact", [(0, 0), (10, 0), (20, 1), (30, 0), (36, 1)]),
        ("published", [(0, 0), (10, 1), (20, 1), (30, 0)]),
        ("inside", [(0, 0), (10, 0), (20, 1), (30, 0)]),
    ],
)
def test_by_hand(labelling, expected):
    segments = cut(recording([(0, 46)], [(20, 30), (43, 45)]), 10, labelling)
    assert [(segment.start_s, segment.label) for segment in segments] == expected


def test_inside_strides_a_third_of_the_length_in_seizures():
    assert [s.start_s for s in cut(recording([(0, 100)], [(5, 61)]), 30, "inside") if s.label] == [5, 15, 25]


@given(
    st.lists(st.integers(0, 200), unique=True, min_size=2, max_size=6).map(sorted),
    st.lists(st.integers(0, 200), unique=True, max_size=8).map(sorted),
    st.integers(1, 40),
    st.sampled_from(["exact", "inside"]),
)
def test_against_a_mask_of_seconds(span_edges, seizure_edges, seconds, labelling):
    spans, seizures = (list(zip(edges[::2], edges[1::2], strict=False)) for edges in (span_edges, seizure_edges))
    is_seizure, covered = np.zeros((2, 201), bool)
    for start, stop in seizures:
        is_seizure[start:stop] = True
    for segment in cut(recording(spans, seizures), seconds, labelling):
        assert any(a <= segment.start_s and segment.start_s + seconds <= b + 1e-6 for a, b in spans)
        part = slice(int(segment.start_s + 1e-6), int(np.ceil(segment.start_s + seconds - 1e-6)))
        assert segment.label == is_seizure[part].any()
        assert labelling == "exact" or is_seizure[part].all() == segment.label
        covered[part] = True
    for start, stop in spans:
        if labelling == "exact" and stop - start >= seconds:
            assert covered[start:stop][is_seizure[start:stop]].all()

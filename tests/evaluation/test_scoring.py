import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.eeg.events import Event
from seizure_jax.evaluation.scoring import Counts, Pair, ovlp, score_pairs, szcore, szcore_samples, taes

# Made-up events, with the counts that Temple's nedc_eeg_eval 6.0.0 gives for them.
CASES = json.loads((Path(__file__).parent / "scoring_cases.json").read_text())


def events(pairs):
    return [Event(*pair) for pair in pairs]


def test_all_of_temples_cases():
    assert len(CASES) == 120
    for case in CASES:
        for scorer in (ovlp, taes):
            counts = scorer(events(case["ref"]), events(case["hyp"]))
            assert vars(counts) == pytest.approx(case[scorer.__name__], abs=1e-9), case["name"]


apart = st.lists(st.integers(0, 200), unique=True, max_size=12).map(sorted)
spans = apart.map(lambda edges: [(2 * a, 2 * b) for a, b in zip(edges[::2], edges[1::2], strict=False)])


@given(spans, spans)
def test_properties(reference, hypothesis):
    seconds = [[set(range(*span)) for span in side] for side in (reference, hypothesis)]
    hits, true_alarms = (sum(any(a & b for b in other) for a in one) for one, other in (seconds, seconds[::-1]))
    assert ovlp(events(reference), events(hypothesis)) == Counts(
        hits, len(reference) - hits, len(hypothesis) - true_alarms
    )
    assert taes(events(reference), events(reference)) == Counts(len(reference), 0, 0)
    counts = taes(events(reference), events(hypothesis))
    assert counts == taes(events(reference[::-1]), events(hypothesis[::-1]))
    assert counts.tp <= hits + 1e-9


def test_szcore_by_hand():
    # 25 s early is within tolerance; the two alarms 50 s apart are one; the last seizure is split in two.
    reference, hypothesis = (
        [(100, 140), (1000, 1040), (3000, 3400)],
        [(70, 75), (2000, 2010), (2060, 2070), (3000, 3020)],
    )
    assert szcore(events(reference), events(hypothesis), 3600) == Counts(2, 2, 1)


def test_szcore_cuts_times_to_whole_seconds():
    assert szcore_samples([Event(10.9, 20.9)], [Event(15.2, 30.9)], 100.5) == Counts(5, 5, 10)
    assert szcore([Event(10, 20)], [Event(200.1, 200.9)], 300) == Counts(0, 1, 0), "it holds no whole second"
    assert szcore([Event(10.9, 20.9)], [Event(80.5, 85)], 300) == Counts(0, 1, 1), "the tolerance ends at 80"


def test_what_stands_beside_a_false_alarm_rate():
    always_on = Pair("a", [Event(10, 20)], [Event(0, 43200)], 43200)
    scores = score_pairs([always_on, Pair("b", [Event(10, 20)], [], 43200)])
    assert (scores["ovlp"]["fa_per_24h"], scores["marked_share"]) == (0, 0.5)
    assert scores["fa_per_24h_interval"] == pytest.approx([0, 3.689], rel=1e-3)
    assert scores["intervals_over_subjects"]["sensitivity"] == [0, 1]
    assert scores["szcore_samples_mean_over_subjects"]["precision"] == 10 / 43200
    assert score_pairs([Pair("a", [], [], None)])["fa_per_24h_interval"] is None

"""The review page and the index, from made-up probabilities: what they hold, and what a person can do in them."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.eeg.signals.edf import EdfFile
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.reports.review import excerpts
from seizure_jax.reports.review import recording as review
from seizure_jax.reports.review.index import IndexedRecording, write_index
from seizure_jax.runs.folder import RunFolder
from tests.support.browser import Reviewer, chromium
from tests.support.configs import post_processing_rule
from tests.support.recordings import ELECTRODES, Signal, noise, write_edf
from tests.support.runs import rows

RUN = RunFolder(Path(__file__).parents[2] / "stored/format_1/run")
EVENTS = {(20, 32): 0.7, (60, 66): 0.9, (100, 120): 0.8}
LEFT, RIGHT, END = "\ue012", "\ue014", "\ue010"  # WebDriver's keys


def trace_of(seconds, events):
    probability = np.full(seconds, 0.1)
    for (start, stop), value in events.items():
        probability[start:stop] = value
    return Trace(np.arange(seconds, dtype=float), np.arange(seconds) + 1.0, probability)


def write_page(recording, events=EVENTS, doubts=(), drivers=(), channels=BIPOLAR_17, **spec):
    reader = SignalReader(EdfFile(recording), SignalSpec(channels, 64, **spec))
    trace, marked = trace_of(round(reader.file.duration_s), events), [Event(*times) for times in events]
    page = recording.parents[1] / "out" / f"{recording.stem}.html"
    review.write_review(page, RUN, [0], post_processing_rule(0.5, 1, 1), reader, trace, marked, doubts, drivers)
    return page


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page.read_text())[1])


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def reviewer(browser, tmp_path):
    (tmp_path / "in").mkdir()
    yield Reviewer(browser, tmp_path / "in")
    assert not [entry for entry in browser.get_log("browser") if entry["source"] != "intervention"]


def recording(tmp_path, name, seconds=140):
    return write_edf(tmp_path / f"in/{name}.edf", noise(ELECTRODES, seconds, 64))


def saved_times(path):
    return [(float(row["onset"]), float(row["onset"]) + float(row["duration"])) for row in rows(path, "\t")]


def test_reject_one_move_another_save_and_stats_counts_just_that(reviewer, tmp_path, cli):
    reviewer.open(write_page(recording(tmp_path, "night"), {(20, 32): 0.7, (60, 66): 0.9}))
    reviewer["reject"].click()
    reviewer["save"].click()
    reviewer["unseen-agreed"].click()
    assert not reviewer["save-reviewed"].is_enabled(), "an event is undecided"
    reviewer["to-undecided"].click()
    reviewer.drag(62, 61, y=10)
    reviewer.drag(65, 63)
    assert reviewer.decisions() == ["rejected", "adjusted"]
    reviewer["save"].click()
    assert not reviewer["save-reviewed"].is_enabled(), "most of the recording was not seen"
    reviewer["unseen-agreed"].click()
    saved = reviewer.download("save-reviewed", "night_reviewed.tsv")
    assert saved_times(saved) == [pytest.approx((59, 63), abs=0.03)]

    flags = "--segment-seconds", 10, "--labelling", "exact", "--json"
    counts = json.loads(cli("stats", "recordings", "--source", tmp_path / "in", *flags)[1])
    assert (counts["seizures"], counts["seizure_segments"]) == (1, 2)
    assert counts["mean_seizure_seconds"] == pytest.approx(2, abs=0.03)


def test_a_whole_review_by_keyboard_outlives_the_tab(reviewer, tmp_path):
    page = write_page(recording(tmp_path, "keys"))
    reviewer.open(page)
    reviewer.press("a", "n", "kk.s", END, "ke", "n", "a", "r", "z", "r", END, RIGHT, "i")
    assert reviewer.decisions() == ["accepted", "adjusted", "rejected", "added"]
    assert reviewer.value("!dispatchEvent(new Event('beforeunload', {cancelable: true}))"), "it must ask first"
    reviewer.browser.refresh()
    reviewer.wait_for_page()
    reviewer.press(*[RIGHT] * 14, *[LEFT] * 14)
    reviewer.actions().key_down("\ue009").send_keys("s").key_up("\ue009").perform()
    assert not reviewer["unseen"].is_displayed()
    saved = reviewer.download("save-reviewed", "keys_reviewed.tsv")
    assert saved_times(saved) == [(20, 32), pytest.approx((62.1, 67)), (130, 140)]
    assert {row["reviewed"] for row in rows(saved, "\t")} == {"yes"}


def test_a_draft_opens_on_its_own_page_only(reviewer, tmp_path):
    page, other = (write_page(recording(tmp_path, name)) for name in ("mine", "other"))
    reviewer.open(page)
    reviewer["stop"].clear()
    assert "must start before it ends" in reviewer["message"].text
    reviewer.press("r")
    reviewer["save"].click()
    draft = reviewer.download("save-draft", "mine_draft.json")
    reviewer.value("localStorage.clear()")
    for opened, words, first in ((other, "another recording", "undecided"), (page, "is open", "rejected")):
        reviewer.open(opened)
        reviewer["draft-file"].send_keys(str(draft))
        assert words in reviewer.wait(lambda: reviewer["message"].text)
        assert reviewer.decisions()[0] == first


def test_the_page_shows_the_files_signal_through_scipys_filters(reviewer, tmp_path):
    signals = noise(ELECTRODES, 140)
    signals[0].values += 500
    reviewer.open(write_page(write_edf(tmp_path / "in/filters.edf", signals)))
    expected = signals[0].values - signals[2].values  # FP1-F7
    samples = "[...rowSamples(stretches[0], chains()[0][0], 115, 125, {}).values]".format
    shown, page = reviewer.value(samples("{lowCut: 0, highCut: 0, notch: 0}")), slice(115 * 256, 125 * 256 + 1)
    np.testing.assert_allclose(shown, expected[page] - expected[page].mean(), atol=0.6)
    for b, a in (signal.butter(1, 1, "high", fs=256), signal.butter(2, 70, fs=256), signal.iirnotch(50, 12.5, 256)):
        expected = signal.lfilter(b, a, expected)
    np.testing.assert_allclose(reviewer.value(samples("{lowCut: 1, highCut: 70, notch: 50}")), expected[page], atol=0.8)


def test_names_stay_text_and_the_index_leads_to_the_likeliest_event(reviewer, tmp_path):
    name, doubt = "<img src=x onerror=alert(1)> #&%41'é", "</script><!-- <b>bold</b>"
    odd = write_page(recording(tmp_path, name), doubts=[doubt], drivers=[{}, {doubt: 0.75, "F7-T7": 0.25}, {}])
    plain = write_page(recording(tmp_path, "plain"), {(5, 9): 0.85})
    marked = [
        IndexedRecording.of(page.stem, page, trace_of(140, events), [Event(*times) for times in events], [doubt])
        for page, events in ((plain, {(5, 9): 0.85}), (odd, EVENTS))
    ]
    write_index(tmp_path / "index.html", marked, [("<i>.edf", "<i>.edf is cut short.")])
    reviewer.browser.get((tmp_path / "index.html").as_uri())
    links = reviewer.browser.find_elements("tag name", "a")
    assert [link.text for link in links] == [name, "plain", name, name, name, "plain"]
    assert "<i>.edf is cut short." in reviewer.value("document.body.innerText")
    links[0].click()
    reviewer.wait_for_page()
    assert reviewer["event-title"].text.startswith("Event 2:")
    assert (reviewer.browser.title, reviewer["drivers"].text.split("\n")[:2]) == (f"{name}.edf", [doubt, "75%"])
    assert doubt in reviewer["notices"].text
    assert not reviewer.browser.find_elements("css selector", "img, b")


def test_channels_are_in_chains_and_absent_ones_are_named(tmp_path):
    signals = [*noise([name for name in ELECTRODES if name != "O2"], 10, 64), Signal("ECG", np.zeros(640), 64)]
    page = write_page(write_edf(tmp_path / "in/a.edf", signals), {}, missing_channels="absent")
    longitudinal, *_, models = data_of(page)["montages"]
    assert [[row["name"] for row in chain] for chain in longitudinal["chains"]] == [
        ["FP1-F7", "F7-T7", "T7-P7", "P7-O1"],
        ["FP2-F8", "F8-T8", "T8-P8", "P8-O2"],
        ["FP1-F3", "F3-C3", "C3-P3", "P3-O1"],
        ["FP2-F4", "F4-C4", "C4-P4", "P4-O2"],
        ["FZ-CZ", "CZ-PZ"],
        ["ECG"],
    ]
    assert [row["name"] for chain in models["chains"] for row in chain if not row["terms"]] == ["P8-O2", "P4-O2"]
    assert "No seizure was detected" in page.read_text()


def test_what_does_not_fit_is_left_out_and_said(reviewer, tmp_path, monkeypatch):
    monkeypatch.setattr(excerpts, "MOST_SAMPLES", 128 * 19 * 100)
    monkeypatch.setattr(review, "MOST_EVENTS_LISTED", 5)
    events = {(50 * k + 20, 50 * k + 30): 0.6 + k / 100 for k in range(8)}
    page = write_page(recording(tmp_path, "many", 400), events)
    data = data_of(page)
    assert [(event["number"], event["held"]) for event in data["events"]] == [(4, 0), (5, 0), (6, 0), (7, 1), (8, 1)]
    assert sum(piece["length"] for piece in data["pieces"]) <= 128 * 100
    assert all(words in page.read_text() for words in ("Of 8 events, only the 5", "EEG of 3 events is left out"))

    reviewer.open(page)
    reviewer.press("rnr")
    reviewer["save"].click()
    reviewer["unseen-agreed"].click()
    assert "Nobody has decided 6 events" in reviewer["left-out"].text
    assert not reviewer["save-reviewed"].is_enabled()
    reviewer["left-out-agreed"].click()
    (row,) = rows(reviewer.download("save-reviewed", "many_reviewed.tsv"), "\t")
    assert (row["onset"], row["duration"], row["eventType"]) == ("0.00", "400.00", "bckg")


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 86000), st.sampled_from([2, 40, 400, 86400])), max_size=60), st.integers(1, 99)
)
def test_the_selection_is_bounded_and_starts_with_the_likeliest_event(spans, signals):
    events = [Event(start, min(start + seconds, 86400)) for start, seconds in spans]
    selection = excerpts.select(events, trace_of(86400, {}), 86400, signals)
    assert 0 < len(selection.seconds) * selection.rate_hz * signals <= excerpts.MOST_SAMPLES
    assert selection.seconds <= set(range(86400))
    if events:
        assert {max(0, events[0].start_s - 15), events[0].start_s, events[0].stop_s - 1} <= selection.seconds
    if sum(event.stop_s - event.start_s + 30 for event in events) * 128 * signals <= 1_000_000:
        assert all(selection.share_of(event) == 1 for event in events)

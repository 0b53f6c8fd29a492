"""Whose labels count: never a detector's, never another patient's, and none dropped unseen."""

import datetime
import json
import shutil
import time

import edfio
import mne
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import COLUMNS, REVIEWED_COLUMNS, write_edf_annotations, write_events
from tests.support.building import built
from tests.support.label_folders import BIDS, ONE, catalogue, check, edf, outcome, seizures, text

MARKED = [Event(40, 50)]
NOTHING = ("0.00", "60.00", "bckg", "n/a", "n/a", "n/a", "60.00")


def first_version_edf(path, *notes):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)


def szcore_row(confidence, *more, onset="40.00", duration="10.00", kind="sz"):
    return onset, duration, kind, confidence, "n/a", "n/a", "60.00", *more


OUTPUTS = {
    "events": lambda stem: write_events(stem.with_name("a_events.tsv"), MARKED, 60, None, [1.0], [["FP1-F7"]]),
    "no events": lambda stem: write_events(stem.with_name("a_events.tsv"), [], 60, background_confidence=0.5),
    "edf": lambda stem: write_edf_annotations(stem.with_name("a.annot.edf"), MARKED, datetime.datetime(2020, 2, 1)),
    "saved again": lambda stem: text(stem.with_name("a.csv"), "eventType;onset;duration;confidence", "sz;40;10;0,9871"),
    "0.1 events": lambda stem: text(stem.with_name("a_events.tsv"), COLUMNS, szcore_row("1.0000")),
    "0.1 no events": lambda stem: text(stem.with_name("a_events.tsv"), COLUMNS, NOTHING),
    "0.1 edf": lambda stem: first_version_edf(stem.with_name("a_annotations.edf"), (40, 10, "seizure")),
    "0.1 empty edf": lambda stem: first_version_edf(stem.with_name("a_annotations.edf"), (0, None, "no seizure")),
    "windows": lambda stem: text(stem.with_name("a.csv"), "start_s,stop_s,probability", "0,4,0.01"),
}


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("place", ["a", "marked/a"])
def test_a_detectors_output_copied_alone_is_not_truth(tmp_path, output, place):
    edf(tmp_path / "a.edf", [(10, 20, "seizure")])
    (tmp_path / "marked").mkdir()
    OUTPUTS[output](tmp_path / place)
    check(outcome(tmp_path), ONE)


def test_the_first_versions_empty_output_does_not_label_a_recording(tmp_path):
    edf(tmp_path / "a.edf")
    text(tmp_path / "marked/a_events.tsv", COLUMNS, NOTHING)
    text(tmp_path / "marked/a_probabilities.csv", "start_s,stop_s,probability", "0,4,0.01")
    check(outcome(tmp_path), "nothing says where")


@pytest.mark.parametrize("confidence", ["n/a", "1.00", "0.50", "1"])
def test_an_experts_szcore_file_is_truth_beside_a_tree_of_detections(tmp_path, confidence):
    edf(tmp_path / f"{BIDS}_eeg.edf")
    text(tmp_path / f"{BIDS}_events.tsv", COLUMNS, szcore_row(confidence, onset="10.00", duration="20.00"))
    write_events(tmp_path / f"derivatives/detector/{BIDS}_events.tsv", MARKED, 60, None, [0.9])
    assert seizures(tmp_path) == {"sub-01_task-x_eeg": ONE}
    scores = seizure_jax.score(tmp_path, tmp_path / "derivatives/detector")
    assert (scores["ovlp"]["fn"], scores["ovlp"]["fp"]) == (1, 1)
    assert seizure_jax.score(tmp_path, tmp_path) == scores
    assert scores["reference_warning"] is None
    swapped = seizure_jax.score(tmp_path / "derivatives/detector", tmp_path / "sub-01")
    assert (swapped["ovlp"]["fn"], swapped["ovlp"]["fp"], "not accuracy" in swapped["reference_warning"]) == (
        1,
        1,
        True,
    )


def test_derivatives_and_source_data_yield_to_the_dataset(tmp_path, caplog):
    other = BIDS.replace("01", "02")
    for stem in (BIDS, other, f"derivatives/clean/{BIDS}_desc-clean"):
        edf(tmp_path / f"{stem}_eeg.edf")
    edf(tmp_path / "sourcedata/ann/night.edf", [(10, 20, "seizure")])
    for stem in (BIDS, f"derivatives/clean/{BIDS}_desc-clean", f"derivatives/experts/{other}"):
        text(tmp_path / f"{stem}_events.tsv", ("onset", "duration", "trial_type"), (10, 20, "seizure"))
    text(tmp_path / f"derivatives/theirs/{BIDS}_events.tsv", ("onset", "duration", "trial_type"), (40, 5, "seizure"))
    assert seizures(tmp_path) == {f"{BIDS}_eeg": ONE, f"{other}_eeg": ONE}
    assert "derivatives/theirs" in caplog.text
    scores = seizure_jax.score(tmp_path, tmp_path / "derivatives/theirs")
    assert (scores["recordings"], scores["ovlp"]["fp"], scores["skipped"]) == (2, 1, [])


def test_probabilities_are_no_hypothesis(tmp_path):
    reference = edf(tmp_path / "night.edf", [(10, 20, "seizure")])
    rows = (f"{k},{k + 4},0.01" for k in range(0, 60, 4))
    hypothesis = text(tmp_path / "out/night_probabilities.csv", "start_s,stop_s,probability", *rows)
    for path in (hypothesis, hypothesis.parent):
        with pytest.raises(UserError, match=r"night_probabilities\.csv.*not events"):
            seizure_jax.score(reference, path)


@pytest.mark.parametrize("name", ["a_reviewed.tsv", "tuesday/a_reviewed (1).tsv", "tuesday/a_events.tsv"])
def test_a_review_outranks_all_else(tmp_path, name, caplog):
    edf(tmp_path / "p1/a.edf", [(1, 5, "seizure")])
    write_events(tmp_path / "tuesday/a_events.tsv", MARKED, 60, None, [0.9])
    text(tmp_path / "tuesday/a_probabilities.csv", "start_s,stop_s,probability", "0,4,0.01")
    text(tmp_path / name, REVIEWED_COLUMNS, szcore_row("n/a", "yes", onset="10.00", duration="20.00"))
    assert seizures(tmp_path) == {"a": ONE}
    assert "is used in place of" in caplog.text
    edf(tmp_path / "p1/a.edf", seconds=90)
    with pytest.raises(UserError, match="may be of another recording"):
        seizures(tmp_path)


@pytest.mark.parametrize(
    ("began", "expected"),
    [("2/1/2020 9:00", ONE), ("2020-02-01 22:00:45", "another start"), ("2021-02-01 09:00:45", "another start")],
)
def test_a_review_is_held_against_its_recordings_start(tmp_path, began, expected):
    edf(tmp_path / "a.edf", time="09.00.45")
    text(tmp_path / "a_reviewed (1).tsv", REVIEWED_COLUMNS, (10, 20, "sz", "n/a", "n/a", began, 60, "yes"))
    check(outcome(tmp_path), expected)


@pytest.mark.parametrize(
    ("name", "content", "moves"),
    [
        ("s.csv", "file,start,end\npb/night.edf,10,30", False),
        ("s.csv", "file,start,end\nalice\\night.edf,10,30", False),
        ("s.csv", "patient,file,start,end\npb,night.edf,10,30", False),
        ("s.csv", "folder,file,start,end\nalice,night.edf,10,30", False),
        ("s.csv", "patient,file,start,end\nalice,night.edf,10,30\npa,day.edf,,", False),
        ("pb/s.csv", "file,start,end\nnight.edf,10,30", False),
        ("alice/night_events.tsv", "onset\tduration\n10\t20", False),
        ("s.csv", "patient,file,start,end\nAlice,night.edf,10,30", True),
        ("s.csv", "file,start,end\nD:\\ward 3\\pa\\night.edf,10,30", True),
        ("from the ward/s.csv", "file,start,end\nnight.edf,10,30", True),
        ("labels/night_events.tsv", "onset\tduration\n10\t20", True),
        ("expert 1/night_events.tsv", "onset\tduration\n10\t20", True),
    ],
)
def test_annotations_never_move_to_another_patients_file(tmp_path, name, content, moves, caplog):
    edf(tmp_path / "pa/night.edf")
    text(tmp_path / name, content)
    if moves:
        assert seizures(tmp_path) == {"night": ONE}
        assert ("in another folder" in caplog.text) == name.startswith("from the ward")
    else:
        with pytest.raises(UserError, match=r"absent: no recording is called .*night\. pa/night lies in another"):
            seizures(tmp_path, unannotated="background")


def test_a_list_may_give_the_one_folder_that_its_files_came_from(tmp_path):
    edf(tmp_path / "pa/night.edf")
    edf(tmp_path / "pb/day.edf")
    text(tmp_path / "s.csv", "file,start,end", "/mnt/emu/night.edf,10,30", "/mnt/emu/day.edf,,")
    assert seizures(tmp_path) == {"pa/night": ONE, "pb/day": []}
    text(tmp_path / "s.csv", "file,start,end", "pc/night.edf,10,30", "pc/day.edf,,")
    with pytest.raises(UserError, match="absent"):
        seizures(tmp_path)


def test_names_that_only_look_alike_stay_apart(tmp_path):
    for name, start_s in {"a": 1, "a_raw": 2, "a_seizure": 3, "a_a1": 4, "a (1)": 5}.items():
        text(tmp_path / f"{name}_events.tsv", ("onset", "duration"), (start_s, 10))
    assert seizure_jax.score(tmp_path, tmp_path)["ovlp"]["tp"] == 5
    for name in ("a", "a_raw"):
        edf(tmp_path / f"{name}.edf")
    assert seizures(tmp_path) == {"a": [(1, 11)], "a_raw": [(2, 12)]}


def test_a_blank_patient_cell_splits_nobody(tmp_path):
    for name in ("x/a", "x/b", "y/d"):
        edf(tmp_path / f"{name}.edf")
    edf(tmp_path / "x/c.edf", [(10, 20, "seizure")])
    sheet = text(tmp_path / "s.csv", "patient,file,start,end", "P7,a,10,20", ",a,40,50", ",b,,", ",d,,")
    found = {r.name: (r.patient, len(r.seizures)) for r in catalogue(tmp_path).usable}
    assert found == {"x/a": ("p7", 2), "x/b": ("p7", 0), "x/c": ("p7", 1), "y/d": ("y", 0)}
    assert seizure_jax.score(tmp_path, sheet)["subjects"] == 2


def test_an_unfetched_link_and_a_damaged_file_are_named(tmp_path):
    text(tmp_path / "a_events.tsv", ("onset", "duration", "eventType"), (10, 20, "sz"))
    (tmp_path / "a.edf").symlink_to("../.git/annex/objects/absent.edf")
    check(outcome(tmp_path), "git-annex link")
    (tmp_path / "a.edf").unlink()
    text(tmp_path / "a.vhdr", "Brain Vision Data Exchange Header File Version 1.0", *["; a stub"] * 40)
    check(outcome(tmp_path), "a.vhdr is damaged")


def test_other_formats_are_built_with_their_notes(tmp_path):
    signal_uv = np.random.default_rng(0).normal(0, 20, (2, 60 * 64))
    raw = mne.io.RawArray(signal_uv * 1e-6, mne.create_info(["Fp1", "F7"], 64, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([10, 30], [0, 0], ["sz onset", "sz offset"]))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    mne.export.export_raw(tmp_path / "b.vhdr", raw, verbose="error")
    assert seizures(tmp_path) == {"a_raw": ONE, "b": ONE}
    assert seizure_jax.labels("recordings", tmp_path)["unused_files"] == []
    dataset = built("recordings", tmp_path, channels="FP1-F7,F7-T7", rate_hz=64, missing_channels="absent")
    for index in (0, 15):
        np.testing.assert_allclose(dataset.signal_of(index)[:, 0], (signal_uv[0] - signal_uv[1])[:256], atol=1e-3)
        assert np.isnan(dataset.signal_of(index)[:, 1]).all()
    assert dataset.typical_uv == pytest.approx(20 * 2**0.5, rel=0.05)


@pytest.fixture
def mixed(tmp_path):
    for name in "ab":
        edf(tmp_path / f"{name}.edf")
    edf(tmp_path / "c.edf", [(10, 20, "seizure"), (40, 0, "Jane wakes")])
    rows = "a,10,30,sz,AB", "a,40,45,blink,AB", "b,10,30,Trawiad,CD", "b,40,50,Q7,CD"
    text(tmp_path / "s.csv", "file,start,end,type,reader", *rows)
    text(tmp_path / "diary.txt", "Slept well.")
    return tmp_path


def test_labels_lists_everything(mixed, cli):
    code, out, _ = cli("labels", "recordings", "--source", mixed, "--json")
    found = json.loads(out)
    assert {each["label"]: (each["count"], each["read_as"]) for each in found["labels"]} == {
        **dict.fromkeys(["sz", "seizure"], (1, "seizure")),
        **dict.fromkeys(["Trawiad", "Q7", "Jane wakes"], (1, "unknown")),
        "blink": (1, "not a seizure"),
    }
    assert [each["column"] for each in found["unused_columns"]] == ["reader"]
    assert [each["file"] for each in found["unused_files"]] == [str(mixed / "diary.txt")]
    assert (code, found["seizures"], [each["recording"] for each in found["skipped"]]) == (0, 2, ["b"])
    _, out, _ = cli("labels", "recordings", "--source", mixed)
    assert all(word in out for word in ("'Trawiad'", "'reader'", "diary.txt", "Recordings left out"))


def test_stats_sums_it_up_without_quoting_notes(mixed, cli):
    command = ("stats", "recordings", "--source", mixed, "--channels=FP1-F7", "--json")
    _, out, messages = cli(*command)
    assert all(word in messages for word in ("'Trawiad'", "c.edf", "diary.txt", "reader"))
    assert (json.loads(out)["seizures"], "Jane" in out + messages) == (2, False)
    _, out, _ = cli(*command, "--seizure-labels", "trawiad", "--ignore-labels", "Q*,wakes")
    assert [json.loads(out)[key] for key in ("seizures", "skipped", "unknown_labels")] == [3, [], []]


def test_score_leaves_out_a_doubt_by_name(mixed, cli):
    marked = text(mixed.with_name(f"{mixed.name}_marked.csv"), "file,start,end", "a,10,30", "b,10,30", "c,10,30")
    command = ("score", "--reference", mixed, "--hypothesis", marked, "--json")
    _, out, messages = cli(*command)
    assert (json.loads(out)["ovlp"]["tp"], [each["recording"] for each in json.loads(out)["skipped"]]) == (2, ["b"])
    assert "b: " in messages
    assert json.loads(cli(*command, "--seizure-labels=trawiad", "--ignore-labels=q7")[1])["ovlp"]["tp"] == 3


def test_score_knows_that_chb21_is_chb01(tmp_path):
    sheet = text(tmp_path / "s.csv", "file,start,end", "chb01_03,10,30", "chb21_19,10,30", "chb02_16,10,30")
    assert seizure_jax.score(sheet, sheet)["subjects"] == 2


@pytest.mark.slow
def test_time_grows_linearly_with_recordings_of_one_name(tmp_path):
    def seconds(count):
        root, first = tmp_path / str(count), edf(tmp_path / "night.edf", seconds=8)
        for k in range(count):
            (root / f"p{k}").mkdir(parents=True)
            shutil.copyfile(first, root / f"p{k}/night.edf")
        sheet = text(root / "s.csv", "patient,file,start,end", *(f"p{k},night.edf,1,5" for k in range(count)))
        started = time.process_time()
        assert len(catalogue(root).usable) == seizure_jax.score(root, sheet)["ovlp"]["tp"] == count
        return time.process_time() - started

    assert seconds(1600) < 2 * 8 * seconds(200)


@pytest.mark.parametrize("ending", ["txt", "csv"])
@pytest.mark.parametrize(
    ("onset_s", "saved", "expected"),
    [(30, "the Raw's", [(30, 50)]), (10, "new", [(10, 30)]), (5, "the Raw's", "may count from before that or after")],
)
def test_mnes_onsets_for_a_cropped_recording_with_no_date(tmp_path, ending, onset_s, saved, expected):
    raw = mne.io.RawArray(np.zeros((1, 8 * 90)), mne.create_info(["FP1-F7"], 8, "eeg"), verbose="error").crop(30)
    marks = mne.Annotations(onset_s, 20, "seizure")
    raw.save(tmp_path / "a.fif", verbose="error")
    (marks if saved == "new" else raw.set_annotations(marks).annotations).save(tmp_path / f"a_annotations.{ending}")
    check(outcome(tmp_path), expected)


@pytest.mark.parametrize(("end", "is_whole"), [(60, True), (50, False)])
def test_an_unlabelled_row_that_spans_its_recording_draws_a_warning(tmp_path, caplog, end, is_whole):
    edf(tmp_path / "a.edf")
    text(tmp_path / "recordings.csv", "file,start,end", f"a.edf,0,{end}")
    assert seizures(tmp_path) == {"a": [(0, end)]}
    assert ("recordings.csv, line 2 has no label and spans its whole recording" in caplog.text) == is_whole

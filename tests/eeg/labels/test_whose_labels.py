"""Labels reach their own recording, a seizure that is lost leaves no background, and other files stop nothing."""

import re

import pytest

from tests.support.label_folders import BIDS, ONE, catalogue, check, edf, outcome, seizures, text
from tests.support.recordings import summary, write

EVENTS = ("onset", "duration", "trial_type")
SEIZURE = EVENTS, (10, 20, "sz")
IN_BIDS = "sub-01_task-x_eeg"
SZ = (10, 0, "sz onset"), (30, 0, "sz offset")


def unfetched(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to("../.git/annex/objects/absent")


def marked(folder, marks, form):
    edf(folder / "a.edf", marks if form == "notes" else None, seconds=120)
    if form == "events":
        text(folder / "a_events.tsv", EVENTS, *marks)
    return outcome(folder)


@pytest.mark.parametrize(
    ("recordings", "labels", "warns"),
    [
        ("p1", "p1", False),
        ("edf_files", "tsv_files", False),
        ("EDF Dateien", "TSV Dateien", False),
        ("ann_edf", "ann_tsv", False),
        ("p1", "p1_labels", False),
        ("p1", "from_the_ward", True),
        ("ann", "Dr Rao", True),
        ("p1", "maria", True),
        ("p1", "inbox/2024-03", True),
        ("p1", "patient_01", True),
        ("ann", "batch2", True),
    ],
)
def test_a_sidecar_in_a_folder_that_is_no_other_patients(tmp_path, caplog, recordings, labels, warns):
    edf(tmp_path / recordings / "n1.edf")
    text(tmp_path / labels / "n1_events.tsv", *SEIZURE)
    assert seizures(tmp_path) == {"n1": ONE}
    assert ("in another folder" in caplog.text) == warns


@pytest.mark.parametrize(
    ("own", "other"),
    [("p1", "p2"), ("p1", "patient_2"), ("p1", "p2_labels"), ("ann_edf", "bob_tsv"), ("AB1234", "CDE567")],
)
@pytest.mark.parametrize("form", ["sidecar", "list"])
def test_labels_in_what_may_be_another_patients_folder(tmp_path, own, other, form):
    edf(tmp_path / own / "a.edf")
    if form == "sidecar":
        text(tmp_path / other / "a_events.tsv", *SEIZURE)
    else:
        text(tmp_path / "s.csv", "file,start,end", f"/mnt/nas/{other}/a.edf,10,30")
    edf(tmp_path / own / "b.edf", [(10, 20, "seizure")])
    assert seizures(tmp_path, unannotated="background") == {"b": ONE}


@pytest.mark.parametrize(
    "rows",
    [
        "file,start,end\n/mnt/nas/export/n1.edf,10,30\n/mnt/nas/export/n2.edf,40,50",
        "file,start,end\nC:\\Users\\kim\\Desktop\\n1.edf,10,30\n\\\\server\\share\\EEG\\n2.edf,40,50",
        "folder,file,start,end\nbatch1,n1.edf,10,30\nbatch2,n2.edf,40,50",
        "file,start,end\n2023/n1.edf,10,30\ndisk 2/n2.edf,40,50",
    ],
)
@pytest.mark.parametrize("homes", [("p1", "p1"), ("p1", "p2"), ("ann", "bob")])
def test_a_list_whose_folders_are_not_here(tmp_path, rows, homes):
    for home, name in zip(homes, ("n1", "n2"), strict=True):
        edf(tmp_path / home / f"{name}.edf")
    text(tmp_path / "seizures.csv", rows)
    assert list(seizures(tmp_path).values()) == [ONE, [(40, 50)]]


def test_where_a_list_repeats_a_name_only_the_folder_tells(tmp_path):
    edf(tmp_path / "p1/night.edf")
    text(tmp_path / "s.csv", "file,start,end", "p1/night.edf,10,30", "maria/night.edf,40,50")
    assert seizures(tmp_path) == {"night": ONE}


@pytest.mark.parametrize("own_row", ["10,30", ","])
@pytest.mark.parametrize(
    "name",
    ["nigth1", "nght1", "night_1", "night01", "night11", "night1.efd", "night1 final", "anna/Night 1.edf"],
)
def test_a_misspelt_name_leaves_no_background(tmp_path, name, own_row):
    for each in ("anna/night1", "anna/night2", "bob/day1"):
        edf(tmp_path / f"{each}.edf")
    text(tmp_path / "s.csv", "file,start,end", f"night1,{own_row}", f"{name},40,50", "night2,,", "day1,10,30")
    assert seizures(tmp_path) == {"anna/night2": [], "bob/day1": ONE}
    reasons = {each.recording: each.reason for each in catalogue(tmp_path).skipped}
    assert "s.csv, line 3 has seizures of" in reasons["anna/night1"]


@pytest.mark.parametrize(
    ("present", "absent", "is_kept"),
    [
        ("rec1", "rec12", True),
        ("anna", "anna_2", True),
        ("rec1", "rec", False),
        ("rec_1043", "rec_143", False),
        ("rec1", "rec1 (2)", False),
    ],
)
def test_another_number_is_another_file_of_a_partial_copy(tmp_path, present, absent, is_kept, caplog):
    for name in (present, "other"):
        edf(tmp_path / f"{name}.edf")
    text(tmp_path / "s.csv", "file,start,end", f"{present},10,30", f"{absent},40,50", "other,10,30")
    assert seizures(tmp_path) == {"other": ONE} | ({present: ONE} if is_kept else {})
    assert f"may be a misspelling of {present}" in caplog.text


def test_the_advice_for_a_recording_without_labels_can_be_followed(tmp_path, cli):
    edf(tmp_path / "a.edf")
    edf(tmp_path / "b.edf", [(10, 20, "seizure")])
    flag = re.search(r"--config\S+\w", cli("labels", "recordings", "--source", tmp_path)[1])[0]
    assert "in 2 labelled recordings" in cli("labels", "recordings", "--source", tmp_path, flag)[1]


def test_plain_names_of_seizure_lists(tmp_path):
    for recording, name in (("a", "spike_wave_seizures"), ("b", "additional")):
        edf(tmp_path / f"{recording}.edf")
        text(tmp_path / f"{name}.csv", "file,start,end", f"{recording},10,30")
    assert seizures(tmp_path) == {"a": ONE, "b": ONE}


def test_a_misspelt_folder_or_sidecar_leaves_no_background(tmp_path):
    for each in ("alice/night", "bob/night", "carl/morning"):
        edf(tmp_path / f"{each}.edf")
    text(tmp_path / "s.csv", "file,start,end", "alice/night,,", "bob/night,10,30", "morning,,")
    text(tmp_path / "carl/mornign_events.tsv", *SEIZURE)
    assert seizures(tmp_path) == {"alice/night": [], "bob/night": ONE}
    edf(tmp_path / "alice/day.edf")
    text(tmp_path / "s.csv", "file,start,end", "alice/day,,", "alcie/day,10,30", "bob/night,10,30")
    assert seizures(tmp_path) == {"bob/night": ONE}


@pytest.mark.parametrize(
    ("present", "absent"),
    [
        ("night1", "night2"),
        ("night9", "night10"),
        ("rec_012", "rec_021"),
        ("a", "b"),
        ("pa_night1", "pb_night1"),
        ("alice", "bob"),
        ("p1/night", "p2/night"),
        ("pn10-1", "pn10-10"),
        ("chb02_11", "chb02_16+"),
    ],
)
def test_a_file_that_is_plainly_absent_puts_no_other_in_doubt(tmp_path, present, absent):
    edf(tmp_path / f"{present}.edf")
    text(tmp_path / "s.csv", "file,start,end", f"{present}.edf,10,30", f"{absent}.edf,40,50")
    assert list(seizures(tmp_path).values()) == [ONE]


def test_a_summary_has_one_block_for_each_file(tmp_path):
    edf(tmp_path / "chb02_16.edf")
    write(tmp_path / "chb02-summary.txt", summary({"chb02_16.edf": ONE, "chb02_16+.edf": [(40, 50)]}))
    assert seizures(tmp_path) == seizures(tmp_path, "chbmit") == {"chb02_16": ONE}


def test_one_file_is_not_two_patients(tmp_path, caplog):
    for name in ("n1", "n2", "n3"):
        edf(tmp_path / f"{name}.edf")
    header, others = "patient,file,start,end,label", ("p1,n2,10,30,seizure", "p2,n3,10,30,seizure")
    text(tmp_path / "s.csv", header, "p1.,n1,10,30,seizure", "p1,n1,50,55,artifact", *others)
    assert {each.name: each.patient for each in catalogue(tmp_path).usable} == {"n2": "p1", "n3": "p2"}
    text(tmp_path / "s.csv", header, "P 01,n1,10,30,seizure", *others)
    catalogue(tmp_path)
    assert "'p 01' and 'p1' count as different patients" in caplog.text


@pytest.mark.parametrize("form", ["notes", "events"])
@pytest.mark.parametrize(
    "marks",
    [
        [(20, 0, "Trawiad start"), (86, 0, "L hand clonic"), (100, 0, "offset")],
        [(20, 0, "fast rhythm at AD1"), (86, 0, "tonic"), (100, 0, "sz end")],
        [(20, 0, "Trawiad start"), (86, 0, "GTCS"), (100, 0, "sz end")],
        [(20, 0, "Trawiad start"), (86, 0, "clonic start"), (100, 0, "clonic end")],
        [*SZ, (50, 0, "Trawiad start"), (115, 0, "EEG end")],
        [*SZ, (100, 0, "offset")],
        [*SZ, (100, 0, "EEG seizure end")],
        [*SZ, (60, 0, "spell start")],
        [(10, 0, "EEG onset"), (80, 0, "EEG onset"), (100, 0, "EEG offset")],
        [(10, 0, "clinical onset"), (80, 0, "clinical onset"), (100, 0, "clinical end")],
        [(10, 0, "EEG onset"), (60, 20, "seizure")],
    ],
)
def test_an_onset_or_end_with_no_partner_leaves_its_recording_out(tmp_path, marks, form):
    check(marked(tmp_path, marks, form), "a.edf, annotation" if form == "notes" else "a_events.tsv, line")


@pytest.mark.parametrize("form", ["notes", "events"])
def test_a_late_sign_is_not_the_onset(tmp_path, form):
    found = marked(tmp_path, [(20, 0, "DEFINITE ONSET"), (86, 0, "L hand clonic"), (100, 0, "offset")], form)
    assert isinstance(found, str) or found == [(20, 100)]


@pytest.mark.parametrize("form", ["notes", "events"])
@pytest.mark.parametrize(
    "marks",
    [
        [(0, 0, "Segment: REC START LTM EEG"), (0, 0, "A1+A2 OFF"), *SZ],
        [(1, 0, "Qx7 off"), (5, 0, "Qx9 start"), *SZ],
        [(0, 0, "EEG start"), *SZ, (119, 0, "EEG end")],
        [*SZ, (20, 0, "L hand clonic"), (70, 0, "clinical end")],
        [(6, 0, "EEC"), (10, 0, "UEO"), (30, 0, "offset")],
        [(10, 0, "absence"), (30, 0, "absence end")],
    ],
)
def test_marks_around_a_whole_seizure_change_nothing(tmp_path, marks, form):
    check(marked(tmp_path, marks, form), ONE)


@pytest.mark.parametrize("rate_hz", [173.61, 256, 499.7071, 1024, 2048, 30000])
def test_markers_with_many_decimals(tmp_path, rate_hz):
    times = [(round(k * rate_hz) + k) / rate_hz for k in range(3, 43, 2)]
    lengths = [0.0, 1 / rate_hz, 1.0, "n/a", 0]
    rows = ((time, lengths[k % 5], ("sz onset", "sz offset")[k % 2]) for k, time in enumerate(times))
    check(marked(tmp_path, list(rows), "events"), list(zip(times[::2], times[1::2], strict=True)))


def test_a_marker_may_last_one_sample_at_a_low_rate(tmp_path):
    check(marked(tmp_path, [(10, 1 / 8, "seizure"), (30, 1 / 8, "seizure end")], "events"), ONE)


def test_rows_with_many_decimals_that_touch_are_one_seizure(tmp_path):
    rows = [(k / 3, 1 / 3, "sz") for k in range(30, 90)]
    check(marked(tmp_path, rows, "events"), ONE)


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "sourcedata/summary.xlsx",
        "clinical.xlsx",
        "code/sites.csv",
        "CHANGES.txt",
        "sourcedata/sub-01/night.edf",
        f"derivatives/hfo/{BIDS}_run-01_events.tsv",
    ],
)
@pytest.mark.parametrize("spoil", [unfetched, lambda path: write(path, "\0\1\2")], ids=["unfetched", "damaged"])
def test_a_side_file_that_cannot_be_read_stops_nothing(tmp_path, name, has_events, spoil):
    edf(tmp_path / f"{BIDS}_eeg.edf")
    if has_events:
        text(tmp_path / f"{BIDS}_events.tsv", *SEIZURE)
    spoil(tmp_path / name)
    assert seizures(tmp_path, unannotated="background") == {IN_BIDS: ONE if has_events else []}


@pytest.mark.parametrize("name", ["a_events.tsv", "a.csv", "a.xlsx"])
def test_unfetched_labels_are_not_background(tmp_path, name):
    edf(tmp_path / "a.edf")
    unfetched(tmp_path / name)
    check(outcome(tmp_path, unannotated="background"), "has not been fetched")


@pytest.mark.parametrize(
    "name",
    [f"derivatives/{BIDS}_run-01_events.tsv", f"derivatives/hfo/{BIDS}_events.tsv", "sub-01/beh/sub-01_events.tsv"],
)
@pytest.mark.parametrize(
    ("rows", "is_of_seizures"),
    [
        ([("channel_name", "first_index", "last_index"), ("F3-C3", 100, 160)], False),
        ([EVENTS, (10, 0.05, "FRandR")], False),
        ([("onset", "duration"), (10, 0.05)], False),
        ([("what", "first_index", "last_index"), ("seizure", 100, 160)], True),
    ],
)
def test_a_derivative_of_other_events_has_no_seizures(tmp_path, name, rows, is_of_seizures):
    edf(tmp_path / f"{BIDS}_eeg.edf")
    edf(tmp_path / "sub-02/eeg/sub-02_eeg.edf", [(10, 20, "seizure")])
    text(tmp_path / name, *rows)
    assert seizures(tmp_path, unannotated="background").get(f"{BIDS}_eeg") == (None if is_of_seizures else [])

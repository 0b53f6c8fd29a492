"""Tables, workbooks and the public datasets' own forms."""

import datetime
import shutil
import time
import zipfile

import mne
import openpyxl
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.labels.tables import workbooks
from tests.support.label_folders import BIDS, ONE, catalogue, check, edf, outcome, seizures, text
from tests.support.recordings import write

TWO = [(10, 20), (40, 50)]
EVENTS = ("onset", "duration", "trial_type")


@pytest.mark.parametrize(
    "rows",
    [
        [("onset", "duration", "value"), (0, 8, "eyes closed"), (10, 20, "seizure"), (40, 12, "artifact")],
        [("onset", "duration", "eventType"), (2, 3, "impd"), (10, 20, "sz_foc_ia_nm")],
        [EVENTS, (10, 0.0, "sz onset"), (30, "n/a", "sz offset")],
        [(*EVENTS, "eventType"), (10, 20, "seizure", "sz_foc")],
        [(*EVENTS, "value", "sample"), (10, 20, "seizure", 3, 80), (40, 5, "artifact", 1, 320)],
        [(*EVENTS, "value"), (10, 20, "annotation", "seizure"), (40, 5, "annotation", "blink")],
        [("onset", "duration", "Befund"), (0, 8, "eyes closed"), (10, 20, "seizure")],
    ],
)
def test_bids_events(tmp_path, rows):
    edf(tmp_path / f"{BIDS}_eeg.edf")
    text(tmp_path / f"{BIDS}_events.tsv", *rows)
    assert seizures(tmp_path) == {"sub-01_task-x_eeg": ONE}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("file,start,end,seizure\na.edf,0,10,0\na.edf,10,30,1\na.edf,30,60,0", ONE),
        ("file,start,end,Is seizure?\na,0,10,no\na,10,30,Yes", ONE),
        ("file,start,end,label\na,0,10,0\na,10,30,1", ONE),
        ("file,start,end,sz\na,0,10,\na,10,30,x", ONE),
        ("file,seizure,start,end\na,1,10,20\na,2,40,50", TWO),
        ("file,seizure,start,end\na,1,10,20\na,2,40,50\nb,0,,", TWO),
        ("file,start,end,EEG pattern\na,10,20,focal\na,40,50,spikes", TWO),
        ("file,start,duration,clinical end\na,10,20,25", ONE),
        ("file,start,end,seizure\na,0,10,\na,10,30,1", "line 2: is '(a row with no label)' a seizure"),
        ("file,start,end,seizure,type\na,10,30,0,focal", "is 'seizure = 0 / focal' a seizure"),
        ("file,start,end,type\na,10,20,focal\na,40,50,XYZ", "line 3: is 'XYZ' a seizure"),
        ("file,start,end,notes\na,10,20,asleep\na,40,50,movement artefact", TWO),
        ("file,start,end,notes\na,10,20,\na,40,50,not a seizure", "line 3 mentions a seizure"),
        ("file,start,end,notes\na,10,20,\na,40,50,not a seizure - chewing", "line 3 mentions a seizure"),
        ("file,start,end,type,comment\na,10,20,focal,possible seizure", [(10, 20)]),
        ("file,start,end,seizure type,comment\na,10,20,focal,possible seizure", "line 2 mentions a seizure"),
        ("file,start,end,diagnosis\na,10,20,epileptic\na,40,50,PNES", "line 3 mentions a seizure"),
        ("file,start,end,side,video\na,10,20,?,FALSE\na,40,50,left,TRUE", TWO),
        ("file,start,end,label,confirmed\na,10,20,sz,yes\na,40,50,sz,no", "line 3: is 'confirmed = no' a seizure"),
        ("file,start,end,artifact\na,10,20,0\na,40,50,1", "line 3: is 'artifact = 1' a seizure"),
        ("file,start,end,seizure,artifact\na,10,30,1,1\na,40,50,0,1", ONE),
        ("file,start,end,notes\na,,,not reviewed yet", "may not be seizure-free"),
        ("file,start,end,notes\na,,,too many seizures to mark", "may not be seizure-free"),
        ("file,start,end,notes\na,,,slept well; no seizures seen", []),
        ("file,start,end,seizure type\na,10,20,dialeptic\na,40,50,", TWO),
        ("file,start,end,seizure type\na,10,30,2\na,40,50,NES", ONE),
        ("file,seizure start,seizure end,second seizure start,second seizure end\na,10,20,40,50", TWO),
        ("file,start,end,start B,end B\na,10,20,40,50", TWO),
        ("file,start,end,next sz start,next sz end\na,10,20,40,50", "times under 'next sz start'"),
        ("file,start,end,sz start sample,sz end sample\na,10,30,80,240", ONE),
        ("file,start time,end time,seizure onset,seizure offset\na,09:00:00,09:01:00,09:00:10,09:00:30", ONE),
        ("All times are in milliseconds\nfile,start,end\na,10000,30000", ONE),
        ("file,start,end,unit\na,10000,30000,ms", ONE),
        ("file,start,end,unit\na,10,30,ICU", ONE),
        ("file,recording,patient,case,start,end\na,night,P1,17,10,30", ONE),
        ("file,seizure,start,end\na,S1,10,20\na,S2,40,50", TWO),
        ("file,start,end,from,text\na,10,30,sleep,woke up", ONE),
        ("file,start,end,value\na,10,30,1\na,40,50,0", "line 2: is '1' a seizure"),
        ("file,tmin,tmax\na,10,30", ONE),
        ("file,start,end,y\na,0,10,0\na,10,30,1\na,30,60,0", "consecutive windows, graded by 'y'"),
        ("file,seizure start,seizure end,seizure 2 start,seizure 2 end\na.edf,10,20,40,50", TWO),
        ("file,onset_1,duration_1,onset_2,duration_2,onset_3,duration_3\na,10,10,40,10,,", TWO),
        ("file,start,end,start,end\na,10,20,40,50", TWO),
        (",Recording,,Seizure 1,,Seizure 2,\nfile,start,end,start,end,start,end\na,9:00:00,9:01:00,10,20,40,50", TWO),
        ("file,start,end\na,10; 40,20; 50", TWO),
        ("file,start,end,,\na,10,20,40,50", "numbers under no heading"),
        ("file,number of seizures,start,end\na,2,,", "counts 2 seizures, and gives no times"),
        ("file,clinical onset,EEG onset,end\na,14,10,20\na,40,,50", TWO),
        ("Datei;Beginn;Ende\na;10;30", ONE),
        ("file,start (mm:ss),end (mm:ss)\na,0:10,0:30", ONE),
        ("file,start,end\na,09:00:10,09:00:30", ONE),
        ("file,start,end\na,9:00:10 AM,9:00:30 AM", ONE),
        ("file,start,end\na,09.00.10,09.00.30", ONE),
        ("file,start,duration\na,2020-02-01T09:00:10.000,0:00:20", ONE),
        ("file,start,end\na,01/02/2020 09:00:10,2/1/20 09:00:30", ONE),
        ("file,EEG start,seizure start,seizure end\na,14:00:00,14:00:10,14:00:30", ONE),
        ("file,recording start,start,end\na,09:00:00,0:00:10,0:00:30", ONE),
        ("file,start,end\na,2020-03-05 09:00:10,2020-03-05 09:00:30", "lie outside the recording"),
        ("file,start,end\na,10:00:10,10:00:30", "past the end"),
    ],
)
def test_sheets(tmp_path, content, expected):
    edf(tmp_path / "a.edf")
    text(tmp_path / "seizures.csv", content)
    check(outcome(tmp_path), expected)


@pytest.mark.parametrize(
    ("start", "content"),
    [
        ("00.00.20", "file,date,recording start,start time,end time\na.edf,2020-02-01,00:00:20,00:00:30,00:00:50"),
        ("00.00.20", "file,start (clock),end (clock)\na.edf,00:00:30,00:00:50"),
        ("23.59.55", "file,date,start,end\na,2020-02-02,00:00:05,00:00:25"),
        ("23.59.40", "file,start,end\na,23:59:50,00:00:10"),
        ("00.00.00", "file,recording start,start,end\na,23:59:55,00:00:05,00:00:25"),
    ],
)
def test_times_of_day_around_midnight(tmp_path, start, content):
    edf(tmp_path / "a.edf", time=start)
    text(tmp_path / "seizures.csv", content)
    check(outcome(tmp_path), ONE)


def test_naming_an_objection_settles_its_row(tmp_path):
    edf(tmp_path / "a.edf")
    text(tmp_path / "s.csv", "file,start,end,notes,valid", "a,10,30,,", "a,40,45,not a seizure,", "a,50,55,,0")
    check(outcome(tmp_path, ignore_labels=["not a seizure", "valid = 0"]), ONE)
    check(outcome(tmp_path, ignore_labels=["not a seizure"], seizure_labels=["valid = 0"]), [*ONE, (50, 55)])


def test_a_count_above_the_times_given_is_remarked_on(tmp_path, caplog):
    edf(tmp_path / "a.edf")
    text(tmp_path / "s.csv", "file,number of seizures,start,end", "a,2,10,30")
    check(outcome(tmp_path), ONE)
    assert "counts 2 seizures, and gives the times of 1" in caplog.text


def test_a_sheet_keeps_to_one_way_of_counting(tmp_path, caplog):
    edf(tmp_path / "a.edf", time="00.00.20")
    text(tmp_path / "s.csv", "file,start,end", "a,00:00:30,00:00:50")
    assert seizures(tmp_path) == {"a": [(30, 50)]}
    assert "though they fit as times of day too" in caplog.text
    edf(tmp_path / "b.edf")
    text(tmp_path / "s.csv", "file,start,end", "a,00:00:30,00:00:50", "b,09:00:10,09:00:30")
    assert seizures(tmp_path) == {"a": ONE, "b": ONE}


def test_a_recording_of_several_days_needs_the_date(tmp_path):
    edf(tmp_path / "a.edf", seconds=100_000)
    text(tmp_path / "s.csv", "file,start (clock),end (clock)", "a,09:00:10,09:00:30")
    check(outcome(tmp_path), "more than once")
    text(tmp_path / "s.csv", "file,date,start (clock),end (clock)", "a,2 Feb 2020,09:00:10,09:00:30")
    check(outcome(tmp_path), [(86410, 86430)])


@pytest.mark.parametrize("name", ["a.txt", "a-annot.csv"])
@pytest.mark.parametrize("earlier_s", [None, 0, 100])
def test_what_mne_saves(tmp_path, name, earlier_s):
    edf(tmp_path / "a.edf")
    start = datetime.datetime(2020, 2, 1, 9, tzinfo=datetime.UTC)
    origin = None if earlier_s is None else start - datetime.timedelta(seconds=earlier_s)
    onsets = [2 + (earlier_s or 0), 10 + (earlier_s or 0)]
    mne.Annotations(onsets, [3, 20], ["BAD_blink", "seizure"], origin).save(tmp_path / name, verbose="error")
    check(outcome(tmp_path), ONE)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", "onset,duration,description\n1970-01-01 00:00:10,20.0,seizure", ONE),
        ("a_annotations.txt", "Onset,Annotation\n+10.0000000,Seizure start\n+30.0000000,Seizure end", ONE),
        ("a_annotations.csv", "Onset;Duration;Annotation\n09:00:10.0000000;20;Seizure", ONE),
        ("a_a1.tsv", "# Subject: P1\n \n10\t30\tFIA\tHem:L, Origin:Temp", ONE),
        ("a_a1.tsv", "# Source: SeizeIt1\n# Subject: P1\n \n", []),
        ("a_a1.tsv", "# Subject: P1\n10\tNone\tFA\tHem:L", "line 2: the seizure at 10 s has no end"),
        ("a_events.tsv", "onset\tduration\teventType\n10\t0.004\tsz", "has no length"),
        ("a_a1.tsv", "# Subject: P1\nabout 10\t30\tFA\tHem:L", "line 2: expected a number"),
        ("a_events.tsv", "onset\tduration\tBefund\n10\t20\teyes closed", []),
        ("a_a1.tsv", "# Subject: P1\n#REF!\t30\tFA\tHem:L", "line 2: expected a number"),
        ("a_events.tsv", "onset\tduration\tstim_file\n10\t20\tface.png", "is 'face.png' a seizure"),
        ("a.csv", "start,end,stage\n0,20,W\n20,40,N1\n40,60,N2", "consecutive windows, graded by 'stage'"),
        ("a_seizures.csv", "start,end,doing\n10,30,eating", ONE),
        ("a_annotations.txt", "Onset,Duration,Annotation\n+10.0,20,Seizure, left temporal", ONE),
        ("a_annotations.txt", "Onset,Duration,Annotation\n+10,5,20,Seizure", "4 cells under 3 columns"),
        ("a_events.tsv", "<html>", "has no header"),
    ],
)
def test_sidecars(tmp_path, name, content, expected):
    edf(tmp_path / "a.edf")
    text(tmp_path / name, content)
    check(outcome(tmp_path), expected)


def test_a_list_of_artefacts_does_not_hide_a_seizure(tmp_path):
    edf(tmp_path / "a.edf", [(10, 20, "seizure")])
    text(tmp_path / "a.txt", "# MNE-Annotations", "# onset, duration, description", "2.0,3.0,BAD_blink")
    check(outcome(tmp_path), ONE)
    text(tmp_path / "s.csv", "file,start,end", "a,10,20", "a,40,50")
    check(outcome(tmp_path), TWO)


def test_helsinkis_experts_go_by_majority(tmp_path, caplog):
    edf(tmp_path / "eeg1.edf")
    edf(tmp_path / "eeg2.edf", seconds=40)
    for expert, (start, stop) in {"A_fixed": (10, 30), "B": (8, 28), "C": (12, 35)}.items():
        rows = (f"{int(start <= k < stop)},{'0' if k < 40 else ''}" for k in range(60))
        text(tmp_path / f"annotations_2017_{expert}.csv", "1,2", *rows)
    assert seizures(tmp_path) == {"eeg1": ONE, "eeg2": []}
    assert [recording.patient for recording in catalogue(tmp_path).usable] == ["eeg1", "eeg2"]
    assert "the experts differ on 11 s" in caplog.text


def workbook(path, *rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    book.active.append(["About this log"])
    sheet = book.create_sheet("log")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(path)
    return path


HEADER = ("file", "start", "end")


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ([HEADER, ("a.edf", 10.125, 30)], {}, [(10.125, 30)]),
        ([HEADER, ("a", datetime.time(9, 0, 10), datetime.time(9, 0, 30))], {}, ONE),
        ([HEADER, ("a", datetime.timedelta(seconds=10), datetime.timedelta(seconds=30))], {}, ONE),
        ([HEADER, ("a", *(datetime.datetime(2020, 2, 1, 9, 0, s) for s in (10, 30)))], {}, ONE),
        ([["Ward 3"], [], HEADER, ("a", 10, 20), (None, 40, 50)], {"merged": ["A1:C1", "A4:A5"]}, TWO),
        (
            [("file", "Seizure 1", None, "Seizure 2"), (None, "start", "end", "start", "end"), ("a", 10, 20, 40, 50)],
            {"merged": ["A1:A2", "B1:C1", "D1:E1"]},
            TWO,
        ),
        ([HEADER, ("a", datetime.time(0, 10), 30)], {"formats": {"B2": "h:mm"}}, "row 2: write '0:10' as seconds"),
        ([HEADER, ("a", "=5+5", "=15+15")], {}, "a formula with no saved value"),
    ],
)
def test_workbooks(tmp_path, rows, options, expected):
    edf(tmp_path / "a.edf")
    workbook(tmp_path / "seizures.xlsx", *rows, **options)
    check(outcome(tmp_path), expected)


def test_a_list_that_is_named_for_other_things_holds_no_seizures(tmp_path, caplog):
    edf(tmp_path / "a.edf")
    text(tmp_path / "interictal_segments.csv", "file,start,end", "a,0,5")
    book = openpyxl.load_workbook(workbook(tmp_path / "s.xlsx", HEADER, ("a", 10, 30)))
    sheet = book.create_sheet("Artifacts")
    for row in (HEADER, ("a", 40, 50)):
        sheet.append(row)
    book.save(tmp_path / "s.xlsx")
    check(outcome(tmp_path), ONE)
    assert caplog.text.count("lists something other than seizures") == 2


def test_a_faulty_sheet_that_lists_no_files_stops_nothing(tmp_path):
    edf(tmp_path / "a.edf", [(10, 20, "seizure")])
    workbook(tmp_path / "drugs.xlsx", ("drug", "start", "onset", "end"), ("LEV", 1, 2, 3))
    check(outcome(tmp_path), ONE)
    (tmp_path / "drugs.xlsx").rename(tmp_path / "a.xlsx")
    check(outcome(tmp_path), "two columns could be the start")


def test_a_row_that_was_struck_out_is_no_seizure(tmp_path):
    edf(tmp_path / "a.edf")
    book = openpyxl.load_workbook(workbook(tmp_path / "s.xlsx", HEADER, ("a", 10, 30), ("a", 40, 50)))
    for cell in book["log"][3]:
        cell.font = openpyxl.styles.Font(strike=True)
    book.save(tmp_path / "s.xlsx")
    check(outcome(tmp_path), "row 3: expected a number, got '(struck out) 40'")


@pytest.mark.parametrize(
    ("filling", "limit"),
    [(b"<c/>" * (workbooks.MAX_CELLS + 1), "1,000,000 cells"), (b" " * workbooks.MAX_UNPACKED_BYTES, "64 MB")],
    ids=["cells", "bytes"],
)
def test_a_workbook_past_a_limit_is_refused_quickly(tmp_path, filling, limit):
    edf(tmp_path / "a.edf")
    with zipfile.ZipFile(workbook(tmp_path / "s.xlsx", HEADER), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", filling)
    started = time.process_time()
    with pytest.raises(UserError, match=rf"s\.xlsx is over the limit of {limit}"):
        catalogue(tmp_path)
    assert time.process_time() - started < 2


def test_a_file_that_cannot_be_read_is_named_and_background_is_not_advised(tmp_path):
    edf(tmp_path / "a.edf")
    write(tmp_path / "seizures.xlsx", "damaged")
    write(tmp_path / "old.xls", "another format")
    write(tmp_path / "labels.json", "{}")
    reason = outcome(tmp_path)
    assert "labels.json" in reason
    assert ("seizures.xlsx" in reason, "old.xls" in reason, "background" in reason) == (True, True, False)


@pytest.mark.parametrize(("dataset", "files", "count"), [("ds005873", 57, 22), ("ds003844", 12, 0)])
def test_real_bids_events(data, tmp_path, dataset, files, count):
    source = data / "bids_events" / dataset
    scores = seizure_jax.score(source, source)
    assert (scores["recordings"], scores["ovlp"]["tp"], scores["skipped"]) == (files, count, [])
    assert seizure_jax.labels("recordings", source)["seizures_without_recording"] == count
    shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile)
    for path in list((tmp_path / "copy").rglob("*_events.tsv")):
        path.parent.chmod(0o755)
        signal = edf(path.with_name(path.name.replace("events.tsv", f"{path.parent.name}.edf")), seconds=1)
        content = signal.read_bytes()
        with signal.open("r+b") as file:  # a sparse file of 100,000 s
            file.write(content[:236] + b"100000  ")
            file.truncate(512 + 16 * 100_000)
    stats = seizure_jax.stats("recordings", tmp_path, channels=("FP1-F7",), segment_seconds=5000)
    assert (stats["recordings_used"], stats["seizures"], stats["skipped"]) == (files, count, [])

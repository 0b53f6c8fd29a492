"""Annotations, however they were saved."""

import collections

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.folder import FolderLabels, read_annotation_file
from seizure_jax.eeg.labels.formats.discovery import find_entries
from seizure_jax.eeg.labels.formats.writers import write_edf_annotations, write_events
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.placing import Extent
from seizure_jax.eeg.labels.text.files import MAX_TEXT_BYTES, parse_seconds
from tests.support.annotation_forms import FORMS, SEIZURES
from tests.support.recordings import Signal, sine, times, write, write_edf


def events_in(path):
    ((name, annotation),) = read_annotation_file(path)
    assert name == ("a",)
    return annotation.events


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_titles_and_blank_rows(tmp_path, name, encoding, line_end):
    content = "Crises relevées\n\n" + FORMS[name].replace("\n", "\n\n")
    assert times(events_in(write(tmp_path / name, content.replace("\n", line_end), encoding))) == SEIZURES


@pytest.mark.parametrize(
    "content",
    [
        "file;start;end\na.edf;20,5;47,25\n;;\na.edf;3680;3701,5\n",
        "Night study;;\nEND;Start;File Name\n47,25;20,5;A.EDF\n3.701,5;3680;A.EDF\n",
        'file,start,end\n"a","20,5","47,25"\n"a","3680","3701,5"\n',
        "Recording\tOnset (s)\tDuration (s)\na.edf\t20.5\t26.75\na.edf\t3680\t21.5\n",
        "file, start time, end time\na.edf, 0:00:20.5, 0:00:47.25\na.edf, 1:01:20, 01:01:41.5\n",
        "file,start_ms,end_ms\na.edf,20500,47250\na.edf,3680000,3701500\n",
        "file,onset,duration,description\na,20.5,26.75,seizure\na,100,5,eye blink\na,3680,21.5,seizure\n",
        'file,start,end,label,description\na,20.5,47.25,sz,"two\nlines"\na,3680,3701.5,sz,\n',
        "file,start,end,type\na,3680,3701.5,Focal seizure\na,100,200,artefact\na,20.5,47.25,SZ\n",
    ],
)
def test_spreadsheet_dialects(tmp_path, content):
    assert times(events_in(write(tmp_path / "sheet.csv", content))) == SEIZURES


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", "file,start,end\na,1,2\na,50,40\n", "line 3: the event ends at 40 s, before its start"),
        ("s.csv", "file,start,end\na,-5,40\n", "line 2: -5 to 40 s lies outside"),
        ("s.csv", "file,start,end\na,12:30,13:10\n", "line 2: write '12:30' as seconds or as h:mm:ss"),
        ("s.csv", "file;start;end\na;1.234;2000\n", "line 2: '1.234' could be 1234 or 1 and a fraction"),
        ("s.csv", "file,start,end\na,20,5,47,25\n", "line 2 has 5 cells under 3 columns"),
        ("s.csv", "file,start,end\na,20,\n", "line 2: a seizure needs a start, and an end"),
        ("s.csv", "file,start,end\na,nan,30\n", "line 2: expected a number"),
        ("s.csv", "file,start,end\n,20,30\n", "line 2 names no file"),
        ("s.csv", "file,start,end,duration\na,20,30,50\n", "line 2: .* disagrees with the duration"),
        ("s.csv", "file,start,end,label\na,20,30,seizure?\n", "line 2: is 'seizure\\?' a seizure"),
        ("s.csv", "file,start,onset,end\na,20,21,30\n", "line 1: two columns could be the start"),
        ("s.csv", "file,start,end,category,description\na,1,2,blink,sz\n", "line 2: is 'blink / sz' a seizure"),
        ("s.csv", "file,when\na,20\n", "no header that names a start"),
        ("s.csv", "PK\x03\x04 a workbook", "export it as CSV"),
        ("a.csv_bi", FORMS["a.csv_bi"].replace("4000", "3000"), "line 5: .* lies past the end"),
        ("a.tse", "version = tse_v1.0.0\n\n0 20.5\n", "line 3: expected `start stop label"),
        ("a-summary.txt", FORMS["a-summary.txt"].replace(": 2\n", ": 3\n"), "line 2 counts 3 seizures .* lists 2"),
        ("a-summary.txt", FORMS["a-summary.txt"].replace("Seizure End Time: 47.25", ""), "line 5: each seizure needs"),
        ("a-summary.txt", "<html>Not found</html>", "no CHB-MIT summary"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, name, content, message):
    with pytest.raises(UserError, match=f"{name}.*{message}"):
        read_annotation_file(write(tmp_path / name, content))


def test_a_text_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "s.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(UserError, match="over the limit of 64 MB"):
        read_annotation_file(tmp_path / "s.csv")


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Łukasz"), ("cp1251", "Иван"), ("mac_roman", "Zoë")])
def test_the_code_page_is_the_one_that_spells_the_recordings_names(tmp_path, page, name):
    path = write(tmp_path / "s.csv", f"file,start,end\n{name}.edf,1,2\n", page)
    assert read_annotation_file(path, [name])[0][0] == (name.casefold(),)


@pytest.mark.parametrize(
    "notes",
    [
        [(2, 3, b"seizure")],
        [(1, 0, b"R\xe9veil"), (2, 3, b"Seizure")],
        [(2, 0, b"Seizure onset"), (3, 0, "Réveil".encode()), (5, 0, b"seizure END")],
        [(2, 3, b"fnsz"), (5, 3, b"bckg")],
    ],
)
def test_a_files_own_annotations(tmp_path, notes):
    assert times(events_in(write_edf(tmp_path / "a.edf", [Signal("FP1", sine(5, 8))], notes=notes))) == [(2, 5)]


@pytest.mark.parametrize(
    ("note", "message"),
    [(b"seizure start", "neither a duration nor"), (b"Jane: possible seizure", "either yes or no")],
)
def test_an_unclear_annotation_is_refused_without_its_text(tmp_path, note, message):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1", sine(5, 8))], notes=[(2, 0, note)])
    with pytest.raises(UserError, match=f"a.edf, annotation at 2 s.*{message}") as error:
        read_annotation_file(path)
    assert "Jane" not in str(error.value)


def test_notes_that_say_nothing_of_seizures_do_not_mean_seizure_free(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("FP1", sine(5, 8))], notes=[(2, 0, b"lights off")])
    with pytest.raises(UserError, match="no annotation that speaks of seizures"):
        read_annotation_file(path)


def read_samples(folder):
    ledger = Ledger()
    by_name = collections.defaultdict(list)
    for entry in find_entries(folder, [], ledger):
        by_name[entry.names[-1]].append(entry)
    labels = FolderLabels(by_name, lambda _: Extent(), ledger)
    return [(name, labels.annotation(name, Extent())) for name in by_name]


def test_the_sample_of_each_format(data):
    found = {name[-1]: annotation for name, annotation in read_samples(data / "annotation_samples")}
    assert found.pop("zzzzzzza_s001_t001").events == ()
    assert len(found) == 3
    for annotation in found.values():
        assert times(annotation.events) == [(20.5, 47.25), (80, pytest.approx(101.125, abs=0.006))]
        assert [event.kind for event in annotation.events] == ["focal", "generalised"]
        assert annotation.duration_s == 120


hundredths = st.lists(st.integers(0, 10**6).map(lambda k: 7 * k), unique=True, max_size=12).map(sorted)


@given(hundredths)
def test_what_is_written_is_read_back(shared, edges):
    events = [Event(a / 100, b / 100) for a, b in zip(edges[::2], edges[1::2], strict=False)]
    write_events(shared / "a_events.tsv", events, 10**5)
    write_edf_annotations(shared / "a_annotations.edf", events, None)
    for name in ("a_events.tsv", "a_annotations.edf"):
        assert times(events_in(shared / name)) == [pytest.approx(pair) for pair in times(events)]


@given(st.integers(0, 10**7), st.sampled_from(".,"), st.booleans())
def test_any_time_in_any_notation(value, mark, as_clock):
    whole, fraction = divmod(value, 100)
    written = f"{whole // 3600}:{whole // 60 % 60:02d}:{whole % 60:02d}" if as_clock else str(whole)
    assert parse_seconds(f"{written}{mark}{fraction:02d}", "", mark) == pytest.approx(value / 100)

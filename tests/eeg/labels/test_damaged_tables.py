"""Tables as people keep them. Each recording gets its true seizures or a named doubt, and never other labels."""

import csv
import datetime
import random

import openpyxl
import pytest

from seizure_jax import UserError
from seizure_jax.eeg.labels.text.vocabulary import Vocabulary
from tests.support.label_folders import BIDS, ONE, catalogue, check, edf, outcome, seizures, text
from tests.support.recordings import times

FORMS = ("csv", "tsv", "decimal commas", "xlsx")
HEAD = ("File", "Start", "End")
TWO = [*ONE, (60, 90)]
FIRST, SECOND = ("a.edf", 10, 30), ("a.edf", 60, 90)


def save(folder, form, sheets, name="log", merged=(), formats=()):
    """As one workbook, or as a text file for each sheet."""
    if form != "xlsx":
        for title, rows in sheets.items():
            with (folder / f"{title}.{'tsv' if form == 'tsv' else 'csv'}").open("w", encoding="utf-8") as file:
                writer = csv.writer(file, delimiter={"csv": ",", "tsv": "\t"}.get(form, ";"), lineterminator="\n")
                width, mark = max(map(len, rows)), "," if form == "decimal commas" else "."
                for row in rows:
                    cells = [repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
                    writer.writerow(cells + [None] * (width - len(cells)))
        return
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        book.worksheets[0].merge_cells(cells)
    for cell, attribute, value in formats:
        setattr(book.worksheets[0][cell], attribute, value)
    book.save(folder / f"{name}.xlsx")


def described(*descriptions):
    return [(*HEAD, "description", "type"), (*FIRST, *descriptions[:2]), (*SECOND, *descriptions[2:])]


TABLES = {
    "share of a day": ([("File", "Start", "Duration"), ("a.edf", 33000 / 86400, 30)], "may be the time 9:10:00"),
    "share, rounded": ([("Datei", "Beginn", "Dauer"), ("a.edf", 0.381944, 30)], "may be the time 9:10:00"),
    "share, and a time": ([HEAD, ("a.edf", 0.381944, "0:10:30")], "may be the time"),
    "half a second": ([("File", "Start", "Duration"), ("a.edf", 0.5, 30)], [(0.5, 30.5)]),
    "min.sec": ([("File", "Start (min.sec)", "End (min.sec)"), ("a.edf", 10.3, 11.15)], [(630, 675)]),
    "m.s": ([("File", "Start (m.s)", "Duration (m.s)"), ("a.edf", 10, 0.45)], [(600, 645)]),
    "min.sec, 75": ([("File", "Start (min.sec)", "End (min.sec)"), ("a.edf", 10.75, 11.15)], "as minutes:seconds"),
    "mm:ss, a number": ([("File", "Start (mm:ss)", "End (mm:ss)"), ("a.edf", 10.3, 11.15)], "as minutes:seconds"),
    "min and sec below": (
        [("File", "Start", None, "End"), (None, "min", "sec", "min", "sec"), ("a.edf", 10, 15, 11, 40)],
        [(615, 700)],
    ),
    "min and sec": ([("file", "start_min", "start_s", "end_min", "end_s"), ("a.edf", 10, 15, 11, 40)], [(615, 700)]),
    "h, min and sec": (
        [("File", "Start", None, None, "End"), (None, *("h", "min", "s") * 2), ("a.edf", 9, 10, 15, 9, 11, 40)],
        [(615, 700)],
    ),
    "75 sec": ([("file", "start min", "start s", "end min", "end s"), ("a.edf", 1, 75, 2, 0)], "'0:1:75'"),
    "no second row": ([("File", "Start", None, "End"), ("a.edf", 10, 15, 11, 40)], "numbers under no heading"),
    "units below": ([HEAD, (None, "(min)", "(min)"), ("a.edf", 1, 2)], [(60, 120)]),
    "samples below": ([HEAD, ("name", "samples", "samples"), ("a.edf", 80, 240)], "'samples' leaves the unit"),
    "units above": ([(None, "Time (min)"), HEAD, ("a.edf", 1, 2)], [(60, 120)]),
    "units in German": ([("Zeiten in Minuten",), HEAD, ("a.edf", 1, 2)], [(60, 120)]),
    "units in a footnote": ([HEAD, ("a.edf", 1, 2), (), ("All times in minutes",)], [(60, 120)]),
    "two units": ([("Starts in minutes and ends in seconds",), HEAD, ("a.edf", 1, 90)], "leaves the unit"),
    "one unit of two": ([("File", "Start", "End (min)"), ("a.edf", 10, 11)], "'End (min)' leaves the unit"),
    "a unit column": ([(*HEAD, "unit"), ("a.edf", 80, 240, "samples")], "'samples' leaves the unit"),
    "an ordinary title": ([("Ms Smith, 30 min EEG, St Mary's, 2021",), HEAD, FIRST], ONE),
    "a title of other events": ([("Non-epileptic events",), HEAD, FIRST], "stands under 'Non-epileptic events'"),
    "a legend": ([HEAD, FIRST, (), ("Red rows were rejected",)], "stands under 'Red rows"),
    "a second block": ([HEAD, FIRST, (), ("PNES",), HEAD, SECOND], "stands under 'PNES'"),
    "an unknown block": ([HEAD, FIRST, ("Tics",), SECOND], "stands under 'Tics'"),
    "a second page": ([HEAD, FIRST, (), ("Night 2",), HEAD, SECOND], TWO),
    "blocks by patient": ([("Smith",), HEAD, ("b.edf", 1, 5), ("Jones",), HEAD, FIRST], ONE),
    "a block in minutes": ([HEAD, ("b.edf", 1, 5), ("Start (min)", "End (min)", "File"), (1, 2, "a.edf")], [(60, 120)]),
    "a block beside": ([(None, None, None, "PNES"), (*HEAD, "Start", "End"), (*FIRST, 60, 90)], ONE),
    "raters differ": ([(*HEAD, "rater"), (*FIRST, "A"), (*FIRST, "B"), (*SECOND, "B")], "disagree"),
    "raters apart": ([(*HEAD, "rater"), (*FIRST, "A"), (*SECOND, "B")], "disagree"),
    "readers on shifts": ([(*HEAD, "Reviewer"), (*FIRST, "AB"), (*SECOND, "CD")], TWO),
    "readers differ, by their initials": ([(*HEAD, "Initials"), (*FIRST, "AB"), ("a.edf", 20, 50, "CD")], "disagree"),
    "readers differ": ([(*HEAD, "Reviewer"), (*FIRST, "AB"), ("a.edf", None, None, "CD")], "disagree"),
    "a bare duration": ([("File", "Start (min)", "Duration"), ("a.edf", 2, 45)], [(120, 165)]),
    "a short bare duration": ([("File", "Start (min)", "Duration"), ("a.edf", 2, 1.5)], "leaves the unit"),
    "raters agree": ([(*HEAD, "Marked by"), (*FIRST, "A"), (*FIRST, "B")], ONE),
    "raters, unnamed": ([(*HEAD, "wer"), (*FIRST, "A"), ("a.edf", 12, 34, "B")], "two raters'"),
    "raters in columns": ([("file", "start A", "end A", "start B", "end B"), (*FIRST, 12, 34)], "two raters'"),
    "a focal spike": (described("seizure", "focal", "spike", "focal"), "is 'focal / spike' a seizure"),
    "focal PNES": (described("Anfall", "focal", "PNES", "focal"), "is 'focal / PNES' a seizure"),
    "sleep as a type": (described("seizure", "focal", "seizure", "sleep"), "is 'sleep / seizure' a seizure"),
    "descriptions": (described("asleep", "focal", "eye blinking", "absence"), TWO),
    "words": ([(*HEAD, "seizure"), (*FIRST, "left temporal"), (*SECOND, "nocturnal")], TWO),
    "other words": ([(*HEAD, "Anfall"), (*FIRST, "links temporal"), (*SECOND, "nächtlich")], TWO),
    "a foreign no": ([(*HEAD, "seizure"), (*FIRST, "tak"), (*SECOND, "nie")], "a seizure?"),
    "a state": ([(*HEAD, "seizure"), (*FIRST, "focal"), (*SECOND, "asleep")], "is 'asleep' a seizure"),
    "dittos for labels": ([(*HEAD, "label"), (*FIRST, "sz"), ('"', 60, 90, '"')], TWO),
} | {f"ditto {k}": ([HEAD, FIRST, (mark, 60, 90)], TWO) for k, mark in enumerate(['"', "do.", "Same", '-"-', "〃"])}


@pytest.mark.parametrize("case", TABLES)
def test_a_table_however_it_is_saved(tmp_path, case):
    rows, expected = TABLES[case]
    for form in FORMS:
        edf(tmp_path / form / "a.edf", seconds=900)
        save(tmp_path / form, form, {"seizures": rows}, name="seizures")
        check(outcome(tmp_path / form), expected)


@pytest.mark.parametrize("rows", ["a.edf,10,30\n,60,90", '-"-,60,90', 'a.edf,10,30\n",40,50\n",60,90', "?,1,5"])
def test_a_seizure_with_no_file_refuses_the_folder(tmp_path, rows):
    edf(tmp_path / "a.edf")
    text(tmp_path / "s.csv", "file,start,end", rows)
    with pytest.raises(UserError, match=r"s\.csv, line \d names no file"):
        catalogue(tmp_path)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (
            [("File", "Start", None, "End"), (None, "min", "sec", "min", "sec"), ("a.edf", 10, 15, 11, 40)],
            {"merged": ("A1:A2", "B1:C1", "D1:E1")},
            [(615, 700)],
        ),
        ([HEAD, FIRST, ("False alarms",), SECOND], {"merged": ["A3:C3"]}, "row 4 stands under 'False alarms'"),
        ([HEAD, ("a", 1, 2)], {"formats": [(c, "number_format", '0 "min"') for c in ("B2", "C2")]}, [(60, 120)]),
        ([HEAD, ("a", 130, 200)], {"formats": [("B2", "number_format", r"00\:00")]}, "shown as 00:00"),
        ([HEAD, FIRST], {"formats": [("A2", "font", openpyxl.styles.Font(strike=True))]}, "partly struck out"),
    ],
)
def test_a_cells_format(tmp_path, rows, options, expected):
    edf(tmp_path / "a.edf", seconds=900)
    save(tmp_path, "xlsx", {"Sheet1": rows}, **options)
    check(outcome(tmp_path), expected)


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("title", ["PNES", "Rejected", "False alarms", "Artefakte 2021", "Fehlalarme"])
def test_lists_of_other_events_are_named_and_not_used(tmp_path, caplog, form, title):
    edf(tmp_path / "a.edf")
    edf(tmp_path / "b.edf")
    save(tmp_path, form, {"Seizures": [HEAD, FIRST], title: [HEAD, ("b.edf", 5, 9), ("a.edf", 40, 50)]})
    assert seizures(tmp_path) == {"a": ONE}
    assert title in caplog.text


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("Tics", [HEAD, FIRST]),
        ("Patient diary", [HEAD, FIRST]),
        ("Other events", [HEAD, FIRST]),
        ("Possible seizures", [HEAD, FIRST]),
        ("Rejected", [(*HEAD, "label"), (*FIRST, "seizure")]),
        ("PNES", [("File", "Seizure start", "Seizure end"), FIRST]),
    ],
)
def test_a_sheet_in_doubt_is_settled_by_naming_it(tmp_path, title, rows):
    edf(tmp_path / "a.edf")
    save(tmp_path, "xlsx", {"Seizures": [HEAD, ("b.edf", 1, 5)], title: rows})
    check(outcome(tmp_path), f"sheet {title}, row 2 stands under {title!r}")
    check(outcome(tmp_path, seizure_labels=[title]), ONE)
    check(outcome(tmp_path, ignore_labels=[title]), [])


def test_a_list_of_unknown_events_beside_the_seizures(tmp_path):
    edf(tmp_path / "a.edf")
    save(tmp_path, "csv", {"tics": [HEAD, FIRST]})
    check(outcome(tmp_path), ONE)  # alone, a list may have any name
    save(tmp_path, "csv", {"seizures": [HEAD, ("b.edf", 1, 5)]})
    check(outcome(tmp_path), "tics.csv, line 2 stands under 'tics'")
    check(outcome(tmp_path, seizure_labels=["tics"]), ONE)
    check(outcome(tmp_path, ignore_labels=["tics"]), [])


def test_a_list_of_unknown_events_beside_a_plain_list_is_warned_of(tmp_path, caplog):
    edf(tmp_path / "a.edf")
    save(tmp_path, "csv", {"tics": [HEAD, FIRST], "labels": [HEAD, ("b.edf", 1, 5)]})
    check(outcome(tmp_path), ONE)
    assert "tics.csv, line 2 is taken for a seizure, though it stands under 'tics'" in caplog.text
    check(outcome(tmp_path, ignore_labels=["tics"]), [])


@pytest.mark.parametrize(
    ("prose", "expected"),
    [
        ("All times are in minutes", [(60, 120)]),
        ("Onsets and offsets were noted in minutes or seconds", "leaves the unit"),
        ("Units: minutes", [(60, 120)]),
        ("Start and end are in minutes from the first sample", [(60, 120)]),
        ("Recording length (min)", [(1, 2)]),
        ("Video times are in minutes", [(1, 2)]),
        ("Times are in seconds, not samples", [(1, 2)]),
    ],
)
def test_a_sheet_of_prose_may_give_the_unit(tmp_path, prose, expected):
    edf(tmp_path / "a.edf", seconds=900)
    save(tmp_path, "xlsx", {"README": [(prose,)], "Seizures": [HEAD, ("a.edf", 1, 2)]})
    check(outcome(tmp_path), expected)


@pytest.mark.parametrize("note", ["DEFINITE ONSET", "probable onset", "onset L temporal"])
def test_an_onset_with_no_end_is_a_doubt(tmp_path, note):
    edf(tmp_path / "a.edf", [(5, 10, "seizure"), (40, 0, note)])
    check(outcome(tmp_path), "could mean either yes or no")


def test_one_recordings_workbook_has_a_sheet_of_other_events(tmp_path):
    edf(tmp_path / "a.edf")
    save(tmp_path, "xlsx", {"Sheet1": [HEAD[1:], (10, 30)], "PNES": [HEAD[1:], (40, 50)]}, name="a")
    check(outcome(tmp_path), ONE)


def test_ordinary_sheet_names_are_no_doubt(tmp_path):
    titles = ["Sheet1", "Tabelle2", "Smith", "2021", "Patient 7", "March", "Video EEG", "Focal"]
    for k in range(len(titles)):
        edf(tmp_path / f"n{k}.edf")
    save(tmp_path, "xlsx", {title: [HEAD, (f"n{k}.edf", 10, 30)] for k, title in enumerate(titles)})
    assert seizures(tmp_path) == {f"n{k}": ONE for k in range(len(titles))}


@pytest.mark.parametrize(
    ("label", "reading"),
    [
        ("Seizure: nurse called", "seizure"),
        ("Anfall: Schwester gerufen", "seizure"),
        *((f"Seizure: {remark}", "doubtful") for remark in ("none", "possible", "rejected", "ended, nurse called")),
        *((mark, "not a seizure") for mark in ("REC START IIB EEG", "RESET ON", "Started Analyzer - XLSpike")),
        ("Montage: typical spell", "unknown"),
    ],
)
def test_remarks_and_recorders_marks(label, reading):
    assert str(Vocabulary().read(label)) == reading


def test_a_seizure_with_a_remark_among_the_notes(tmp_path):
    edf(tmp_path / "a.edf", [(10, 20, "Seizure: nurse called")])
    check(outcome(tmp_path), ONE)


def test_a_recorders_marks_in_an_events_file(tmp_path):
    edf(tmp_path / f"{BIDS}_eeg.edf")
    marks = (0, 0, "Segment: REC START LTM EEG"), (0, 0, "A1+A2 OFF"), (10, 0, "sz onset"), (30, 0, "sz offset")
    text(tmp_path / f"{BIDS}_events.tsv", ("onset", "duration", "trial_type"), *marks)
    assert seizures(tmp_path) == {"sub-01_task-x_eeg": ONE}


# Generated tables. Each damage changes a `Log` in place, and leaves its true seizures as they are.

NAMES = ("night1", "night2", "day3")
OTHER_EVENTS = ("PNES", "Rejected", "False alarms", "Artifacts", "Possible seizures", "Interictal spikes", "Verworfen")


class Log:
    def __init__(self, rng):
        rate_hz = rng.choice([1, 200, 256, 300, 1024])
        self.truth = {
            name: [
                (start_s := at_s + rng.randrange(60 * rate_hz) / rate_hz, start_s + rng.randrange(5, 60))
                for at_s in sorted(rng.sample([60, 260, 460], rng.randrange(1 if name == NAMES[0] else 0, 3)))
            ]
            for name in NAMES
        }
        self.head = list(rng.choice([HEAD, ("Datei", "Beginn", "Ende"), ("recording", "onset", "offset")]))
        self.rows = [[f"{name}.edf", *span] for name, spans in self.truth.items() for span in spans or [(None, None)]]
        self.name = rng.choice(["Seizures", "Sheet1", "2021", "Smith"])
        self.above = rng.choice([[], [["St Mary's, ward 3"], []]])
        self.units, self.below, self.sheets = [], [], {}

    def rewrite_times(self, written):
        for row in self.rows:
            row[1:3] = [time_s and written(time_s) for time_s in row[1:3]]

    def save(self, folder, form):
        save(folder, form, {self.name: [*self.above, self.head, *self.units, *self.rows, *self.below], **self.sheets})


def other_unit(log, rng):
    unit, unit_s = rng.choice([("min", 60), ("minutes", 60), ("ms", 1e-3), ("samples", 1 / 2), ("hours", 3600)])
    log.rewrite_times(lambda time_s: time_s / unit_s)
    place = rng.choice(["heading", "one heading", "title", "second row", "column"])
    if place == "title":
        log.above = [[rng.choice(["Times in {}", "Seizure log ({})", "Unit: {}"]).format(unit)]]
    elif place == "second row":
        log.units = [[None, unit, unit]]
    elif place == "column":
        log.head, log.rows = [*log.head, "unit"], [[*row, unit] for row in log.rows]
    else:
        for k in (1, 2) if place == "heading" else (2,):
            log.head[k] += f" ({unit})"


def lost_format(log, rng):
    log.head[2] = "Duration"
    for row in (row for row in log.rows if row[1]):
        row[1:3] = datetime.timedelta(seconds=int(row[1])), round(row[2] - row[1])
    log.truth = {name: [(int(a), int(a) + round(b - a)) for a, b in spans] for name, spans in log.truth.items()}
    log.rows[0][1] = (log.rows[0][1].total_seconds() + rng.choice([0, 9 * 3600])) / 86400


def dittos(log, rng):
    mark = rng.choice(['"', "do.", "same", '-"-', "''", "dito", None])
    for above, row in reversed(list(zip(log.rows, log.rows[1:], strict=False))):
        row[0] = mark if row[0] == above[0] else row[0]


def misspelling(log, rng):
    name = rng.choice(NAMES)
    swapped, respelt = f"{name[1]}{name[0]}{name[2:]}", name.replace("night", "nite").replace("day", "dai")
    wrong = rng.choice(
        [swapped, respelt, name[:2] + name[3:], f"{name[:-1]}_0{name[-1]}", f"{name} final", name[0] + name[-1]]
    )
    rows = [row for row in log.rows if row[0] == f"{name}.edf"]
    for row in rng.sample(rows, rng.randint(1, len(rows))):
        row[0] = f"{wrong}.edf"


def extra_block(log, rng):
    log.below += [[], [rng.choice(OTHER_EVENTS)], *rng.choice([[], [log.head]]), [f"{rng.choice(NAMES)}.edf", 1, 9]]


def extra_sheet(log, rng):
    log.sheets[rng.choice(OTHER_EVENTS)] = [HEAD, [f"{rng.choice(NAMES)}.edf", 20, 40]]


def second_rater(log, rng):
    blanks = [None] * (len(log.head) - 3)
    log.head = [*log.head, rng.choice(["rater", "Annotator", "expert"])]
    log.rows = [[*row, "A"] for row in log.rows] + [[f"{NAMES[0]}.edf", 2, 8, *blanks, "B"]]


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_is_the_truth_or_a_named_doubt(tmp_path, seed):
    for name in NAMES:
        edf(tmp_path / f"{name}.edf", seconds=600)
    edf(tmp_path / "sound.edf", [(10, 20, "seizure")])
    rng, read = random.Random(seed), 0
    for turn in range(30):
        log, form = Log(rng), rng.choice(FORMS)
        damages = [rng.choice([other_unit, lost_format]), second_rater, misspelling, dittos, extra_block, extra_sheet]
        damages = [damage for damage in damages if turn % 5 and rng.random() < 0.3]
        for damage in damages:
            damage(log, rng)
        for path in [*tmp_path.glob("*.?sv"), *tmp_path.glob("*.xlsx")]:
            path.unlink()
        log.save(tmp_path, form)
        try:
            found = catalogue(tmp_path)
            usable, doubts = {r.name: times(r.seizures) for r in found.usable}, {s.recording for s in found.skipped}
        except UserError as error:
            usable, doubts = {}, set(NAMES) if "names no file" in str(error) else set()
        usable.pop("sound", None)
        story = turn, form, vars(log)
        assert usable == {name: [pytest.approx(span, abs=1e-3) for span in log.truth[name]] for name in usable}, story
        assert usable.keys() | doubts >= set(NAMES), story
        assert damages or usable.keys() == set(NAMES), story
        read += len(usable) * bool(damages)
    assert read > 10, "damage to one recording's rows leaves the others read"


@pytest.mark.parametrize(
    "title", ["Seizures in MS patients", "Sleep EEG study 2021", "Sleep-deprived EEG", "Seizures (artifacts excluded)"]
)
def test_ordinary_titles_are_no_unit_and_no_doubt(tmp_path, title):
    edf(tmp_path / "a.edf")
    text(tmp_path / "seizures.csv", title, "file,start,end", "a.edf,10,30")
    check(outcome(tmp_path), ONE)


@pytest.mark.parametrize(
    "rows",
    [
        ("file,start,end,status", "a.edf,10,30,", "a.edf,40,50,rejected"),
        ("file,start,end", "# PNES", "a.edf,40,50"),
        ("file,start,end,epileptic", "a.edf,10,30,yes", "a.edf,40,50,no"),
    ],
)
def test_a_column_or_a_comment_that_objects_is_a_doubt(tmp_path, rows):
    edf(tmp_path / "a.edf")
    text(tmp_path / "seizures.csv", *rows)
    check(outcome(tmp_path), "line 3")

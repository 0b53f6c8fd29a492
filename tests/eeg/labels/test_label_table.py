"""Writing all labels as one table, mending it, and reading it back."""

import csv
import re
import shutil
import subprocess

import openpyxl
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import cache_dir
from tests.support.annotation_forms import FORMS
from tests.support.label_folders import ONE, catalogue, edf, seizures, text
from tests.tfds_builders.test_tusz import make_tree
from tfds_builders.demo.corpus import demo_source

HEADER = "recording,patient,start,end,label"
ENDINGS = ("csv", "tsv", "xlsx")


def read(folder, corpus="recordings", **data):
    found = catalogue(folder, corpus, **data)
    return found.recordings, found.segments, {item.recording for item in found.skipped}


def cells_of(path):
    if path.suffix == ".xlsx":
        return [["" if v is None else v for v in row] for row in openpyxl.load_workbook(path).active.values]
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter="," if path.suffix == ".csv" else "\t"))


def as_a_spreadsheet_saves(path):
    """It makes numbers of what it can, and saves them as a workbook, and in a German locale's CSV."""

    def typed(cell):
        try:
            return cell if path.suffix == ".xlsx" else float(cell)
        except ValueError:
            return cell

    rows, book = [[typed(cell) for cell in row] for row in cells_of(path)], openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if path.suffix == ".xlsx" and cell.data_type == "f"):
        cell.data_type = "s"  # a workbook's text stays text
    book.save(path.with_name("saved.xlsx"))
    with path.with_name("saved.csv").open("w", encoding="cp1252", newline="") as file:
        shown = ([c if isinstance(c, str) else f"{c:.15g}".replace(".", ",") for c in row] for row in rows)
        csv.writer(file, delimiter=";").writerows(shown)
    return path.with_name("saved.xlsx"), path.with_name("saved.csv")


def assert_round_trip(folder, table, corpus="recordings"):
    expected = read(folder, corpus)
    seizure_jax.labels(corpus, folder, write=table)
    for saved in (table, *as_a_spreadsheet_saves(table)):
        assert read(folder, corpus, labels=saved) == expected


@pytest.mark.parametrize("form", FORMS)
def test_each_text_form_reads_back_the_same(tmp_path, form):
    edf(tmp_path / "eeg/a.edf", seconds=4000)
    text(tmp_path / "eeg" / form, FORMS[form])
    assert_round_trip(tmp_path / "eeg", tmp_path / "labels.csv")


@pytest.mark.parametrize("ending", ENDINGS)
def test_notes_doubts_and_names_that_a_spreadsheet_would_change(tmp_path, ending):
    for patient in ("007", "1e5", "=1+1", "true", "mar1", "zoë"):
        edf(tmp_path / f"eeg/{patient}/01.edf", [(10.125, 20.0009765625, "seizure")])
    edf(tmp_path / "eeg/007/doubted.edf", [(10, 20, "seizure?")])
    edf(tmp_path / "eeg/007/quiet.edf", [(0, 60, "no seizure")])
    assert_round_trip(tmp_path / "eeg", table := tmp_path / f"labels.{ending}")
    rows = {row[0].lstrip("'"): row for row in cells_of(table)}
    assert [rows[f"007/{name}.edf"][4] for name in ("01", "doubted", "quiet")] == ["seizure", "doubt", "no seizure"]
    assert rows["007/doubted.edf"][1].lstrip("'") == "007"
    if ending == "xlsx":
        assert "f" not in {cell.data_type for row in openpyxl.load_workbook(table).active for cell in row}


def test_the_demo_with_its_types(tmp_path):
    assert_round_trip(demo_source(cache_dir()), tmp_path / "labels.xlsx", "demo")


@pytest.mark.parametrize(("corpus", "folder"), [("chbmit", "chbmit_clips/chb12"), ("recordings", "siena_clips")])
def test_real_corpora(data, tmp_path, corpus, folder):
    assert_round_trip(data / folder, tmp_path / "labels.csv", corpus)


@pytest.mark.parametrize("version", [1, 2])
def test_tusz_with_its_splits_and_types(tmp_path, version):
    assert_round_trip(make_tree(tmp_path / "tusz", version), tmp_path / "labels.csv", "tusz")


def test_sienas_real_list(data, tmp_path):
    for number, start in enumerate(("20.45.21", "00.53.55"), start=1):
        edf(tmp_path / f"siena/PN16/PN16-{number}.edf", seconds=9000, time=start)
    shutil.copy(data / "siena_metadata/Seizures-list-PN16.txt", tmp_path / "siena/PN16")
    assert_round_trip(tmp_path / "siena", tmp_path / "labels.xlsx", "siena")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize(("ending", "saved_as"), [("csv", "xlsx"), ("csv", "csv"), ("xlsx", "xlsx"), ("xlsx", "csv")])
def test_after_libreoffice_has_saved_it(tmp_path, ending, saved_as):
    for patient in ("007", "1e5", "=1+1", "true", "mar1", "2021-03-04", "zoë"):
        edf(tmp_path / f"eeg/{patient}/01.edf", [(10.125, 20.0009765625, "seizure")])
    edf(tmp_path / "eeg/007/doubted.edf", [(10, 20, "seizure?")])
    seizure_jax.labels("recordings", tmp_path / "eeg", write=tmp_path / f"labels.{ending}")
    office = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    command = [*office, "--convert-to", saved_as, "--outdir", "saved", f"labels.{ending}"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert read(tmp_path / "eeg", labels=tmp_path / f"saved/labels.{saved_as}") == read(tmp_path / "eeg")


def test_the_table_alone_is_the_truth(tmp_path):
    for name in "abc":
        edf(tmp_path / f"eeg/{name}.edf", [(40, 5, "seizure")])
    text(tmp_path / "eeg/seizures.csv", "file,start,end", ",1,2")
    table = text(tmp_path / "t.csv", HEADER, "a.edf,P1,0:00:10,30,Seizure", "b.edf,p2,,,no seizure")
    assert seizures(tmp_path / "eeg", labels=table, unannotated="background") == {"a": ONE, "b": []}
    assert [r.patient for r in catalogue(tmp_path / "eeg", labels=table).recordings] == ["p1", "p2"]


def test_a_doubt_names_the_way_out_and_the_way_out_works(tmp_path, cli):
    edf(tmp_path / "eeg/a.edf", [(10, 20, "seizure?")])
    flags, table = ("recordings", "--source", tmp_path / "eeg"), tmp_path / "eeg/labels.csv"
    with pytest.raises(UserError, match="--write"):
        catalogue(tmp_path / "eeg")
    for _ in range(2):  # the same table again is no loss, and is not read as one more list
        cli("labels", *flags, "--write", table)
    assert [row[2:5] for row in cells_of(table)[1:]] == [["", "", "doubt"], ["10", "30", "doubt"]]
    head, _, candidate = table.read_text().splitlines()
    text(table, head, candidate.replace(",doubt,", ",seizure,"))
    assert seizures(tmp_path / "eeg", labels=table) == {"a": ONE}
    with pytest.raises(UserError, match="may hold your corrections"):
        seizure_jax.labels("recordings", tmp_path / "eeg", write=table)


def test_a_recording_in_doubt_lists_all_that_may_be_a_seizure(tmp_path):
    edf(tmp_path / "eeg/a.edf", [(5, 0, "sz onset"), (15, 0, "sz end"), (20, 0, "eyes open"), (50, 0, "sz onset")])
    edf(tmp_path / "eeg/b.edf")
    text(tmp_path / "eeg/seizures.csv", "file,start,end", "b.edf,1,9", "b.edf,0:20,0:25", "b.edf,09:00:40,09:00:45")
    seizure_jax.labels("recordings", tmp_path / "eeg", write=tmp_path / "t.csv")
    rows = [(row[0], *row[2:5]) for row in cells_of(tmp_path / "t.csv")[1:] if row[0]]
    assert {row[3] for row in rows} == {"doubt"}
    assert [row[:3] for row in rows if row[1]][:3] == [("a.edf", "5", "15"), ("a.edf", "50", ""), ("b.edf", "1", "9")]
    assert [row[1:3] for row in rows[5:]] == [("40", "45")]


def test_every_faulty_row_and_a_misspelt_names_seizure_are_in_the_table(tmp_path):
    for name in ("night1", "c"):
        edf(tmp_path / f"eeg/{name}.edf")
    listed = "night1,10,30", "nigth1,40,50", "c,0:10,0:20", "c,30,4O"
    text(tmp_path / "eeg/seizures.csv", "file,start,end", *listed)
    seizure_jax.labels("recordings", tmp_path / "eeg", write=tmp_path / "t.csv")
    rows = cells_of(tmp_path / "t.csv")
    assert [row[2:4] for row in rows if row[0] == "night1.edf" and row[2]] == [["10", "30"], ["40", "50"]]
    assert [re.search(r"line \d", row[5])[0] for row in rows if row[0] == "c.edf"] == ["line 4", "line 5"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("aa.edf,,10,30,seizure", "line 3: .* has no recording aa.edf"),
        (",,10,30,seizure", "line 3 names no recording"),
        ("a.edf,,10,30,PNES", "line 3: the label must be"),
        ("a.edf,,10,,seizure", "line 3: a seizure needs a start and an end"),
        ("a.edf,,10,30,no seizure", "line 3: 'no seizure' takes no times"),
        ("a.edf,,10:30,11:00,seizure", "line 3: write '10:30' as seconds"),
        ("a.edf,,10,300,seizure", "past the end"),
        ("a.edf,,,,no seizure", "line 3 says that it has no seizure"),
        ("a.edf,p2,10,30,seizure", "different patients"),
        ("a.edf,,10,30,doubt", "line 3 has it in doubt"),
        ("a.edf,,10,5,30,5,seizure", "line 3: the label must be"),
    ],
)
def test_nothing_in_it_is_guessed(tmp_path, row, message):
    edf(tmp_path / "eeg/a.edf")
    with pytest.raises(UserError, match=message):
        catalogue(tmp_path / "eeg", labels=text(tmp_path / "t.csv", HEADER, "a.edf,p1,40,50,seizure", row))


@pytest.mark.slow
def test_a_run_trains_and_is_evaluated_by_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = shutil.copytree(demo_source(cache_dir()), tmp_path / "eeg")
    before = seizure_jax.labels("demo", source, write="labels.csv")["seizures"]
    table = tmp_path / "labels.csv"
    table.write_text(table.read_text().replace(",focal seizure,", ",doubt,", 1))
    changes = {"data.source": "eeg", "data.labels": "labels.csv", "cv.folds": 2, "train.epochs": 1}
    changes |= {"cv.protocol": "patient", "wandb.mode": "disabled"}
    seizure_jax.train(seizure_jax.load_config("best:demo", changes), tmp_path / "run")
    monkeypatch.chdir(source)
    for options in ({}, {"on": f"demo:{source}", "labels": table}):
        counts = seizure_jax.evaluate(tmp_path / "run", **options)["ovlp"]
        assert counts["tp"] + counts["fn"] == before - 1
    seizure_jax.export(tmp_path / "run", tmp_path / "model")
    assert "labels.csv" not in (tmp_path / "model/config.json").read_text()


def test_score_takes_it_as_the_reference(tmp_path):
    for name in "abc":
        edf(tmp_path / f"eeg/{name}.edf", [(40, 5, "seizure")])
    table = text(tmp_path / "t.csv", f"{HEADER},origin", "a.edf,p1,10,30,seizure", "b.edf,p2,,,doubt,unclear")
    found = text(tmp_path / "found.csv", "file,start,end", "a.edf,12,20", "a.edf,41,44")
    for scores in (seizure_jax.score(tmp_path / "eeg", found, labels=table), seizure_jax.score(table, found)):
        assert [scores["ovlp"][count] for count in ("tp", "fn", "fp")] == [1, 0, 1]
        assert [item["recording"] for item in scores["skipped"]] == ["b"]

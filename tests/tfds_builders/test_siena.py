"""Siena's lists: two real ones, and made-up ones with the irregularities of the rest."""

import shutil

import pytest

from tests.support.building import built, seizure_starts
from tests.support.label_folders import ONE, catalogue, edf, seizures, text


def block(name, first, *times, last="09.01.00"):
    lines = [f"File name: {name}"]
    lines += [f"Registration start time:{first}", f"Registration end time:  {last}"] if first else []
    for start, stop in zip(times[::2], times[1::2], strict=True):
        lines += ["", "Seizure n 1 (in sleep):", f"Seizure start time: {start} ", f"End time: {stop}"]
    return "\n".join(lines)


def test_the_real_lists(data, tmp_path, caplog):
    starts = {"PN00": ("19.39.33", "02.18.17", "18.15.44", "20.51.43", "22.22.04"), "PN16": ("20.45.21", "00.53.55")}
    for patient, theirs in starts.items():
        for number, start in enumerate(theirs, start=1):
            edf(tmp_path / patient / f"{patient}-{number}.edf", seconds=2490 if patient == "PN00" else 9000, time=start)
        name = f"Seizures-list-{patient}.txt"
        shutil.copyfile(data / "siena_metadata" / name, tmp_path / patient / name)
    found = seizures(tmp_path, "siena")
    assert (len(found), found["pn00-1"], found["pn00-3"]) == (7, [(1143, 1213)], [(765, 825)])
    assert found["pn16-2"] == [(8574, 8681)]
    assert "read as ending an hour earlier" in caplog.text


@pytest.mark.parametrize(
    ("file", "start", "blocks", "expected"),
    [
        ("PN99-1", "09.00.00", [block("PN99-1.edf", "09.00.00", "09.00.10", "09.00.30")], ONE),
        ("PN06-1", "09.00.00", [block("PNO6-1.edf", "09.00.00", "09:00.10", "0 9.00.30")], ONE),
        ("PN11-1", "09.00.00", [block("PN11-.edf", "09.00.00", "09.00.10", "09.00.30 opure 09.00.25")], ONE),
        ("PN14-3", "09.00.00", [block("PN14-3.edf", "06.00.00", "09.00.10", "09.00.30")], ONE),
        ("PN05-3", "09.00.00", [block("PN05-3.edf", "09.00.05", "09.00.10", "09.00.30")], ONE),
        ("PN07-1", "23.59.40", [block("PN07-1.edf", "23.59.40", "23.59.50", "00.00.10", last="00.00.40")], ONE),
        (
            "PN10-3",
            "09.00.00",
            [block("PN10-3.edf", "09.00.00", "09.00.04 (CLINICAL ONSET); 09.00.10 (ELECTRIC ONSET)", "09.00.30")],
            ONE,
        ),
        (
            "PN01-1",
            "09.00.00",
            [block("PN01.edf", "09.00.00", "09:00:10", "09.00.20", "09.00.40 (CLINICAL ONSET)", "09.00.50")],
            [(10, 20), (40, 50)],
        ),
        (
            "PN12-1.2",
            "09.00.00",
            [
                block("PN12-1.2.edf", "09.00.00", "09.00.10", "09.00.20"),
                block("PN12-1.2.edf", "", "09.00.40", "09.00.50"),
            ],
            [(10, 20), (40, 50)],
        ),
    ],
)
def test_irregularities(tmp_path, file, start, blocks, expected):
    edf(tmp_path / file[:4] / f"{file}.edf", time=start)
    text(tmp_path / file[:4] / f"Seizures-list-{file[:4]}.txt", file[:4], "Channel 5: 1", *blocks)
    assert seizures(tmp_path, "siena") == {file.lower(): expected}
    assert seizures(tmp_path, "recordings") == {file: expected}


def test_a_partial_copy_builds_and_names_what_it_lacks(tmp_path):
    blocks = [
        block(f"PN99-{k}.edf", "09.00.00", "09.00.10", end) for k, end in enumerate(["09.00.12", "soon", "09.00.12"])
    ]
    text(tmp_path / "PN99/Seizures-list-PN99.txt", *blocks)
    for number in (0, 1, 7):
        edf(tmp_path / f"PN99/PN99-{number}.edf")
    reasons = {each.recording: each.reason for each in catalogue(tmp_path, "siena").skipped}
    assert sorted(reasons) == ["pn99-1", "pn99-2", "pn99-7"]
    assert ("got 'soon'" in reasons["pn99-1"], "absent" in reasons["pn99-2"]) == (True, True)
    dataset = built("siena", tmp_path, channels="FP1-F7")
    assert seizure_starts(dataset) == [("pn99", "pn99-0", 8)]
    assert {segment.seizure_type for segment in dataset.segments if segment.label} == {"focal"}

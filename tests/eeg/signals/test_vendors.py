"""Vendors' files, local code pages and MNE's projectors. All the files are made up."""

import json

import mne
import numpy as np
import pytest

import seizure_jax
from seizure_jax.commands import main
from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.arrays import EpochReader, open_epochs
from seizure_jax.eeg.signals.formats import find_unreadable, open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import Note
from seizure_jax.errors import UserError
from tests.support.formats import STEP_UV, raw_of, save
from tests.support.label_folders import ONE, catalogue, check, edf, outcome, seizures
from tests.support.recordings import noise, read_all, write, write_edf

NAMES = ("FP1", "F7", "T3")
SAMPLES_UV = STEP_UV * np.random.default_rng(0).integers(-300, 300, (3, 60 * 64))
WORDS = [
    ("gbk", "发作"),
    ("shift_jis", "発作"),
    ("euc_jp", "発作"),
    ("big5", "發作"),
    ("cp949", "발작"),
    ("cp1251", "Приступ"),
    ("koi8_r", "приступ"),
    ("cp866", "судороги"),
]


def raw(notes=()):
    return raw_of(SAMPLES_UV, NAMES, 64, notes)


def noted(folder, name, notes):
    """A recording whose notes are the given bytes, in place of stand-ins of the same length."""
    stand_ins = {chr(ord("Q") + k) * len(data): data for k, (_, _, data) in enumerate(notes)}
    path = save(folder, name, raw([(*note[:2], text) for note, text in zip(notes, stand_ins, strict=True)]))
    holder = path.with_suffix({".EEG": ".LOG", ".vhdr": ".vmrk"}.get(path.suffix, path.suffix))
    content = holder.read_bytes()
    for text, data in stand_ins.items():
        content = content.replace(text.encode(), data, 2 if path.suffix == ".EEG" else 1)
    holder.write_bytes(content)
    return path


def remarks(folder, **data):
    return " ".join(catalogue(folder, unannotated="background", **data).ledger.remarks)


@pytest.mark.parametrize("name", ["plain.edf", "persyst.lay", "NIHON.EEG", "vision.vhdr"])
@pytest.mark.parametrize(("page", "word"), WORDS)
def test_notes_in_local_code_pages(tmp_path, name, page, word):
    noted(tmp_path, name, [(10, 20, word.encode(page))])
    assert list(seizures(tmp_path, unannotated="background").values()) == [ONE]


def test_a_denial_in_a_local_code_page_is_a_doubt(tmp_path):
    noted(tmp_path, "plain.edf", [(10, 20, "приступ нет".encode("cp1251"))]).rename(tmp_path / "a.edf")
    check(outcome(tmp_path, unannotated="background"), "either yes or no")


@pytest.mark.parametrize(("page", "word"), [("cp1253", "κρίση"), ("shift_jis", "けいれん"), ("gbk", "抽搐")])
def test_other_words_need_the_users_label_or_name_the_encoding(tmp_path, page, word):
    noted(tmp_path, "plain.edf", [(10, 20, word.encode(page))])
    assert "plain.edf is not in UTF-8, and nothing tells its encoding" in remarks(tmp_path)
    assert seizures(tmp_path, seizure_labels=(word,)) == {"plain": ONE}


def test_western_notes_get_no_remark(tmp_path):
    noted(tmp_path, "plain.edf", [(10, 20, "Crise généralisée".encode("cp1252")), (40, 0, b"Gr\xf6\xdfe 50 \xb5V")])
    assert (seizures(tmp_path), remarks(tmp_path)) == ({"plain": ONE}, "")


@pytest.mark.parametrize(("page", "word"), WORDS)
def test_a_table_in_a_local_code_page(tmp_path, page, word, caplog):
    edf(tmp_path / "a.edf")
    write(tmp_path / "list.csv", f"file,start,end,label\na.edf,10,30,{word}\n", page)
    assert seizures(tmp_path) == {"a": ONE}
    assert "encoding" not in caplog.text


def test_a_table_whose_code_page_nothing_tells(tmp_path, caplog):
    edf(tmp_path / "a.edf")
    write(tmp_path / "list.csv", "file,start,end,label\na.edf,10,30,κρίση\n", "cp1253")
    assert isinstance(outcome(tmp_path), str)
    assert "list.csv is not in UTF-8, and nothing tells its encoding" in caplog.text


def test_nihon_kohden_comments(tmp_path):
    save(tmp_path, "NIHON.EEG", raw([(10, 0, "P_COMMENT"), (30, 0, "P_COMMENT")]))
    assert "2 comments whose text Nihon Kohden keeps in NIHON.CMT" in remarks(tmp_path)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (b"+10.800000\x14sz onset\x14", [Note(10.8, 0, "sz onset")]),
        (b"+1.5\x152\x14sz\x14+4\x14a\x14b\x14", [Note(1.5, 2, "sz"), Note(4, 0, "a"), Note(4, 0, "b")]),
        (b"+5\x14", [Note(0, 0, "+5")]),
        (b"\0+3\x14+5\x14dB\x14", [Note(3, 0, "+5"), Note(3, 0, "dB")]),
    ],
)
def test_nihon_kohden_edf_export(tmp_path, written, expected):
    path = edf(tmp_path / "a.edf", [(1, 0, "x" * 40)])
    room = b"\0+1\x14" + b"x" * 40 + b"\x14"
    path.write_bytes(path.read_bytes().replace(room, written.ljust(len(room), b"\0")))
    assert open_recording(path).notes() == expected


def test_nihon_kohden_1200(tmp_path):
    path = save(tmp_path, "NIHON.EEG", raw().crop(0, 1, include_tmax=False))
    path.write_bytes(path.read_bytes().replace(b"EEG-1100C", b"EEG-1200A"))
    assert open_recording(path).duration_s == 1  # MNE reads all of this one
    path.write_bytes(path.read_bytes() + bytes(50_000))
    with pytest.raises(UserError, match=r"EEG-1200, whose files MNE cannot read.* Export it as EDF"):
        open_recording(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("named", [r"D:\Archive\persyst.dat", r"\\ward\Zoë\PERSYST.DAT", "/old/persyst.dat", "old.dat"])
def test_persyst_windows_path(tmp_path, named, encoding):
    path = save(tmp_path, "persyst.lay", raw([(10, 20, "seizure")]))
    layout = path.read_text().replace("persyst.dat", named).replace("BirthDate=01/02/1970", "First=Zoë")
    source = open_recording(write(path, layout.replace("\n", "\r\n"), encoding))
    np.testing.assert_allclose(read_all(source, ["FP1-F7"], 64)[:, 0], SAMPLES_UV[0] - SAMPLES_UV[1], atol=0.001)
    assert (set(source.files), source.start.hour) == (set(tmp_path.iterdir()), 4)
    assert "read in its place" in source.warning if named == "old.dat" else source.warning is None
    assert seizures(tmp_path) == {"persyst": ONE}


HEAD = "Patient Name:\tX\nCreation Date:\t09:00:00 Feb 01, 2020\n\nTime\t\tTitle\n\nd1 09:00:00\t\tStart Recording\n"
NATUS = HEAD + "d1 09:00:10\t\tseizure onset\nd1 09:00:30\t\tseizure end\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (NATUS, ONE),
        (NATUS.replace("\n", "\r\n"), ONE),
        (NATUS.replace("d1 ", ""), ONE),
        (NATUS.replace("\t\t", ",,"), ONE),
        (NATUS.replace("\t\t", "   "), ONE),
        (NATUS.replace("0\t\t", "0.000 AM\t\t"), ONE),
        (NATUS.replace("Feb 01, 2020", "Mar 09, 2021"), ONE),  # the recording's date was anonymised
        (
            NATUS.replace("Feb 01", "Jan 31").replace("d1 09:00:1", "d2 09:00:1").replace("d1 09:00:3", "d2 09:00:3"),
            ONE,
        ),
        (HEAD.replace("\t\tTitle", "\tDuration\tTitle") + "d1 09:00:10\t0:20.0\tseizure\n", ONE),
        (NATUS.replace("d1 09:00:1", "d2 09:00:1").replace("d1 09:00:3", "d2 09:00:3"), "outside the recording"),
        (NATUS.replace("d1 09:", "d1 00:"), "with times of day"),
        (NATUS.replace("09:00:30", "09:0030"), "line 8: expected a day and a time"),
        (HEAD + "d1 09:00:10\t\tseizure onset\n", "starts a seizure"),
        (HEAD, "a.txt"),
    ],
)
def test_natus_text_export(tmp_path, content, expected):
    edf(tmp_path / "a.edf")
    write(tmp_path / "a.txt", content, "utf-16")
    check(outcome(tmp_path), expected)


def test_only_files_of_eeg_count_as_unreadable(tmp_path):
    for name in ("vision.vhdr", "pair.set", "NIHON.EEG"):
        save(tmp_path, name, raw())
    for name in ("code.e", "database.trc", "diagram.erd", "key.sig", "list.rec", "night.mff/a.eeg", "notes.txt"):
        write(tmp_path / name, "Some text\n")
    eeg = {tmp_path / name for name in ("b.e", "c.TRC", "d.erd", "e.eeg", "f.edf.gz", "g.ezdata")}
    for path in (*eeg, tmp_path / "video.avi", tmp_path / "._b.e"):
        path.write_bytes(bytes(64))
    assert set(find_unreadable(tmp_path)) == eeg
    with pytest.raises(UserError, match=r"Micromed.* Export it as EDF"):
        open_recording(tmp_path / "c.TRC")


@pytest.mark.slow
def test_detect_names_vendor_files(tmp_path, capsys):
    write_edf(tmp_path / "in/a.edf", noise(montage.POSITIONS, 20, 64))
    (tmp_path / "in/more").mkdir()
    for name in ("a.e", "b.e", "c.TRC", "more/e.erd"):
        (tmp_path / "in" / name).write_bytes(bytes(4096))
    code = main(["detect", "pretrained", str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--fold", "0", "--json"])
    errors = {
        each["path"].removeprefix(f"{tmp_path}/in/"): each["error"] for each in json.loads(capsys.readouterr().out)
    }
    assert (code, errors.pop("a.edf"), list(errors)) == (1, None, ["b.e", "c.TRC", "more/e.erd"])
    index = (tmp_path / "out/index.html").read_text()
    assert all("Export it as EDF" in error and name in index for name, error in errors.items())
    assert (tmp_path / "out/a_events.tsv").exists()
    (alone,) = seizure_jax.detect("pretrained", tmp_path / "in/more", out=tmp_path / "alone", fold=0)
    assert "Natus" in alone.error
    assert "e.erd" in alone.index.read_text()


def test_pending_projectors_are_warned_of_and_the_advice_makes_epochs_and_raw_agree(tmp_path):
    def epochs_of(recording, **options):
        epochs = mne.make_fixed_length_epochs(recording, 60, preload=True, verbose="error", **options)
        reader = EpochReader(open_epochs(epochs, None, ()), spec)
        return next(reader.epochs(60 * 64)), " ".join(reader.doubts())

    spec, pending = SignalSpec(NAMES, 64), raw().set_eeg_reference(projection=True, verbose="error")
    for recording in (pending, save(tmp_path, "a_raw.fif", pending)):
        assert "pending projectors" in " ".join(SignalReader(open_recording(recording), spec).doubts())
        np.testing.assert_allclose(read_all(recording, NAMES, 64), SAMPLES_UV.T, atol=0.001)
    assert "pending projectors" in epochs_of(pending, proj=False)[1]
    assert not pending.proj

    applied = pending.copy().apply_proj(verbose="error")
    from_epochs, doubts = epochs_of(pending)
    assert "projectors" not in doubts
    assert open_recording(applied).warning is None
    for signal in (from_epochs, read_all(applied, NAMES, 64)):
        np.testing.assert_allclose(signal, (SAMPLES_UV - SAMPLES_UV.mean(axis=0)).T, atol=0.001)

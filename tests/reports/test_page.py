"""Pages are self-contained, and keep names as text."""

import html.parser

import seizure_jax
from seizure_jax.files import read_csv
from seizure_jax.runs.folder import RunFolder
from tests.support.recordings import ELECTRODES, noise, write, write_edf
from tests.support.runs import rows, small_config

NAMES = ['=HYPERLINK("x")', "<script>a=alert(1)</script>", r"$\frac{a}$ & 50%"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_a_runs_page_is_whole_and_self_contained(small_run):
    page, results = Page(small_run / "report.html"), RunFolder(small_run).results()
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    assert {"Folds", "Learning curves", "Classes", "Patients", "Attention", "interval from"} < set(page.text)
    assert {"Calibration", "At the true prevalence", "Seizure segments", results["leak_check"]["summary"]} < set(
        page.text
    )
    assert f"{results['mean']['accuracy']:.4f}" in page.text
    assert "published" not in page.text
    assert f"mean & {results['mean']['accuracy']:.4f} &" in (small_run / "tables/folds.tex").read_text()


def test_names_stay_text_and_patient_fields_go_nowhere(tmp_path, caplog, capfd):
    lines = []
    for number, name in enumerate(NAMES):
        private = {"patient": "MRN4711 F 02-MAY-1951 Jane_Doe", "recording": "Startdate 03-FEB-2001 MRN4711 X X"}
        write_edf(tmp_path / f"in/@{number}<b>.edf", noise(ELECTRODES, 40, 64, number), **private)
        lines.append(f"{name}\t@{number}<b>.edf\t0\t20\n")
    write(tmp_path / "in/labels.tsv", "patient\tfile\tstart\tend\n" + "".join(lines))
    keys = {"data.corpus": "recordings", "data.source": tmp_path / "in", "data.rate_hz": 64, "train.epochs": 1}
    run = tmp_path / "run"
    with caplog.at_level("INFO"):
        seizure_jax.train(small_config(keys | {"wandb.mode": "offline", "data.cache_dir": run / "cache"}), run)
        seizure_jax.detect(run, tmp_path / "in/@0<b>.edf", out=run / "out")

    folded = [name.casefold() for name in NAMES]
    assert set(folded) < set(Page(run / "report.html").text)
    assert "script" not in Page(run / "report.html").tags
    assert "b" not in {tag for path in run.rglob("*.html") for tag in Page(path).tags}
    for path in run.rglob("*.csv"):
        assert not [cell for row in rows(path) for cell in row.values() if cell.startswith(("=", "@"))]
    assert {row["patient"] for row in read_csv(run / "predictions.csv")} == set(folded)
    assert r"\$\textbackslash{}frac\{a\}\$ \& 50\%" in (run / "tables/patients.tex").read_text()

    written = [path.read_bytes() for path in run.rglob("*") if path.is_file()]
    for content in (*written, caplog.text.encode(), "".join(capfd.readouterr()).encode()):
        assert b"MRN4711" not in content
        assert b"Jane_Doe" not in content

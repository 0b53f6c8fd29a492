"""Trains `pretrained` again, prints the model card's figures, and puts the model into the package.

    python -m scripts.pretrained DATA

docs/model_card.md says what DATA holds. The same command goes on where a stopped one ended.
"""

import argparse
import collections
import logging
import shutil
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from ml_collections import ConfigDict

import seizure_jax
from seizure_jax.evaluation.calibration import SENSITIVITIES
from seizure_jax.evaluation.scoring import Pair, score_pairs
from seizure_jax.files import read_json, write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.calibrate import catalogues
from seizure_jax.jobs.evaluate import score_held_out
from seizure_jax.reports.tables.table import Table
from seizure_jax.runs import pretrained

NAME = "pretrained 1.0"  # raise it whenever the weights or the threshold change
LABORATORIES = ("children", "eegmat", "eegmmidb", "mumtaz")
RECIPE = {
    "data.missing_channels": "absent",  # Siena's clips lack O1 and O2
    "data.shares": (0.45, 0.15, 0.4),
    "model.noise": 0.5,
    "train.epochs": 60,
    "train.scenes": 20,
    "train.hard_scenes": 0.5,
    "train.mined_share": 0.8,
    "detect.fa_per_24h": 5.0,
}
NOTES = [
    f"{NAME} is for research, and is untested on sleep, on newborns and on days on a ward. See its model card.",
    "It was trained on clips of CHB-MIT (Shoeb 2009) and Siena (Detti et al. 2020), and on volunteers' EEG of Mumtaz "
    "et al. 2016, Nasrabadi et al. 2020, Zyma et al. 2019 and Schalk et al. 2004. Figures on those are optimistic.",
]


def joined_chbmit(data: Path, out: Path) -> Path:
    """The short and the long clips as one corpus, by links. As two, a patient would count as two people, and leak."""
    summaries: dict[Path, list[str]] = collections.defaultdict(list)
    for file in sorted(file for clips in ("chbmit_clips", "chbmit_long") for file in (data / clips).glob("chb*/*")):
        link = out / file.parent.name / file.name
        link.parent.mkdir(parents=True, exist_ok=True)
        if file.name.endswith("-summary.txt"):
            text = file.read_text()
            summaries[link].append(text[text.index("File Name:") :])
        elif not link.exists():
            link.symlink_to(file.resolve())
    for summary, texts in summaries.items():
        summary.write_text("\n".join(texts))
    return out


def config_of(data: Path, chbmit: Path, protocol: str) -> ConfigDict:
    others = [data / "siena_clips", *(data / "background" / name for name in LABORATORIES)]
    sources = {"data.source": str(chbmit), "data.extra": tuple(f"recordings:{folder}" for folder in others)}
    keys = RECIPE | sources | {"cv.protocol": protocol, "wandb.mode": "disabled"}
    return seizure_jax.load_config("detector:chbmit", keys)


def held_out_pairs(run: Path) -> dict[str, dict[str, list[Pair]]]:
    """At each sensitivity, each recording's seizures with what the fold that held it out marks."""
    detector = Detector(run)
    corpora, found = catalogues(detector.folder), {}
    for sensitivity in SENSITIVITIES:
        _, outcomes = score_held_out(detector, corpora, None, sensitivity)
        found[sensitivity] = {source.name: [outcome.pair for outcome in scored] for source, scored in outcomes.items()}
    return found


def seizures_found(pairs: Sequence[Pair]) -> str:
    scores = score_pairs(pairs)
    counts, interval = scores["ovlp"], scores["intervals_over_subjects"]["sensitivity"]
    within = f" ({interval[0]:.0%} to {interval[1]:.0%})" if interval else ""
    return f"{counts['tp']} of {counts['tp'] + counts['fn']}{within}"


def false_alarms(pairs: Sequence[Pair]) -> str:
    scores = score_pairs(pairs)
    low, high = scores["fa_per_24h_interval"]
    return f"{scores['ovlp']['fp']} in {scores['recorded_seconds'] / 3600:.1f} h ({low:.0f} to {high:.0f} a day)"


def figures(run: Path, caption: str) -> Table:
    by_sensitivity = held_out_pairs(run)

    def row(name: str, figure: Callable[[Sequence[Pair]], str], corpora: Sequence[str], half: bool = False) -> list:
        cells = []
        for by_corpus in by_sensitivity.values():
            pairs = [pair for corpus in corpora for pair in by_corpus[corpus]]
            cells.append(figure([pair for pair in pairs if not (half and chose_the_design(pair.subject))]))
        return [name, *cells]

    rows = [
        row("Seizures found", seizures_found, ["chbmit", "siena_clips"]),
        row("... of CHB-MIT", seizures_found, ["chbmit"]),
        row("... of Siena", seizures_found, ["siena_clips"]),
        row("... of the people whom no design was scored on", seizures_found, ["chbmit", "siena_clips"], half=True),
        row("False alarms in volunteers", false_alarms, LABORATORIES),
        row("... in those whom no design was scored on", false_alarms, LABORATORIES, half=True),
        row("False alarms in Siena's clips", false_alarms, ["siena_clips"]),
        row("False alarms in CHB-MIT's clips", false_alarms, ["chbmit"]),
    ]
    return Table(caption, ["", *by_sensitivity], rows)


def chose_the_design(person: str) -> bool:
    """Designs were compared on this half of the people alone."""
    return zlib.crc32(person.encode()) % 2 == 0


def ship(run: Path, export: Path, out: Path) -> None:
    shutil.rmtree(export, ignore_errors=True)
    seizure_jax.export(run, export)
    description = read_json(export / "config.json")
    description["model_only"] |= {"name": NAME, "origin": "shipped with seizure_jax"}
    write_json(export / "config.json", description | {"notes": NOTES})
    shutil.copytree(export, out, dirs_exist_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--workdir", type=Path, default=Path("runs/pretrained"))
    parser.add_argument("--out", type=Path, default=pretrained.FOLDER, help="default: the package's own")
    args = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    chbmit = joined_chbmit(args.data, args.workdir / "chbmit")
    for protocol, caption in (("patient", "The patient left out"), ("source", "The whole laboratory left out")):
        seizure_jax.train(config_of(args.data, chbmit, protocol), args.workdir / protocol)
        print(figures(args.workdir / protocol, caption).text(), flush=True)
    ship(args.workdir / "patient", args.workdir / "export", args.out)


if __name__ == "__main__":
    main()

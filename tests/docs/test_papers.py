"""The commands of docs/papers.md, on the demo, make the files that it names."""

import re
import shlex
from pathlib import Path

import pytest

from seizure_jax.config.loading import SHIPPED
from seizure_jax.files import cache_dir
from tests.support.runs import ROOT
from tfds_builders.demo.corpus import demo_source

BRIEF = "train.epochs=1 train.statistics_batches=1 cv.folds=2 devices.count=1 wandb.mode=disabled"
ONE_PATIENT = "data.subject=synthetic01"
NARROW = "model.widths=4,4,4,4"
# Compiling is all the cost, so only these of a sweep's points are trained: as few as its tables and figures need.
TRAINED = {
    "indrnn_baselines": ([0, 2], ONE_PATIENT),
    "ablation": ([2], f"{ONE_PATIENT} {NARROW}"),
    "depth": ([0], f"{ONE_PATIENT} {NARROW}"),
    "segment_length": ([0, 1], f"{NARROW} model.depth=1 data.rate_hz=8"),
    "rcnn_baselines": ([2], f"{ONE_PATIENT} data.rate_hz=8"),
    "arnn_grid": ([1, 2, 6, 7], "data.rate_hz=8"),
    "arnn_baselines": ([1, 2], f"{ONE_PATIENT} data.rate_hz=8"),
    "arnn_blocks": ([0, 1], f"{ONE_PATIENT} data.rate_hz=8"),
    "arnn_state_vectors": ([0, 1], f"{ONE_PATIENT} data.rate_hz=8"),
    "arnn_segment_length": ([6, 7], ONE_PATIENT),
    "tdnn_channels": ([0, 1], "model.width=4 model.lstm_width=4 data.length_factors=1 model.hop_seconds=1"),
}


def recipes():
    """By folder, each command that works in it, with the files that it should leave."""
    found = {}
    for line in (ROOT / "docs/papers.md").read_text().splitlines():
        cells = line.strip("| ").split(" | ")
        if len(cells) == 3 and cells[1] != "Command":
            if cells[1] != "The same":
                command, files = re.sub(r"\$[A-Z]+", "--config.data.source=DIR", cells[1].strip("`")), []
                folder = re.search(r"runs/\w+|$", command)[0]
                found.setdefault(folder, []).append((command, files))
            files += re.findall(r"`(.+?)`", cells[2])
    return found


RECIPES = recipes()
COMMANDS = [command for steps in RECIPES.values() for command, _ in steps]


def arguments(command):
    return shlex.split(command.replace(":chbmit", "").replace("--config.data.source=DIR", ""))[1:]


def test_every_sweep_of_a_paper_is_listed_and_can_be_planned(cli):
    sweeps = [shlex.split(command)[1:] for command in COMMANDS if " sweep " in command]
    unlisted = {path.stem for path in (SHIPPED / "sweeps").glob("*.py")} - {s[1].partition(":")[0] for s in sweeps}
    assert unlisted == {"learning_rate", "arnn_subjects"}  # ours; and a column of arnn_grid
    for sweep in sweeps:
        code, out, _ = cli(*sweep, "--dry-run")
        assert (code, "would fail" in out) == (0, False), sweep


@pytest.mark.slow
@pytest.mark.parametrize("folder", RECIPES, ids=lambda folder: Path(folder).name or "stats")
def test_the_commands_make_their_files(folder, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command, files in RECIPES[folder]:
        if loop := re.fullmatch(r"for run in (\S+); do (.+); done", command):
            calls = [arguments(loop[2].replace("$run", str(run))) for run in Path().glob(loop[1])]
        elif (call := arguments(command))[0] == "sweep":
            points, keys = TRAINED[call[1]]
            flags = [f"--config.{key}" for key in f"{BRIEF} {keys}".split()]
            calls = [[*call, *flags, f"--shard={point}/100"] for point in points]
        else:
            calls = [[{"tusz": "demo", "DIR": demo_source(cache_dir())}.get(word, word) for word in call]]
        for call in calls:
            code, out, messages = cli(*call)
            assert (code, bool(out)) == (0, True), messages
        assert [file for file in files if not list(Path(folder).glob(file))] == [], command

import pytest

import seizure_jax
from seizure_jax.config.loading import SHIPPED
from seizure_jax.jobs.sweep import plan_sweep
from tests.support.recordings import write
from tests.support.runs import SMALL, assert_same_predictions, rows

POINTS = [
    {"config": "adindrnn", "seed": 1},
    {"config": "adindrnn", "data.task": "none"},
    {"config": "adindrnn", "train.learning_rate": 0.001},
    {"config": "adindrnn", "train.learning_rate": 0.01},
]


@pytest.mark.slow
def test_shared_steps_a_failed_point_resuming_and_one_table(small_run, tmp_path, cli):
    file = write(tmp_path / "mine.py", f"def get_sweep(preset):\n    return {POINTS}\n")
    flags = [f"--config.{key}={value}" for key, value in SMALL.items() if key != "train.learning_rate"]
    command = "sweep", f"{file}:demo", "--workdir", tmp_path / "out", *flags
    assert cli(*command, "--dry-run")[1].count("Group") == 2
    assert not (tmp_path / "out").exists()

    code, out, messages = cli(*command)
    assert (code, messages.count("Compiling the step"), "9 folds (patient)" in messages) == (1, 1, True)
    assert "adindrnn,task=none: failed: On demo, data.task must be" in out
    assert_same_predictions(tmp_path / "out/adindrnn,learning_rate=0.01", small_run)
    assert len(rows(tmp_path / "out/tables/runs.csv")) == 3

    (difference,) = rows(tmp_path / "out/tables/differences.csv")  # the other seed has other folds
    slow, fast = (
        float(rows(tmp_path / f"out/{difference[k]}/tables/folds.csv")[3]["accuracy"]) for k in ("minus", "run")
    )
    assert float(difference["mean difference"]) == pytest.approx(fast - slow)
    assert "Against the swept value" in (tmp_path / "out/report.html").read_text()

    _, again, messages = cli(*command)
    assert (again, "Compiling" in messages) == (out, False)


@pytest.mark.parametrize("path", sorted((SHIPPED / "sweeps").glob("*.py")), ids=lambda path: path.stem)
def test_every_shipped_sweep_is_valid_for_its_corpus_and_the_demo(path):
    real, demo = plan_sweep(path, {"data.source": "somewhere"}), plan_sweep(path.stem, {})
    assert [point.error for point in (*real, *demo)] == [None] * 2 * len(real)
    assert {point.config.data.corpus for point in demo} == {"demo"}
    assert len({point.config.data.corpus for point in real} - {"demo"}) == 1


def test_a_shard_trains_only_its_share(tmp_path):
    file = write(tmp_path / "mine.py", f"def get_sweep(preset):\n    return {POINTS}\n")
    found = seizure_jax.sweep(f"{file}:demo", tmp_path / "out", shard=(1, 2))
    assert [bool(row["error"]) for row in found] == [False, True, False, False]
    assert [row["results"] for row in found] == [None] * 4
    assert seizure_jax.sweep(f"{file}:demo", tmp_path / "out", shard=(2, 3)) == found, "another shard keeps the error"

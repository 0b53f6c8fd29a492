"""The launchers' dry runs, and their commands run against stand-ins for the clusters' own programs."""

import os
import shlex
import subprocess

import pytest

import seizure_jax
from seizure_jax.commands.training import parse_overrides
from tests.making import write
from tests.running import ROOT

TRAIN = ["train", "--config=adindrnn", "--config.data.source=/my data/it's here"]


@pytest.fixture
def launch(tmp_path):
    programs = {
        "python": 'printf "%s\\n" "$@"; exit ${STATUS:-0}',
        "sbatch": "SLURM_JOB_ID=7 SLURM_ARRAY_TASK_ID=2 exec bash",
        "srun": 'shift; exec "$@"',
        "scontrol": 'echo "scontrol $*"',
        "gcloud": 'for last; do :; done; exec bash -c "${last#--command=}"',
    }
    for name, body in programs.items():
        write(tmp_path / name, f"#!/usr/bin/env bash\n{body}\n").chmod(0o755)

    def run(script, *arguments, **variables):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "TPU": "pod", "ZONE": "zone"} | variables
        done = subprocess.run([ROOT / "launch" / script, *arguments], env=environment, capture_output=True, text=True)
        return done.stdout.splitlines()

    return run


@pytest.mark.parametrize("script", ["gpus.sh", "slurm.sh", "tpu_pod.sh"])
def test_arguments_arrive_whole_and_a_dry_run_starts_nothing(launch, script):
    assert launch(script, *TRAIN)[:5] == ["-m", "seizure_jax", *TRAIN]
    printed = launch(script, "--dry-run", *TRAIN)
    assert "-m" not in printed
    assert any("seizure_jax" in line for line in printed)
    assert any(script in line for line in launch(script, "--help"))


def test_slurm_on_several_nodes(launch):
    flags = launch("slurm.sh", *TRAIN, NODES="2", GPUS="4")[4:]
    devices = seizure_jax.load_config("adindrnn", parse_overrides(flags)).devices
    assert (devices.coordinator, devices.local_ids) == ("auto", (0, 1, 2, 3))
    assert {"#SBATCH --nodes=2", "#SBATCH --requeue"} < set(launch("slurm.sh", "--dry-run", *TRAIN, NODES="2"))


def test_slurm_requeues_after_a_save_and_not_after_an_error(launch):
    assert launch("slurm.sh", *TRAIN, STATUS="143")[-1] == "scontrol requeue 7"
    assert launch("slurm.sh", *TRAIN, STATUS="1")[-1] == TRAIN[-1]


def test_a_job_array(launch):
    assert launch("slurm.sh", "sweep", "depth", SHARDS="4")[-1] == "--shard=2/4"
    assert "#SBATCH --array=0-3" in launch("slurm.sh", "--dry-run", "sweep", "depth", SHARDS="4")


def test_a_wandb_trial(launch):
    (agent,) = launch("wandb_sweep.sh", "--dry-run", "agent", "team/project/id", *TRAIN[1:])
    _, setting, *command = shlex.split(agent)
    assert command == ["python", "-m", "wandb", "agent", "team/project/id"]
    variables = dict([setting.split("=", 1)], WANDB_RUN_ID="abc")
    trial = launch("wandb_sweep.sh", "trial", "--config.train.learning_rate=0.1", **variables)
    assert trial[2:] == ["train", "--workdir=runs/wandb/abc", *TRAIN[1:], "--config.train.learning_rate=0.1"]

"""The launchers' dry runs, and their commands run against stand-ins for the clusters' own programs."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import seizure_jax
from seizure_jax.commands.training import parse_overrides
from tests.support.recordings import write
from tests.support.runs import ROOT

TRAIN = ["train", "--config=adindrnn", "--config.data.source=/my data/it's here"]


@pytest.fixture
def launch(tmp_path):
    programs = {
        "python": "[[ $1 == -c ]] && exec echo ${BACKEND:-gpu}\n"
        'printf "%s\\n" "$@" ${SHOW:+"${!SHOW}"}; exit ${STATUS:-0}',
        "sbatch": "SLURM_JOB_ID=7 SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=2 exec bash",
        "srun": 'shift; exec "$@"',
        "scontrol": 'echo "scontrol $*"',
        "gcloud": 'for last; do :; done; exec bash -c "${last#--command=}"',
    }
    for name, body in programs.items():
        write(tmp_path / name, f"#!/usr/bin/env bash\n{body}\n").chmod(0o755)

    def run(script, *arguments, **variables):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "TPU": "pod", "ZONE": "zone"} | variables
        done = subprocess.run([ROOT / "launch" / script, *arguments], env=environment, capture_output=True, text=True)
        return done.stdout.splitlines() or (done.returncode, done.stderr)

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


def test_a_task_of_an_array_requeues_only_itself(launch):
    assert launch("slurm.sh", "sweep", "depth", SHARDS="4", STATUS="143")[-1] == "scontrol requeue 7_2"


@pytest.mark.parametrize("script", ["gpus.sh", "slurm.sh"])
def test_no_gpu_is_an_error(launch, script):
    status, message = launch(script, *TRAIN, BACKEND="cpu")
    assert (status, "finds no NVIDIA GPU" in message) == (1, True)


@pytest.mark.skipif(Path("/dev/nvidiactl").exists(), reason="needs a machine with no NVIDIA GPU")
def test_jax_itself_tells_that_there_is_no_gpu_and_knows_the_flags(launch):
    status, message = launch("gpus.sh", "--help-me", PYTHON=sys.executable)
    assert (status, "finds no NVIDIA GPU" in message) == (1, True)


def test_slurm_with_no_gpus_asks_for_none(launch):
    assert launch("slurm.sh", *TRAIN, GPUS="0", BACKEND="cpu", SHOW="JAX_PLATFORMS")[-2:] == [TRAIN[-1], ""]


@pytest.mark.parametrize("script", ["gpus.sh", "slurm.sh"])
def test_gpus_are_deterministic_unless_asked_not_to_be(launch, script):
    flags = launch(script, *TRAIN, SHOW="XLA_FLAGS", XLA_FLAGS="--mine")[-1].split()
    assert flags == ["--xla_gpu_exclude_nondeterministic_ops=true", "--xla_gpu_autotune_level=0", "--mine"]
    assert launch(script, *TRAIN, SHOW="XLA_FLAGS", XLA_FLAGS="--mine", DETERMINISTIC="0")[-1] == "--mine"


@pytest.mark.parametrize(
    ("send", "number", "then"),
    [(os.killpg, signal.SIGTERM, []), (os.kill, signal.SIGUSR1, ["scontrol requeue 7"])],
    ids=["pre-empted or cancelled", "nearly out of time"],
)
def test_a_job_on_one_node_lives_until_it_has_saved(launch, tmp_path, send, number, then):
    """Slurm ends a job by signalling all of its processes, and warns by signalling the script alone."""
    task = "trap 'trap \"\" TERM; sleep 0.2; echo saved; exit 143' TERM\n"
    task += "echo training; for _ in {1..200}; do sleep 0.05; done"
    write(tmp_path / "python", f"#!/usr/bin/env bash\n{task}\n").chmod(0o755)
    script = "\n".join(launch("slurm.sh", "--dry-run", *TRAIN, GPUS="0"))
    assert "#SBATCH --signal=B:USR1@180" in script
    assert "srun" not in script
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    with subprocess.Popen(
        ["bash", "-c", script], env=environment, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as job:
        assert job.stdout.readline() == "training\n"
        send(job.pid, number)
        assert job.wait() == 143
        os.set_blocking(job.stdout.fileno(), False)  # what the task writes after the script has ended comes too late
        assert job.stdout.read().splitlines() == ["saved", *then]


def test_a_wandb_trial(launch):
    (agent,) = launch("wandb_sweep.sh", "--dry-run", "agent", "team/project/id", *TRAIN[1:])
    _, setting, *command = shlex.split(agent)
    assert command == ["python", "-m", "wandb", "agent", "team/project/id"]
    variables = dict([setting.split("=", 1)], WANDB_RUN_ID="abc")
    trial = launch("wandb_sweep.sh", "trial", "--config.train.learning_rate=0.1", **variables)
    assert trial[2:] == ["train", "--workdir=runs/wandb/abc", *TRAIN[1:], "--config.train.learning_rate=0.1"]

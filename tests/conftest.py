import importlib.metadata
import logging
import os
import platform
import shutil
from pathlib import Path

import filelock
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Tests compile much and compute little, and with these XLA compiles in a third of the time. The test of two
# processes goes without, and so checks them against the compiler that users get. Later versions lack the second.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
if importlib.metadata.version("jaxlib").startswith("0.10."):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
    # Under both, one kernel may get a fused multiply-add in one program and not in another. AVX has none.
    if platform.machine() == "x86_64":
        os.environ["XLA_FLAGS"] += " --xla_cpu_max_isa=AVX"


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A folder that all of pytest's workers see."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def isolated(shared):
    """Nothing of the user's is read or written, and W&B stays offline."""
    for name in [name for name in os.environ if name.startswith(("WANDB_", "SLURM_"))]:
        del os.environ[name]
    os.environ |= {f"WANDB_{name}_DIR": str(shared / "wandb") for name in ("CACHE", "CONFIG", "DATA")}
    os.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "NETRC": str(shared / "netrc")}
    os.environ |= {"SEIZURE_JAX_CACHE": str(shared / "cache"), "no_proxy": "127.0.0.1"}

    from seizure_jax.parallel.devices import start_jax

    os.environ["JAX_PLATFORMS"] = "cpu"
    start_jax(shared / "cache", 2)


@pytest.fixture(autouse=True)
def plain_logging():
    """The command line takes over the package's loggers, and `caplog` needs them back."""
    yield
    for name in ("seizure_jax", "tfds_builders"):
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [], True


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SEIZURE_JAX_TEST_DATA") or "/nonexistent")
    if not folder.is_dir():
        pytest.skip("needs the third-party files in $SEIZURE_JAX_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def trained(shared):
    """Gives the folder of a finished run, which is trained once for all tests. They must not change it."""
    import seizure_jax

    def run(name, config):
        with filelock.FileLock(shared / f"{name}.lock"):
            if not (shared / name / "report.html").exists():
                seizure_jax.train(config, shared / name)
        return shared / name

    return run


@pytest.fixture(scope="session")
def small_run(trained):
    from tests.support.runs import small_config

    return trained("small", small_config())


@pytest.fixture
def run_copy(small_run, tmp_path):
    return Path(shutil.copytree(small_run, tmp_path / "run"))


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives its exit code, output and messages."""
    from seizure_jax.commands import main

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def best_run(trained):
    import seizure_jax

    return trained(
        "best_by_patient",
        seizure_jax.load_config("best:demo", {"cv.protocol": "patient", "cv.folds": 2, "wandb.mode": "disabled"}),
    )

"""TPUs that are not here: what each kind of chip can do, and a process in which their compiler is safe to load."""

import dataclasses
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
from jax.experimental import topologies

from seizure_jax.errors import UserError

LIBTPU_VARIABLE = "SEIZURE_JAX_LIBTPU"
# Unless it is told what machine it is on, libtpu asks a cloud's metadata server. These do not limit the topology.
_OFFLINE = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "true",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}


@dataclasses.dataclass(frozen=True)
class Chip:
    """Google's published figures. The clock is the one at which the matrix units reach their peak rate."""

    kinds: tuple[str, ...]  # as JAX names its devices
    axes: int  # of a topology
    memory_bytes: int
    bytes_per_s: float
    flops: float  # in bfloat16
    clock_hz: float


CHIPS = {
    "v4": Chip(("TPU v4",), 3, 32 * 2**30, 1200e9, 275e12, 1.05e9),
    "v5e": Chip(("TPU v5 lite", "TPU v5e"), 2, 16 * 2**30, 819e9, 197e12, 1.5e9),
    "v5p": Chip(("TPU v5", "TPU v5p"), 3, 95 * 2**30, 2765e9, 459e12, 1.75e9),
    "v6e": Chip(("TPU v6 lite", "TPU v6e"), 2, 32 * 2**30, 1640e9, 918e12, 1.75e9),
}


def chip_of(device: jax.Device) -> Chip | None:
    return next((chip for chip in CHIPS.values() if device.device_kind in chip.kinds), None)


def parse_topology(topology: str) -> tuple[Chip, list[int]]:
    name, _, shape = topology.partition(":")
    if name not in CHIPS or not re.fullmatch("x".join([r"[1-9]\d*"] * CHIPS[name].axes), shape):
        examples = ", ".join(f"{name}:{'2x2x1'[: 2 * chip.axes - 1]}" for name, chip in CHIPS.items())
        raise UserError(
            f"A topology is a kind of TPU and its chips along each axis, as in {examples}; got {topology!r}."
        )
    return CHIPS[name], [int(size) for size in shape.split("x")]


def absent_devices(topology: str) -> list[jax.Device]:
    """Devices that can be compiled for. This loads libtpu, so only a process that `run_with_libtpu` starts calls it."""
    chip, sizes = parse_topology(topology)
    try:
        return topologies.get_topology_desc(
            topology,
            "tpu",
            chip_config_name="megacore" if chip.axes == 3 else "default",  # so that a chip's two cores are one device
            chips_per_host_bounds=(min(2, sizes[0]), min(2, sizes[1]), 1),
            num_slices=1,
            wrap=(False,) * 3,
        ).devices
    except jax.errors.JaxRuntimeError as error:
        raise UserError(f"The TPU compiler does not take the topology {topology}: {error}") from None


def find_libtpu(folder: str | Path | None = None) -> Path:
    """The folder that holds the `libtpu` package. Nothing of it is imported."""
    if folder := folder or os.environ.get(LIBTPU_VARIABLE):
        if ((path := Path(folder).expanduser()) / "libtpu" / "libtpu.so").is_file():
            return path.resolve()
    elif (installed := importlib.util.find_spec("libtpu")) and installed.origin:
        return Path(installed.origin).parents[1]
    raise UserError(
        f"Compiling for a TPU needs libtpu, and {f'{folder} holds none' if folder else 'none was found'}. "
        "It runs on Linux on x86-64. Install it apart from your other packages:\n"
        f"  pip install --no-deps --target DIR '{_wanted_libtpu()}'\n"
        f"Then pass --libtpu DIR, or set {LIBTPU_VARIABLE}=DIR."
    )


def _wanted_libtpu() -> str:
    """Each release of JAX names the libtpu that goes with it."""
    requirements = (line.partition(";")[0].strip() for line in importlib.metadata.requires("jax") or ())
    return next((line for line in requirements if line.startswith("libtpu")), "libtpu")


def run_with_libtpu(libtpu: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Runs Python with these arguments. Where the system allows it, that process also has no network."""
    inherited = {key: value for key, value in os.environ.items() if key != "TPU_LIBRARY_PATH"}
    path = os.pathsep.join([str(libtpu), *filter(None, sys.path)])
    environment = inherited | _OFFLINE | {"PYTHONPATH": path, "TPU_LOG_DIR": "disabled"}
    command = [*without_network(), sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)


def without_network() -> list[str]:
    """What to put before a command to cut it off; or nothing, where that cannot be done."""
    for prefix in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        if (
            shutil.which(prefix[0])
            and not subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode
        ):
            return prefix
    return []

"""Starting JAX: a device per CPU core, other hosts, and the cache of compiled steps."""

import contextlib
import ctypes
import logging
import os
import platform
from pathlib import Path

import jax
import joblib

from seizure_jax.config.schema import DevicesConfig, check_values
from seizure_jax.errors import UserError

log = logging.getLogger(__name__)
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def start_jax(cache_dir: Path, count: int = 0) -> list[jax.Device]:
    """The devices to use: `count` on each host, or all. In a process that has used JAX already, those that it has."""
    settings = jax.config.values
    if settings["jax_num_cpu_devices"] <= 0 and "host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", count or joblib.cpu_count())
    # Only the first host would write the cache. With a step found there, it would skip its share of XLA's
    # autotuning, which the others wait for.
    if not settings["jax_compilation_cache_dir"] and not jax.distributed.is_initialized():
        jax.config.update("jax_compilation_cache_dir", str(cache_dir / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
    if count > jax.local_device_count():
        raise UserError(
            f"devices.count={count}, but JAX has {jax.local_device_count()} {jax.default_backend()} devices here."
        )
    counts = [len(jax.local_devices(host)) for host in range(jax.process_count())]
    if len(set(counts)) > 1:
        raise UserError(
            f"All hosts need the same number of devices, and they have {', '.join(map(str, counts))}. "
            "Pass the same devices.count on CPUs, or as many devices.local_ids on GPUs."
        )
    if jax.default_backend() == "cpu":
        _keep_freed_memory()
    return [device for host in range(jax.process_count()) for device in jax.local_devices(host)[: count or None]]


def join_hosts(config: DevicesConfig) -> None:
    """Connects to the other hosts, if the config names a coordinator. It must precede `start_jax`."""
    coordinator = config.coordinator
    if not coordinator or jax.distributed.is_initialized():
        return
    check_values({"devices": vars(config)})
    options: dict = {"local_device_ids": list(config.local_ids) or None}
    if coordinator != "auto":
        if config.process_id >= config.processes:
            raise UserError(
                "With an address in devices.coordinator, also give devices.processes and devices.process_id."
            )
        options.update(coordinator_address=coordinator, num_processes=config.processes, process_id=config.process_id)
        if coordinator.startswith(("127.", "localhost:")):
            options["coordinator_bind_address"] = coordinator
        options["cluster_detection_method"] = "deactivate"
    # Pre-emption is handled by saving on SIGTERM, which JAX's own service would intercept.
    jax.config.update("jax_enable_preemption_service", False)
    log.info("Waiting for the other hosts. If one has not started in five minutes, JAX aborts.")
    try:
        jax.distributed.initialize(**options)
    except ValueError as error:
        raise UserError(f"devices.coordinator={coordinator} found no cluster: {error}") from None


def _keep_freed_memory() -> None:
    """glibc would return a step's gigabyte of temporaries, and faulting it in again costs a quarter of a step."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_M_MMAP_MAX, 0), (_M_ARENA_MAX, 1), (_M_TRIM_THRESHOLD, 2**31 - 1)):
            ctypes.CDLL(None).mallopt(option, value)

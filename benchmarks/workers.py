"""Each measurement runs in a process of its own, so that its threads, cores and peak memory are its own."""

import json
import os
import pkgutil
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any


def start(
    function: str, cores: Sequence[int] = (), checkout: Path | None = None, **arguments: Any
) -> subprocess.Popen[str]:
    """Starts `module:function(**arguments)`, pinned to `cores` if there are any, from this checkout or another."""
    job = json.dumps({"function": function, "cores": list(cores), "arguments": arguments})
    return subprocess.Popen([sys.executable, "-m", __name__, job], stdout=subprocess.PIPE, text=True, cwd=checkout)


def finish(process: subprocess.Popen[str]) -> dict[str, Any]:
    """What the function returned, and `peak_gb`."""
    output, _ = process.communicate()
    if process.returncode:
        raise SystemExit(f"A measurement failed with exit code {process.returncode}.")
    return json.loads(output.splitlines()[-1])


def run(function: str, cores: Sequence[int] = (), **arguments: Any) -> dict[str, Any]:
    return finish(start(function, cores, **arguments))


def all_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))


def median_seconds(call: Callable[[], object], repeats: int, least_s: float = 1.0) -> float:
    """After one call to warm up; at least `repeats` calls, and for at least `least_s`."""
    call()
    seconds: list[float] = []
    while len(seconds) < repeats or sum(seconds) < least_s:
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def _work(job: dict[str, Any]) -> None:
    if job["cores"]:
        os.sched_setaffinity(0, job["cores"])
    result = pkgutil.resolve_name(job["function"])(**job["arguments"])
    print(json.dumps(result | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}))


if __name__ == "__main__":
    _work(json.loads(sys.argv[1]))

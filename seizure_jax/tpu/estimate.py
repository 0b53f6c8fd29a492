"""How long the TPU compiler expects a program to take, from the cycles that it notes beside each operation.

XLA's own `cost_analysis` counts a loop's body once, which says nothing of a recurrent network.
"""

import collections
import functools
import re

from seizure_jax.tpu.topologies import Chip

Seconds = dict[str, float]  # by kind of work
_COMPUTATION = re.compile(r"^(?P<entry>ENTRY )?%(?P<name>\S+) [^\n]*\{\n(?P<body>.*?)^\}", re.MULTILINE | re.DOTALL)
_UNKNOWN_CYCLES = 10**15  # the compiler marks what it cannot judge with the largest integer


class UnknownLoop(Exception):
    """How often a loop runs is decided only as it runs."""


def estimate_seconds(hlo: str, chip: Chip) -> Seconds:
    """`hlo` is a compiled program's text. A loop counts in full, and a choice as its dearest branch.

    The compiler does not look inside a Pallas kernel. One is charged for the bytes and the matmuls that it
    declares, at the chip's peak rates and one after the other.
    """
    found = list(_COMPUTATION.finditer(hlo))
    bodies = {each["name"]: each["body"] for each in found}

    @functools.cache
    def of_computation(name: str) -> Seconds:
        total: Seconds = collections.defaultdict(float)
        for line in bodies[name].splitlines():
            for kind, seconds in of_instruction(line).items():
                total[kind] += seconds
        return dict(total)

    def of_instruction(line: str) -> Seconds:
        if " while(" in line:
            (condition,), (body,) = _called(line, "condition"), _called(line, "body")
            trips = _trips(line, bodies[condition])
            return {kind: trips * seconds for kind, seconds in of_computation(body).items()}
        if " conditional(" in line or " call(" in line:
            names = _called(line, "branch_computations|true_computation|false_computation|to_apply")
            return max(map(of_computation, names), key=lambda seconds: sum(seconds.values()))
        if 'custom_call_target="tpu_custom_call"' in line:
            return {
                "kernel_memory": _number(line, "bytes_accessed") / chip.bytes_per_s,
                "kernel_matmuls": _number(line, "flops") / chip.flops,
            }
        if not 0 < (cycles := _number(line, "estimated_cycles")) < _UNKNOWN_CYCLES:
            return {}
        return {"matmuls" if " convolution(" in line or "kind=kOutput" in line else "other": cycles / chip.clock_hz}

    return of_computation(next(each["name"] for each in found if each["entry"]))


def _called(line: str, attributes: str) -> list[str]:
    listed = re.findall(rf"\b(?:{attributes})=(\{{[^}}]*\}}|%[^\s,]+)", line)
    return re.findall(r"%([^\s,}]+)", " ".join(listed))


def _number(line: str, key: str) -> int:
    match = re.search(rf'"{key}":"?(\d+)', line)
    return int(match[1]) if match else 0


def _trips(loop: str, condition: str) -> int:
    """A scan counts from 0, and its condition holds one integer: where it stops."""
    if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop):
        return int(known[1])
    limits = re.findall(r"= s32\[\]\S* constant\((\d+)\)", condition)
    if len(limits) != 1:
        raise UnknownLoop
    return int(limits[0])

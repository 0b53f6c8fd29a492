"""plan."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax

_SUMMARY = "compile a config's step for an accelerator: its memory, and an estimate of its time"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "plan",
        help=_SUMMARY,
        description=f"{_SUMMARY}. It needs no data, and for a TPU no TPU.",
        epilog="Any config key can be set with --config.a.b=VALUE. With a data.source, the data are counted.",
        allow_abbrev=False,
    )
    parser.add_argument("--config", required=True, help="a config file or a shipped name, perhaps with :PRESET")
    parser.add_argument(
        "--topology", default="", help="such as v5e:2x2 (default: this machine's accelerators, or else that)"
    )
    parser.add_argument("--segments", type=int, default=0, metavar="N", help="that a fold trains on (default: 1000)")
    parser.add_argument("--channels", type=int, default=0, metavar="N", help="of a corpus that brings its own")
    parser.add_argument("--libtpu", type=Path, metavar="DIR", help="where it is (default: $SEIZURE_JAX_LIBTPU)")
    parser.add_argument("--hlo", type=Path, metavar="FILE", help="gets the compiled program, as text")
    parser.add_argument("--json", action="store_true", help="print JSON, with the estimate split by kind of work")
    parser.set_defaults(run=_plan, overrides={})


def _plan(args: argparse.Namespace) -> None:
    # With no source named, even an empty one, the config would turn into the demo's.
    config = seizure_jax.load_config(args.config, {"data.source": ""} | args.overrides)
    plan = seizure_jax.plan(
        config, args.topology, segments=args.segments, channels=args.channels, hlo=args.hlo, libtpu=args.libtpu
    )
    print(json.dumps(plan, indent=2) if args.json else describe(plan))


def describe(plan: dict[str, Any]) -> str:
    memory, estimate = plan["memory_per_chip_gb"], plan["estimate"]
    folds = f"{plan['folds_per_chip']} on each chip, {plan['folds_at_once_per_chip']} at once"
    if plan["chips_per_fold"] > 1:
        folds = f"each has its batch split over {plan['chips_per_fold']} chips"
    steps = f"{plan['epochs']} epochs of {plan['steps_per_epoch']} steps"
    if plan["assumed_segments"]:
        steps += f", if a fold trains on {plan['assumed_segments']:,} segments (--segments)"
    rows = {
        "Network": f"{plan['model']}, {plan['parameters']:,} parameters, {plan['precision']}",
        "Batch": "{} segments of {} samples and {} channels".format(*plan["batch_shape"]),
        "Devices": f"{plan['chips']} x {plan['device']}" + (f" ({plan['topology']})" if plan["topology"] else ""),
        "Folds": f"{plan['folds']}: {folds}",
        "Memory": f"{memory['needed']:.2f} of {memory['capacity']:.1f} GB on each chip, without the dataset",
        "Run": steps,
    }
    note = "There is no estimate of the time: the compiler gives none for this device or this network."
    if estimate:
        rows["Estimated step"] = f"{estimate['step_ms']:.2f} ms, or {estimate['fold_step_ms']:.2f} ms for each fold"
        rows["Estimated run"] = _duration(estimate["run_s"])
        note = "Times are the compiler's estimates, not timings. They leave out compiling, validation and saving."
    return "\n".join([*(f"{name:16}{value}" for name, value in rows.items()), "", note])


def _duration(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"

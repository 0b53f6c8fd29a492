"""The `convert` command."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "convert",
        help="make a run of SeizureTransformer's PyTorch checkpoint",
        epilog="--config.a.b=VALUE changes a key of the shipped config, as in train.",
        allow_abbrev=False,
    )
    parser.add_argument("network", metavar="NETWORK", help="seizure_transformer")
    parser.add_argument("file", type=Path, metavar="FILE", help="the authors' model.pth; nothing in it is executed")
    parser.add_argument("out", type=Path, metavar="OUT", help="the run's folder, new or empty")
    parser.add_argument("--json", action="store_true", help="print the run's description as JSON")
    parser.set_defaults(run=_convert, overrides={})


def _convert(args: argparse.Namespace) -> None:
    run = seizure_jax.convert(args.network, args.file, args.out, args.overrides)
    if args.json:
        print(json.dumps(run, indent=2))
        return
    print(
        f"{run['folder']} holds {run['network']}, with {run['parameters']:,} parameters. "
        f"It reads {run['window_s']:g} s of {len(run['channels'])} channels at {run['rate_hz']:g} Hz."
    )

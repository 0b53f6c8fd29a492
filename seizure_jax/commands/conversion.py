"""The `convert` and `export` commands, which make runs that hold only a model."""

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

    parser = commands.add_parser("export", help="write a run's model for others: no EEG, name or path")
    parser.add_argument("folder", type=Path, metavar="RUN", help="a finished run")
    parser.add_argument("out", type=Path, metavar="OUT", help="the model's folder, new or empty")
    parser.add_argument("--json", action="store_true", help="print what was written as JSON")
    parser.set_defaults(run=_export)


def _convert(args: argparse.Namespace) -> None:
    run = seizure_jax.convert(args.network, args.file, args.out, args.overrides)
    if args.json:
        print(json.dumps(run, indent=2))
        return
    print(
        f"{run['folder']} holds {run['network']}, with {run['parameters']:,} parameters. "
        f"It reads {run['window_s']:g} s of {len(run['channels'])} channels at {run['rate_hz']:g} Hz."
    )


def _export(args: argparse.Namespace) -> None:
    model = seizure_jax.export(args.folder, args.out)
    summary = f"{model['folder']} holds {model['folds']} folds of {model['network']}, in {model['bytes'] / 1e6:.1f} MB."
    print(json.dumps(model, indent=2) if args.json else summary)

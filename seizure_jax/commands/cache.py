"""The `cache` command."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax
from seizure_jax.jobs.cache import KINDS
from seizure_jax.reports.tables.table import Table


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("cache", help="list what is kept in the cache, or clear it")
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="DIR",
        help="a config's data.cache_dir (default: $SEIZURE_JAX_CACHE, or ~/.cache/seizure_jax)",
    )
    parser.add_argument(
        "--clear", nargs="?", const="all", metavar="KIND", help=f"delete all, or one of {', '.join(KINDS)}"
    )
    parser.add_argument("--json", action="store_true", help="print the list as JSON")
    parser.set_defaults(run=_cache)


def _cache(args: argparse.Namespace) -> None:
    listing = seizure_jax.cache(args.folder, clear=args.clear)
    if args.json:
        print(json.dumps(listing, indent=2))
        return
    kinds = listing["kinds"]
    if args.clear:
        print(f"Freed {_size(sum(kind['freed_bytes'] for kind in kinds.values()))}.")
    rows = [[name, kind["description"], kind["files"], _size(kind["bytes"])] for name, kind in kinds.items()]
    caption = f"{listing['folder']} holds {_size(listing['bytes'])}."
    print(Table(caption, ["kind", "what", "files", "size"], rows).text())


def _size(count: int) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count} B"

"""The `seizure-jax` command. Each subcommand parses its flags, calls one job and prints the answer."""

import argparse
import errno
import logging
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.commands import cache, conversion, corpora, detection, evaluation, planning, scoring, training
from seizure_jax.errors import UserError
from seizure_jax.files import local_path


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="seizure-jax", description="Seizure detection in EEG with JAX.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (training, corpora, detection, scoring, evaluation, planning, conversion, cache):
        group.add_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = make_parser()
    args, rest = parser.parse_known_args(argv)
    if rest and "overrides" not in args:
        hint = ". This command takes no config: see its own flags with --help." if "--config" in rest[0] else ""
        parser.error(f"unrecognized arguments: {' '.join(rest)}{hint}")
    _log_to_stderr()
    try:
        if "overrides" in args:
            args.overrides = training.parse_overrides(rest)
        _refuse_addresses(args)
        return args.run(args) or 0
    except UserError as error:
        message = str(error)
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except OSError as error:
        advice = (
            " Free some space, and the same command goes on." if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        )
        message = f"{error.filename}: {error.strerror}.{advice}" if error.filename else f"{error}.{advice}"
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "Interrupted.", file=sys.stderr)
        return 128 + getattr(interrupt, "number", signal.SIGINT)
    print(f"error: {message}", file=sys.stderr)
    return 1


def _refuse_addresses(args: argparse.Namespace) -> None:
    """A `workdir` is left to its job, which refuses it on all hosts together."""
    for name, given in vars(args).items():
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, Path) and name != "workdir":
                local_path(value)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm  # which keeps a progress bar whole

        tqdm.write(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def _log_to_stderr() -> None:
    for name in ("seizure_jax", "tfds_builders"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Stderr()], False
        logger.setLevel(logging.INFO)
    logging.getLogger("absl").setLevel(logging.ERROR)  # Orbax and TFDS narrate through it

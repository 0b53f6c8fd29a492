"""train, build, sweep and report."""

import argparse
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import seizure_jax
from seizure_jax.commands.detection import describe, spans
from seizure_jax.commands.imports import import_for_good
from seizure_jax.config.reference import as_help
from seizure_jax.config.schema import DevicesConfig
from seizure_jax.errors import UserError
from tfds_builders import CORPORA

_OVERRIDES = (
    "Any config key can be set with --config.a.b=VALUE, such as --config.data.source=DIR or --config.train.epochs=5."
)
_HOST_KEYS = ("devices.coordinator", "devices.processes", "devices.process_id", "devices.local_ids")
_CONFIG = f"a config file or a shipped name, with :PRESET for another corpus: {', '.join(CORPORA)}"


def add_commands(commands: Any) -> None:
    def configurable(name: str, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        parser.epilog, parser.formatter_class = f"{_OVERRIDES}\n\n{as_help()}", argparse.RawDescriptionHelpFormatter
        parser.set_defaults(overrides={})
        return parser

    parser = configurable("train", "train and test all folds of a config")
    parser.add_argument("--config", required=True, help=_CONFIG)
    parser.add_argument(
        "--workdir", type=Path, help="the run's folder, resumed if it exists (default: runs/CONFIG_CORPUS)"
    )
    parser.set_defaults(run=_train)

    parser = configurable("build", "build a config's dataset, and print its folder")
    parser.add_argument("--config", required=True, help=_CONFIG)
    parser.set_defaults(run=_build)

    parser = configurable("sweep", "train every run of a sweep, and print one table")
    parser.add_argument("file", help="a sweep file or a shipped name, with :PRESET for another corpus")
    parser.add_argument("--workdir", type=Path, required=True, help="gets a folder per run; resumed if it exists")
    parser.add_argument(
        "--shard", default="0/1", metavar="K/N", help="train only share K of N, counting from 0, as in a job array"
    )
    parser.add_argument("--dry-run", action="store_true", help="list the runs and train nothing")
    parser.set_defaults(run=_sweep)

    parser = commands.add_parser("report", help="write a run's page, or compare runs or a sweep")
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder, several, or a sweep's")
    parser.add_argument(
        "--out",
        type=Path,
        help="the folder for the page and its tables (default: the run's or sweep's, or ./comparison)",
    )
    parser.add_argument(
        "--fa-per-24h",
        type=float,
        metavar="RATE",
        help="read evaluated runs' sensitivity off their curves at this false-alarm rate (default: 1 and 12)",
    )
    parser.set_defaults(run=_report)


def parse_overrides(flags: Sequence[str]) -> dict[str, str]:
    overrides, rest = {}, list(flags)
    while rest:
        flag = rest.pop(0)
        key, equals, value = flag.removeprefix("--config.").partition("=")
        if not flag.startswith("--config."):
            raise UserError(f"Unknown argument {flag}. {_OVERRIDES}")
        if not equals and (not rest or rest[0].startswith("--")):
            raise UserError(f"{flag} needs a value: {flag}=VALUE.")
        overrides[key] = value if equals else rest.pop(0)
    return overrides


def _train(args: argparse.Namespace) -> None:
    import_for_good("seizure_jax.jobs.train")
    from seizure_jax.config.loading import load_config, split_preset
    from seizure_jax.jobs.train import train
    from seizure_jax.reports.notices import notices
    from seizure_jax.reports.tables.segments import corpus_table, fold_table
    from seizure_jax.runs.folder import RunFolder

    with _telling_other_hosts(args.overrides):
        config = load_config(args.config, args.overrides)
    name = [Path(split_preset(args.config)[0]).stem, config.data.corpus, config.data.subject]
    workdir = args.workdir or Path("runs", "_".join(filter(None, name)))
    results = train(config, workdir)
    if results is None:
        return
    print(fold_table(results).text(), flush=True)
    if corpora := corpus_table(results):
        print(f"\n{corpora.text()}")
    for notice in notices(RunFolder(workdir.expanduser())):
        print(f"\n{notice}")
    print(f"\nThe report is {workdir / 'report.html'}.", flush=True)
    if results["synthetic"] and len(results["classes"]) == 2:
        from seizure_jax.jobs.demo import mark_new_patient

        planted, detection = mark_new_patient(workdir)
        print(f"\nA synthetic recording of a new patient, with seizures planted at {spans(planted)}:")
        print(describe(detection))


@contextlib.contextmanager
def _telling_other_hosts(flags: Mapping[str, str]) -> Iterator[None]:
    """A host whose config is wrong still joins the others, which would else wait for it until they time out."""
    try:
        yield
    except UserError:
        from seizure_jax.config.loading import load_config
        from seizure_jax.parallel.devices import join_hosts
        from seizure_jax.parallel.hosts import failing_together

        if "devices.coordinator" in flags:
            host_flags = {key: value for key, value in flags.items() if key in _HOST_KEYS}
            join_hosts(DevicesConfig(**load_config("best:demo", host_flags).devices.to_dict()))
        with failing_together():
            raise


def _build(args: argparse.Namespace) -> None:
    print(seizure_jax.build(seizure_jax.load_config(args.config, args.overrides)))


def _sweep(args: argparse.Namespace) -> int:
    import_for_good("seizure_jax.jobs.train")
    from seizure_jax.jobs.sweep import group_points, plan_sweep
    from seizure_jax.reports.tables.segments import runs_table

    share, _, shares = args.shard.partition("/")
    if not (share.isdecimal() and shares.isdecimal() and int(share) < int(shares)):
        raise UserError(f"--shard takes K/N with K below N, such as 0/4; got {args.shard}.")
    if args.dry_run:
        points = plan_sweep(args.file, args.overrides)
        for point in (point for point in points if point.error):
            print(f"{point.name} would fail: {point.error}")
        for number, group in enumerate(group_points(points)):
            print(f"Group {number}: {', '.join(point.name for point in group)}")
        return 0
    rows = seizure_jax.sweep(args.file, args.workdir, args.overrides, shard=(int(share), int(shares)))
    print(runs_table([(row["name"], row["results"]) for row in rows if row["results"]]).text())
    for row in (row for row in rows if not row["results"]):
        print(f"{row['name']}: " + (f"failed: {row['error']}" if row["error"] else "not finished"))
    return int(any(row["error"] for row in rows))


def _report(args: argparse.Namespace) -> None:
    print(seizure_jax.report(*args.runs, out=args.out, fa_per_24h=args.fa_per_24h))

"""Writes the manual's reference, docs/reference/, from the code: `make reference`."""

import argparse
import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import seizure_jax
import tfds_builders
from seizure_jax.augment import transforms
from seizure_jax.augment.augmenter import AUGMENTATIONS, MIXUP_ALPHA
from seizure_jax.commands import make_parser
from seizure_jax.config.loading import SHIPPED
from seizure_jax.config.reference import meaning, shown
from seizure_jax.config.schema import KEYS, SECTIONS, Effect, flatten
from seizure_jax.jobs.detect import Detection
from seizure_jax.jobs.load import Model, Probabilities

FOLDER = Path(__file__).parents[1] / "docs/reference"


def commands() -> Iterator[str]:
    yield "Each is `seizure-jax COMMAND`, or `python -m seizure_jax COMMAND`, and takes `--help`."
    (group,) = (action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for listed in group._choices_actions:
        parser, summary = group.choices[listed.dest], listed.help or ""
        arguments = [action for action in parser._actions if action.dest != "help"]
        rows = [(f"`{_usage(action)}`", _help(action)) for action in arguments]
        if parser.get_default("overrides") is not None:
            rows.append(("`--config.KEY=VALUE`", "any [config key](config.md)"))
        needed = [_usage(action) for action in arguments if action.required and action.nargs != "?"]
        yield f"## {listed.dest}"
        yield f"{summary[0].upper()}{summary[1:]}."
        yield f"```text\n{' '.join(['seizure-jax', listed.dest, *needed])} [OPTIONS]\n```"
        yield _table(("Argument", "Meaning"), rows)


def _usage(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper()) + " ..." * (action.nargs == "+")
    return " ".join([*action.option_strings[:1], value]).strip()


def _help(action: argparse.Action) -> str:
    choices = f"; one of {', '.join(f'`{choice}`' for choice in action.choices)}" if action.choices else ""
    return f"{action.help}{choices}"


def python() -> Iterator[str]:
    yield "The public names of `seizure_jax`. [The guide](../api.md) shows them in use."
    for name in sorted(set(seizure_jax.__all__) - {"nn"}, key=str.casefold):
        yield from _described(name, getattr(seizure_jax, name), "##")
    yield "## What they return"
    for returned in (Model, Probabilities, Detection):
        yield from _described(returned.__name__, returned, "###", has_signature=returned is not Model)
    yield "## Layers"
    yield _prose(seizure_jax.nn).partition("\n\n")[2]
    for name in seizure_jax.nn.__all__:
        yield from _described(f"nn.{name}", getattr(seizure_jax.nn, name), "###")


def _described(name: str, thing: Any, level: str, has_signature: bool = True) -> Iterator[str]:
    yield f"{level} {name}"
    if has_signature and thing is not seizure_jax.UserError:
        is_layer = hasattr(thing, "apply")
        call = name + _parameters(thing) + (_parameters(thing.__call__) if is_layer else "")
        yield f"```python\n{textwrap.fill(call, 80, subsequent_indent='    ')}\n```"
    yield _prose(thing)
    if thing in (Model, Detection, seizure_jax.SeizureClassifier):
        for member, value in vars(thing).items():
            is_ours = isinstance(value, property) or inspect.isfunction(value)
            if is_ours and not member.startswith("_"):
                yield from _described(f"{name}.{member}", value, f"{level}#", inspect.isfunction(value))


def _parameters(function: Any) -> str:
    """Without annotations, which Python's versions print differently, and without those that Flax adds."""
    kept = [
        each.replace(annotation=each.empty, default=_Elided() if callable(each.default) else each.default)
        if each.default is not each.empty
        else each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not (dataclasses.is_dataclass(function) and each.name in ("parent", "name"))
    ]
    return str(inspect.Signature(kept))


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _prose(thing: Any) -> str:
    """A docstring as Markdown: each `name: text` under a heading such as `Args:` becomes an item of a list."""
    paragraphs = []
    for paragraph in (inspect.getdoc(thing) or "").split("\n\n"):
        heading, _, body = paragraph.partition(":\n")
        if heading in ("Args", "Returns", "Attributes"):
            items = (" ".join(item.split()) for item in re.split(r"\n(?=\S)", textwrap.dedent(body)))
            listed = "\n".join(re.sub(r"^(\w+(?:, \w+)*):", r"- `\1`:", item) for item in items)
            paragraph = f"**{heading.replace('Args', 'Arguments')}**\n\n{listed}"
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def config() -> Iterator[str]:
    yield (
        "Set a key with `--config.KEY=VALUE`; a list is comma-separated. A resumed run must keep its keys, except "
        "those marked \\*. [Shipped configs and presets](shipped.md) change some defaults, and add the `model.*` keys."
    )
    yield _keys(["seed"])
    for section, section_class in SECTIONS.items():
        yield from (f"## {section}", _prose(section_class), _keys(n for n in KEYS if n.startswith(f"{section}.")))
    yield "## Augmentations"
    yield "The names that `train.augment` takes. `name=NUMBER` sets the strength."
    yield _table(("Name", "Strength", "Change"), map(_augmentation, AUGMENTATIONS))


def _keys(names: Iterable[str]) -> str:
    def row(name: str) -> tuple[str, ...]:
        key = KEYS[name]
        return f"`{name}`" + " \\*" * (key.effect != Effect.RESULTS), shown(key.default), meaning(key)

    return _table(("Key", "Default", "Meaning"), map(row, names))


def _augmentation(name: str) -> tuple[str, ...]:
    if name == "mixup":
        return "`mixup`", shown(MIXUP_ALPHA), "Mixes each row and its label with another's, by a Beta of this alpha."
    function = getattr(transforms, name)
    strength = inspect.signature(function).parameters.get("strength")
    return f"`{name}`", shown(strength.default) if strength else "", _prose(function).partition("\n\n")[0]


def shipped() -> Iterator[str]:
    yield "Each lists only what it changes of [the defaults](config.md)."
    yield "## Presets"
    yield "A preset suits a config to a corpus, as in `--config=adindrnn:bonn`."
    for corpus in tfds_builders.CORPORA:
        yield from (f"### {corpus}", _changes(dict(flatten(tfds_builders.get_corpus(corpus).preset)), {}))
    yield "## Configs"
    for name, module in _modules(SHIPPED):
        values = dict(flatten(module.get_config().to_dict()))
        preset = dict(flatten(tfds_builders.get_corpus(values["data.corpus"]).preset))
        yield from (f"### {name}", _prose(module).partition("\n\n")[0], _changes(values, preset))
    yield "## Sweeps"
    sweeps = ((f"`{name}`", _prose(module).partition("\n\n")[0]) for name, module in _modules(SHIPPED / "sweeps"))
    yield _table(("Name", "Study"), sweeps)


def _modules(folder: Path) -> Iterator[tuple[str, Any]]:
    for path in sorted(folder.glob("*.py")):
        yield path.stem, importlib.import_module(".".join(path.relative_to(SHIPPED.parent).with_suffix("").parts))


def _changes(values: Mapping[str, Any], preset: Mapping[str, Any]) -> str:
    defaults = {name: key.default for name, key in KEYS.items()} | dict(preset)
    rows = [(f"`{name}`", shown(value)) for name, value in sorted(values.items()) if defaults.get(name) != value]
    return _table(("Key", "Value"), rows) if rows else "It changes nothing."


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(' '.join(cell.split()) for cell in line)} |" for line in lines)


def pages() -> dict[Path, str]:
    titles = {commands: "Commands", python: "Python", config: "Config keys", shipped: "Shipped configs"}
    warning = "<!-- Written from the code by `make reference`. -->"
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join([f"# {title}", warning, *page()]) + "\n"
        for page, title in titles.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

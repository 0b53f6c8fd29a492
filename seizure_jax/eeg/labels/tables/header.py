"""A table's columns, from one row of headings or two."""

import dataclasses
import re
from collections.abc import Sequence

from seizure_jax.eeg.labels.tables.columns import TIMES, UNITS_S, UNREADABLE_UNITS, Column, name_column
from seizure_jax.eeg.labels.text import words


def columns_of(cells: Sequence[str]) -> list[Column] | None:
    """None if the row is no header: one names a start, and an end, a duration or a label."""
    columns = [name_column(cell) for cell in cells]
    weak = [each for each in columns if each.heading.casefold() in ("from", "to")]  # times only if nothing else is
    taken = {each.role for each in columns if each not in weak}
    columns = [Column(each.heading) if each in weak and each.role in taken else each for each in columns]
    roles = [column.role for column in columns]
    has_ends, has_labels = {"stop", "duration"} & set(roles), {"label", "description", "value"} & set(roles)
    if "start" not in roles and "time" in roles and has_labels:
        return [dataclasses.replace(each, role="start") if each.role == "time" else each for each in columns]
    return columns if "start" in roles and (has_ends or has_labels) else None


def with_row_above(columns: list[Column], above: Sequence[str]) -> list[Column] | None:
    """Headings such as "Recording" and "Seizure 1", each over a start and an end. None if the row is a title."""
    starts = [column for column in columns if column.role == "start"]
    is_title = len(set(above) - {""}) < 2 and any(above[: columns.index(starts[0]) + 1])
    if len(set(starts)) == len(starts) or is_title or not any(above):
        return None
    groups = [next(filter(None, reversed(above[: index + 1])), "") for index in range(len(columns))]
    return [
        name_column(f"{group} {column.heading}".strip()) if column.role in TIMES or not column.heading else column
        for group, column in zip(groups, columns, strict=True)
    ]


def with_row_below(columns: list[Column], below: Sequence[str]) -> list[Column] | None:
    """Headings such as "min" and "sec", under "Start". None if the row is the first of the table's own."""
    below = [*below, *[""] * len(columns)][: len(columns)]
    owners = [next((c for c in reversed(columns[: k + 1]) if c.heading), Column("")) for k in range(len(columns))]
    added = {k: text for k, text in enumerate(below) if owners[k].role in TIMES and text not in ("", owners[k].heading)}
    if not added or any(re.search("[0-9]", text) for text in added.values()):
        return None
    joined = {k: name_column(f"{owners[k].heading} {text}") for k, text in added.items()}
    is_bare = all(text in ("", owners[k].heading) for k, text in enumerate(below) if k not in added)
    are_known = all(_is_unit(text) or (is_bare and joined[k].role and text.isalpha()) for k, text in added.items())
    is_merged = any(column.role == "file" and column.heading == below[k] for k, column in enumerate(columns))
    if not are_known and not is_merged:
        return None
    unknown = {k: Column(each.heading, owners[k].role, added[k]) for k, each in joined.items() if not each.role}
    return [unknown.get(k) or joined.get(k, column) for k, column in enumerate(columns)]


def _is_unit(text: str) -> bool:
    letters = re.sub(r"^in |[\W_]", "", words.plain(text))
    return bool(letters) and (letters in UNITS_S or letters in UNREADABLE_UNITS)

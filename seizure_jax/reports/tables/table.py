"""Tables that print to a terminal, go on a page, and export as CSV and LaTeX."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_jax.files import write_csv, write_text


class Link(str):
    """A cell that leads to another page, and is plain text anywhere else."""

    address: str

    def __new__(cls, text: str, address: str) -> "Link":
        link = super().__new__(cls, text)
        link.address = address
        return link


Cell = str | int | float | None
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "±": r"$\pm$",
    "<": "$<$",
    ">": "$>$",
}
_EVENT_HEADINGS = {"fa_per_24h": "false alarms / 24 h", "tp": "TP", "fn": "FN", "fp": "FP"}


def heading(name: str) -> str:
    """The title of the column for a stored name."""
    from seizure_jax.evaluation.metrics import METRICS  # here, so that `--help` need not wait for NumPy

    if name in METRICS:
        return METRICS[name].title
    return _EVENT_HEADINGS.get(name, name.replace("_", " "))


@dataclasses.dataclass(frozen=True)
class Table:
    """A captioned table, whose numbers are rounded when shown and exported whole as CSV."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    prose: bool = False  # whether its last column holds sentences

    @property
    def cells(self) -> list[list[str]]:
        return [[_shown(cell) for cell in row] for row in self.rows]

    def text(self) -> str:
        """The table for a terminal."""
        lines = [list(self.header), *self.cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines)
        return "\n".join([self.caption, *("  ".join(line).rstrip() for line in aligned)])

    def export(self, stem: Path) -> None:
        """Writes STEM.csv and STEM.tex."""
        write_csv(stem.with_suffix(".csv"), self.header, self.rows)
        header, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in [self.header, *self.cells])
        columns = "l" + "r" * (len(self.header) - 1)
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(self.caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
        write_text(stem.with_suffix(".tex"), "\n".join(lines) + "\n")


def _shown(cell: Cell) -> str:
    if cell is None:
        return "n/a"
    if isinstance(cell, float):
        return f"{cell:.4f}" if abs(cell) < 10 else f"{cell:.2f}"
    return cell if isinstance(cell, str) else str(cell)  # `str` would make plain text of a Link


def _latex(text: str) -> str:
    return re.sub(r"[\\~^±<>&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), text)


def setting(results: Mapping[str, Any]) -> str:
    """A run's data and protocol, which must be quoted with any of its figures."""
    return f"{results['data']}; protocol {results['protocol']}"


def percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"

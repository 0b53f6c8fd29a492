"""Tables that print to a terminal, go on a page, and export as CSV and LaTeX."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_jax.evaluation.metrics import METRICS, metrics_except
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


def seizure_share(scores: Mapping[str, Any]) -> float | None:
    """The share of the segments in a result of `segment_metrics` that are seizure, which is the last class."""
    return sum(scores["confusion_matrix"][-1]) / scores["segments"] if scores["segments"] else None


def fold_table(results: Mapping[str, Any], more_rows: Mapping[str, Mapping[str, Cell]] = {}) -> Table:
    """Every metric for each fold, then their mean, deviation and pooled value. `more_rows` may lack some metrics."""
    by_row = {}
    for fold in results["folds"]:
        by_row[f"{fold['fold']} (diverged)" if fold["diverged"] else str(fold["fold"])] = fold
    by_row |= {name: results[name] for name in ("mean", "std", "pooled")} | dict(more_rows)
    rows = []
    for name, scores in by_row.items():
        share = seizure_share(scores) if "segments" in scores else ""
        rows.append([name, *map(scores.get, METRICS), share])
    caption = f"{results['model']} ({results['parameters']:,} parameters) on {setting(results)}"
    return Table(caption, ["fold", *map(heading, METRICS), "seizure share"], rows)


def corpus_table(results: Mapping[str, Any]) -> Table | None:
    """Each corpus's own metrics, for a run that tested several."""
    if len(results["by_corpus"]) < 2:
        return None
    columns = ["segments", *METRICS]
    rows = [
        [name, *(scores[column] for column in columns), seizure_share(scores)]
        for name, scores in results["by_corpus"].items()
    ]
    header = ["corpus", *map(heading, columns), "seizure share"]
    return Table("Each corpus's test segments, pooled over folds", header, rows)


def class_averages(scores: Mapping[str, Any]) -> dict[str, float]:
    """The averages over classes that papers give. A class's undefined figure counts as 0, as in scikit-learn."""

    def average(metric: str, weights: Sequence[int] | None = None) -> float:
        values = [of_class[metric] or 0 for of_class in scores["per_class"].values()]
        return float(np.average(values, weights=weights))

    return {
        "accuracy": scores["accuracy"],
        "micro F1": scores["accuracy"],
        "macro precision": average("precision"),
        "macro recall": average("sensitivity"),
        "macro F1": average("f1"),
        "weighted F1": average("f1", weights=[sum(row) for row in scores["confusion_matrix"]]),
    }


def averages_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    """The `class_averages` of runs, each given as its name and its results."""
    averages = [(name, class_averages(results["pooled"])) for name, results in runs]
    return Table(
        "Averages over classes, pooled over folds. With one class to a segment, micro F1 is the accuracy.",
        ["run", *averages[0][1]],
        [[name, *values.values()] for name, values in averages],
    )


def runs_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    """The test metrics of runs, each given as its name and its results."""
    metrics = metrics_except("balanced_accuracy", "precision")  # precision has the last column
    rows = []
    for name, results in runs:
        healthy_folds = sum(not fold["diverged"] for fold in results["folds"])
        row = [name, results["data"], results["protocol"], healthy_folds]
        row += [_mean_and_deviation(results, metric) for metric in metrics]
        row += [results["pooled"]["auroc"], results["pooled"]["accuracy"], _mean_and_deviation(results, "precision")]
        rows.append(row)
    header = ["run", "data", "protocol", "folds", *map(heading, metrics)]
    header += [f"pooled {heading('auroc')}", f"pooled {heading('accuracy')}", heading("precision")]
    return Table("Test metrics: mean ± deviation over folds", header, rows)


def _mean_and_deviation(results: Mapping[str, Any], metric: str) -> str | None:
    mean, deviation = results["mean"][metric], results["std"][metric]
    return None if mean is None else f"{mean:.3f} ± {deviation:.3f}"

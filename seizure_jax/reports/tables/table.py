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
_HEADINGS = {"f1": "F1", "auroc": "AUROC", "fa_per_24h": "false alarms / 24 h", "tp": "TP", "fn": "FN", "fp": "FP"}


def heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " "))


@dataclasses.dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    prose: bool = False  # whether its last column holds sentences

    @property
    def cells(self) -> list[list[str]]:
        return [[_shown(cell) for cell in row] for row in self.rows]

    def text(self) -> str:
        lines = [list(self.header), *self.cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines)
        return "\n".join([self.caption, *("  ".join(line).rstrip() for line in aligned)])

    def export(self, stem: Path) -> None:
        write_csv(stem.with_suffix(".csv"), self.header, self.rows)
        header, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in [self.header, *self.cells])
        columns = "l" + "r" * (len(self.header) - 1)
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(self.caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
        ]
        write_text(
            stem.with_suffix(".tex"),
            "\n".join([*lines, header, r"\hline", *rows, r"\hline", r"\end{tabular}", "\\end{table}\n"]),
        )


def _shown(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.4f}" if abs(cell) < 10 else f"{cell:.2f}"
    return "n/a" if cell is None else cell if isinstance(cell, str) else str(cell)


def _latex(text: str) -> str:
    return re.sub(r"[\\~^±<>&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), text)


def setting(results: Mapping[str, Any]) -> str:
    """What must stand beside any figure from a run."""
    return f"{results['data']}; protocol {results['protocol']}"


def percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    return "over 99%" if 0.99 < share < 1 else f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def seizure_share(scores: Mapping[str, Any]) -> float | None:
    """Of the segments behind some `segment_metrics`. The seizure class is the last."""
    return sum(scores["confusion_matrix"][-1]) / scores["segments"] if scores["segments"] else None


def fold_table(results: Mapping[str, Any], more: Sequence[tuple[str, Mapping[str, Cell]]] = ()) -> Table:
    """The papers' table of rounds."""
    metrics = list(results["mean"])
    rows = [(f"{fold['fold']}{' (diverged)' if fold['diverged'] else ''}", fold) for fold in results["folds"]]
    rows += [(name, results[name]) for name in ("mean", "std", "pooled")]
    caption = f"{results['model']} ({results['parameters']:,} parameters) on {setting(results)}"
    return Table(
        caption,
        ["fold", *map(heading, metrics), "seizure share"],
        [
            [name, *(row.get(m) for m in metrics), seizure_share(row) if "segments" in row else ""]
            for name, row in (*rows, *more)
        ],
    )


def corpus_table(results: Mapping[str, Any]) -> Table | None:
    """Each corpus's own figures, for a run that tested several."""
    corpora, metrics = results.get("by_corpus", {}), ["segments", *results["mean"]]
    rows = [[name, *(scores[m] for m in metrics), seizure_share(scores)] for name, scores in corpora.items()]
    header = ["corpus", *map(heading, metrics), "seizure share"]
    return Table("Each corpus's test segments, pooled over folds", header, rows) if len(rows) > 1 else None


def class_averages(scores: Mapping[str, Any]) -> dict[str, float]:
    """The averages over classes that papers give. A class's undefined figure counts as 0, as in scikit-learn."""
    classes, counts = scores["per_class"].values(), [sum(row) for row in scores["confusion_matrix"]]
    names = {"precision": "macro precision", "sensitivity": "macro recall", "f1": "macro F1"}
    weighted = sum(count * (each["f1"] or 0) for count, each in zip(counts, classes, strict=True)) / sum(counts)
    return {
        "accuracy": scores["accuracy"],
        "micro F1": scores["accuracy"],
        **{name: sum(each[key] or 0 for each in classes) / len(classes) for key, name in names.items()},
        "weighted F1": weighted,
    }


def averages_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    averages = [(name, class_averages(results["pooled"])) for name, results in runs]
    return Table(
        "Averages over classes, pooled over folds. With one class to a segment, micro F1 is the accuracy.",
        ["run", *averages[0][1]],
        [[name, *theirs.values()] for name, theirs in averages],
    )


def runs_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    metrics = ("accuracy", "sensitivity", "specificity", "f1", "auroc")

    def spread(results: Mapping[str, Any], metric: str) -> str | None:
        return (
            None if results["mean"][metric] is None else f"{results['mean'][metric]:.3f} ± {results['std'][metric]:.3f}"
        )

    rows = [
        [
            name,
            r["data"],
            r["protocol"],
            sum(not fold["diverged"] for fold in r["folds"]),
            *(spread(r, m) for m in metrics),
            r["pooled"]["auroc"],
            r["pooled"]["accuracy"],
            spread(r, "precision"),
        ]
        for name, r in runs
    ]
    return Table(
        "Test metrics: mean ± deviation over folds",
        ["run", "data", "protocol", "folds", *map(heading, metrics), "pooled AUROC", "pooled accuracy", "precision"],
        rows,
    )

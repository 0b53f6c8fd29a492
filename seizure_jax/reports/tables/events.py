"""Event scores as tables and sentences, for the console and for pages."""

from collections.abc import Mapping, Sequence
from typing import Any

from seizure_jax.reports.tables.table import Table, heading

_SCORINGS = {
    "ovlp": "OVLP",
    "taes": "TAES",
    "szcore": "SzCORE",
    "szcore_mean_over_subjects": "SzCORE, mean over subjects",
    "szcore_samples": "SzCORE seconds",
    "szcore_samples_mean_over_subjects": "SzCORE seconds, mean over subjects",
}
_SUMMARY_HEADINGS = ("hours", "seizures", "found", "false alarms", "per 24 h", "95% interval", "time marked")


def threshold_origin(evaluation: Mapping[str, Any]) -> str:
    """A sentence on where the thresholds came from."""
    if "on" in evaluation:
        folds = evaluation["folds_used"]
        who = f"Fold {folds[0]}" if len(folds) == 1 else f"The mean of {len(folds)} folds"
        setting = evaluation.get("sensitivity_setting", "normal")
        moved = "" if setting == "normal" else f", moved for {setting} sensitivity"
        return f"{who}, with the threshold of {evaluation['threshold']:g} from {evaluation['threshold_from']}{moved}."
    if not any(fold["validation"] for fold in evaluation["folds"]):
        return "The threshold is the config's, because the run has no validation set."
    return f"Thresholds were chosen on validation recordings, for {evaluation['threshold_for']}."


def score_table(scores: Mapping[str, Any]) -> Table:
    columns = list(scores["ovlp"])
    hours = f", {scores['recorded_seconds'] / 3600:.2f} h" if scores["recorded_seconds"] else ""
    counted = f"{_counted(scores['recordings'], 'recording')} of {_counted(scores['subjects'], 'subject')}"
    # A mean over subjects has rates, and no counts.
    rows = [[title, *(scores[key].get(column, "") for column in columns)] for key, title in _SCORINGS.items()]
    caption = f"Events in {counted}{hours}; pooled, unless a row says otherwise"
    return Table(caption, ["scoring", *map(heading, columns)], rows)


def uncertainty(scores: Mapping[str, Any]) -> str:
    """Sentences on the share of time in detections, and on the intervals of OVLP's rates."""
    sentences = []
    if scores["marked_share"] is not None:
        sentences.append(
            f"{scores['marked_share']:.1%} of the time is in events. OVLP's false alarms per 24 h have a 95% interval "
            f"of {_range(scores['fa_per_24h_interval'])}, if they come independently."
        )
    names = {"sensitivity": "its sensitivity", "fa_per_24h": "its false alarms"}
    resampled = [
        f"{_range(interval)} for {names[key]}"
        for key, interval in scores["intervals_over_subjects"].items()
        if interval
    ]
    if resampled:
        sentences.append(f"Resampling subjects gives {' and '.join(resampled)}.")
    return " ".join(sentences)


def seizure_table(evaluation: Mapping[str, Any]) -> Table:
    columns = ("seizures", "found", "sensitivity", "median_latency_s", "median_delay_s")
    rows = [[kind, *map(row.get, columns)] for kind, row in evaluation["seizures"].items() if row["seizures"]]
    return Table(
        "Seizures by type (OVLP). From the onset, latency runs to the event's start, and delay to the earliest alarm",
        ["type", *columns[:3], "median onset latency, s", "median delay, s"],
        rows,
    )


def corpus_table(evaluation: Mapping[str, Any]) -> Table:
    rows = [[name, scores["recordings"], *_summary_cells(scores)] for name, scores in evaluation["by_corpus"].items()]
    return Table("By corpus (OVLP)", ["corpus", "recordings", *_SUMMARY_HEADINGS], rows)


def threshold_table(evaluation: Mapping[str, Any]) -> Table:
    rows = [
        [f["fold"], f"{f['threshold']:g}", f["calibrated_on"], len(f["test"]), *_summary_cells(f["scores"])]
        for f in evaluation["folds"]
    ]
    mean = f" The folds' mean, which detect applies, has {evaluation['mean']['threshold']:g}." if len(rows) > 1 else ""
    caption = f"{threshold_origin(evaluation)}{mean} The scores are OVLP's, on each fold's test recordings."
    return Table(caption, ["fold", "threshold", "validation recordings", "test recordings", *_SUMMARY_HEADINGS], rows)


def _summary_cells(scores: Mapping[str, Any]) -> list[Any]:
    if not scores["recorded_seconds"]:
        return [""] * len(_SUMMARY_HEADINGS)
    counts = scores["ovlp"]
    return [
        f"{scores['recorded_seconds'] / 3600:.2f}",
        counts["tp"] + counts["fn"],
        counts["tp"],
        counts["fp"],
        _rounded(counts["fa_per_24h"]),
        _range(scores["fa_per_24h_interval"]),
        f"{scores['marked_share']:.1%}",
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _range(interval: Sequence[float]) -> str:
    return " to ".join(map(_rounded, interval))


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"

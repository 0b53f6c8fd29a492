"""A two-class run's precision and false positives at the true prevalence of seizure, and not the test set's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.evaluation.scored_segments import ScoredSegments
from seizure_jax.reports.tables.segments import seizure_share
from seizure_jax.reports.tables.table import Cell, Table, percent
from seizure_jax.runs.folder import RunFolder

_SUPPOSED_SHARES = (0.01, 0.001)
_RARE = 0.02  # a corpus with more seizure than this is no picture of long-term monitoring
_NO_FALSE_POSITIVE = "A test set with no false positive is too small to show the precision at another share."
SKEWED_BACKGROUND = (
    "data.run_seconds keeps all the background beside seizures and only a sample of the rest, so the test's precision "
    "and false positives do not carry over to the corpus. seizure-jax evaluate counts false alarms on whole recordings."
)


def has_prevalence(results: Mapping[str, Any]) -> bool:
    """Whether the run tells seizures from all other time, and not, say, from the minutes before a seizure.

    A dense run's segments are not sampled, and some are padded, so they give no rate in time: `evaluate` does.
    """
    return not results["dense"] and tuple(results["classes"]) in (("background", "seizure"), ("interictal", "ictal"))


def corpus_share(scores: Mapping[str, Any]) -> float | None:
    """The share of seizure segments before background was sampled. None if unknown, as for clips picked by class."""
    return None if scores["corpus_prevalence"] is None else scores["corpus_segment_prevalence"]


def has_skewed_background(config: Mapping[str, Any]) -> bool:
    """Whether the background was sampled in favour of the minutes beside seizures, and so is unlike the corpus's."""
    data = config["data"]
    keeps_all = not data["background_ratio"] or config["cv"]["protocol"] == "chronological"
    return not keeps_all and data["run_seconds"] > 0


def _at_prevalence(scores: Mapping[str, Any], share: float | None, seconds: float) -> tuple[float | None, float | None]:
    """Precision, and false positives in an hour of segments laid end to end, where this share of them is seizure.

    A specificity of 1 would promise a precision of 1 however rare seizures are, so it gives None at other shares.
    """
    sensitivity, specificity = _rates(scores)
    if share is None or specificity is None or (specificity == 1 and share != seizure_share(scores)):
        return None, None
    tp, fp = share * (sensitivity or 0), (1 - share) * (1 - specificity)
    precision = tp / (tp + fp) if sensitivity is not None and tp + fp else None
    return precision, fp * 3600 / seconds


def prevalence_notice(results: Mapping[str, Any], lengths_s: Sequence[float], skewed: bool = False) -> str | None:
    """A warning, if seizures are much commoner in the test sets than in the run's main corpus.

    Args:
        skewed: Whether the run `has_skewed_background`. Then no figure is given for the corpus.
    """
    name, scores = next(iter(results["by_corpus"].items()))
    tested, share = seizure_share(scores), corpus_share(scores)
    if not has_prevalence(results) or share is None or tested is None or tested < 1.5 * share or None in _rates(scores):
        return None
    shares = (
        f"Seizures are {percent(tested)} of the test segments, and {percent(share)} of those in the corpus ({name})."
    )
    if skewed:
        return f"{shares} {SKEWED_BACKGROUND}"
    precision, false_per_hour = _at_prevalence(scores, share, float(np.mean(lengths_s)))
    if false_per_hour is None:
        return f"{shares} {_NO_FALSE_POSITIVE}"
    return (
        f"{shares} There, the precision would be {percent(precision)} and not {percent(scores['precision'])}, "
        f"with {false_per_hour:.1f} false positives an hour."
    )


def prevalence_table(results: Mapping[str, Any], lengths_s: Sequence[float], skewed: bool = False) -> Table:
    """One run at each share of seizure: the test set's, the corpus's, and supposed ones if that is high or unknown.

    Args:
        skewed: Whether the run `has_skewed_background`. Then only the test set's own row has figures.
    """
    corpora, seconds = results["by_corpus"], float(np.mean(lengths_s))
    rows: list[list[Cell]] = []
    for name, scores in corpora.items():
        sensitivity, specificity = _rates(scores)
        shares = {"the test set": seizure_share(scores), "the whole corpus": corpus_share(scores)}
        if sensitivity is not None and (shares["the whole corpus"] or 1) > _RARE:
            shares |= {f"supposing 1 in {round(1 / share)}": share for share in _SUPPOSED_SHARES}
        for where, share in shares.items():
            label = f"{name}: {where}" if len(corpora) > 1 else where
            if skewed and where != "the test set":
                rows.append([label, share, sensitivity, None, None, None])
            else:
                rows.append([label, share, sensitivity, specificity, *_at_prevalence(scores, share, seconds)])
    length = f"{seconds:g} s" if len(lengths_s) == 1 else f"their mean length, {seconds:.3g} s"
    caption = f"The pooled sensitivity and specificity, carried to other shares of seizure, for segments of {length}"
    return Table(
        f"{caption}. {SKEWED_BACKGROUND}" if skewed else caption,
        ["where", "seizure share", "sensitivity", "specificity", "precision", "false positives / h"],
        rows,
    )


def comparison_table(runs: Mapping[str, RunFolder]) -> Table | None:
    """Several runs, each at its corpus's share of seizure."""
    rows: list[list[Cell]] = []
    reasons = set()  # for empty cells
    for name, folder in runs.items():
        results, seconds = folder.results(), float(np.mean(folder.description["dataset"]["lengths_s"]))
        if not has_prevalence(results):
            continue
        for corpus, scores in results["by_corpus"].items():
            if (share := corpus_share(scores)) is not None and None not in _rates(scores):
                there = _at_prevalence(scores, share, seconds)
                if has_skewed_background(folder.config):
                    there = None, None
                    reasons.add(SKEWED_BACKGROUND)
                elif there[-1] is None:
                    reasons.add(_NO_FALSE_POSITIVE)
                rows.append([name, corpus, seizure_share(scores), scores["precision"], share, *there])
    header = [
        "run",
        "corpus",
        "test share",
        "test precision",
        "corpus's share",
        "precision there",
        "false positives / h",
    ]
    caption = "Segments: each run's pooled sensitivity and specificity, carried to its corpus's share of seizure."
    return Table(" ".join([caption, *sorted(reasons)]), header, rows) if rows else None


def prevalence_note(results: Mapping[str, Any], scored: ScoredSegments) -> str:
    """The caveats that go under `prevalence_table`."""
    background = scored.labels == 0
    count = len(set(scored.segments[background]))
    false = len(set(scored.segments[background & (scored.probabilities.argmax(axis=1) == 1)]))
    sentences = [f"The false positives rest on {count} background segments, of which {false} were ever called seizure."]
    if count > 3 and not false:
        sentences.append(
            f"That allows a true rate of up to {percent(3 / count)} (95%), so a precision of 1 is unproven."
        )
    if results["corpus_prevalence"] is None:
        sentences.append("The corpus's own share is unknown: it is made of clips, or the run did not store it.")
    else:
        sentences.append(f"By time, the corpus is {percent(results['corpus_prevalence'])} seizure.")
    sentences.append(
        "These count segments, and assume that the tested background is like the rest. "
        "Alarms on whole recordings are what seizure-jax evaluate counts."
    )
    return " ".join(sentences)


def _rates(scores: Mapping[str, Any]) -> tuple[Any, Any]:
    return scores["sensitivity"], scores["specificity"]

"""What a two-class run's figures come to where seizures are as rare as they really are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.reports.figures.plotting import BLUE, GREY, ORANGE, legend_below, panels
from seizure_jax.reports.page import Picture
from seizure_jax.reports.resampling import ScoredSegments
from seizure_jax.reports.tables.table import Cell, Table, percent, seizure_share
from seizure_jax.runs.folder import RunFolder

_SUPPOSED = (0.01, 0.001)
_RARE = 0.02  # a corpus with more seizure than this is no picture of long-term monitoring
_BINS = 10
_NO_FALSE_POSITIVE = "A test part with no false positive is too small to show the precision at another share."


def applies_to(results: Mapping[str, Any]) -> bool:
    """Only where the other class is all the rest of a recording, and not, say, the minutes before a seizure."""
    return tuple(results["classes"]) in (("background", "seizure"), ("interictal", "ictal"))


def corpus_share(scores: Mapping[str, Any]) -> float | None:
    """Before background was sampled. Clips have none, since they were picked for their class; nor have older runs."""
    return None if scores.get("corpus_prevalence") is None else scores.get("corpus_segment_prevalence")


def _carried(scores: Mapping[str, Any], share: float | None, seconds: float) -> tuple[float | None, float | None]:
    """Precision, and false positives in an hour of segments laid end to end, where this share of them is seizure.

    A specificity of 1 would promise a precision of 1 however rare seizures are, so it is carried nowhere.
    """
    sensitivity, specificity = _rates(scores)
    if share is None or specificity is None or (specificity == 1 and share != seizure_share(scores)):
        return None, None
    hits, false = share * (sensitivity or 0), (1 - share) * (1 - specificity)
    return hits / (hits + false) if sensitivity is not None and hits + false else None, false * 3600 / seconds


def prevalence_notice(results: Mapping[str, Any], lengths_s: Sequence[float]) -> list[str]:
    name, scores = next(iter(_by_corpus(results).items()))
    tested, share = seizure_share(scores), corpus_share(scores)
    if not applies_to(results) or share is None or tested is None or tested < 1.5 * share or None in _rates(scores):
        return []
    shares = (
        f"Seizures are {percent(tested)} of the test segments, and {percent(share)} of those in the corpus ({name})."
    )
    precision, false = _carried(scores, share, float(np.mean(lengths_s)))
    if false is None:
        return [f"{shares} {_NO_FALSE_POSITIVE}"]
    return [
        f"{shares} There, the precision would be {percent(precision)} and not {percent(scores['precision'])}, "
        f"with {false:.1f} false positives an hour."
    ]


def prevalence_table(results: Mapping[str, Any], lengths_s: Sequence[float]) -> Table:
    corpora, seconds = _by_corpus(results), float(np.mean(lengths_s))
    rows: list[list[Cell]] = []
    for name, scores in corpora.items():
        sensitivity, specificity = _rates(scores)
        shares = {"the test part": seizure_share(scores), "the whole corpus": corpus_share(scores)}
        if sensitivity is not None and (shares["the whole corpus"] or 1) > _RARE:
            shares |= {f"supposing 1 in {round(1 / share)}": share for share in _SUPPOSED}
        for where, share in shares.items():
            label = f"{name}: {where}" if len(corpora) > 1 else where
            rows.append([label, share, sensitivity, specificity, *_carried(scores, share, seconds)])
    length = f"{seconds:g} s" if len(lengths_s) == 1 else f"their mean length, {seconds:.3g} s"
    return Table(
        f"The pooled sensitivity and specificity, carried to other shares of seizure, for segments of {length}",
        ["where", "seizure share", "sensitivity", "specificity", "precision", "false positives / h"],
        rows,
    )


def comparison_table(runs: Mapping[str, RunFolder]) -> Table | None:
    rows: list[list[Cell]] = []
    for name, folder in runs.items():
        results, seconds = folder.results(), float(np.mean(folder.description["dataset"]["lengths_s"]))
        for corpus, scores in _by_corpus(results).items() if applies_to(results) else ():
            if (share := corpus_share(scores)) is not None and None not in _rates(scores):
                there = _carried(scores, share, seconds)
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
    caption += f" {_NO_FALSE_POSITIVE}" * any(row[-1] is None for row in rows)
    return Table(caption, header, rows) if rows else None


def prevalence_note(results: Mapping[str, Any], held_out: ScoredSegments) -> str:
    background = held_out.labels == 0
    count = len(set(held_out.segments[background]))
    false = len(set(held_out.segments[background & (held_out.probabilities.argmax(axis=1) == 1)]))
    sentences = [f"The false positives rest on {count} background segments, of which {false} were ever called seizure."]
    if count > 3 and not false:
        sentences.append(
            f"That allows a true rate of up to {percent(3 / count)} (95%), so a precision of 1 is unproven."
        )
    if results.get("corpus_prevalence") is None:
        sentences.append("The corpus's own share is unknown: it is made of clips, or the run did not store it.")
    else:
        sentences.append(f"By time, the corpus is {percent(results['corpus_prevalence'])} seizure.")
    sentences.append(
        "These count segments, and assume that the tested background is like the rest. "
        "Alarms on whole recordings are what seizure-jax evaluate counts."
    )
    return " ".join(sentences)


def reliability(is_seizure: np.ndarray, probability: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each tenth of probability in use: its share of the weight, its mean probability and its seizure share."""
    tenth = np.minimum(probability * _BINS, _BINS - 1).astype(int)
    weight, said, found = (np.bincount(tenth, weights * each, _BINS) for each in (1, probability, is_seizure))
    used = weight > 0
    return np.array([weight[used] / weight.sum(), said[used] / weight[used], found[used] / weight[used]])


def calibration(results: Mapping[str, Any], held_out: ScoredSegments) -> tuple[Picture, Table]:
    """Of the last class against the rest, which with two classes is the whole story."""
    name, is_seizure = results["classes"][-1], held_out.labels == len(results["classes"]) - 1
    probability, tested = held_out.probabilities[:, -1], float(is_seizure.mean())
    shares = {"the test part": tested}
    if (share := corpus_share(results)) and len(_by_corpus(results)) == 1 and applies_to(results):
        shares |= {"the whole corpus": share} if 0 < tested < 1 else {}
    rows: list[list[Cell]] = []
    with panels([4.4, 4.4], 3.6, legend=1) as (figure, (curve, counts)):
        curve.plot([0, 1], [0, 1], ":", color=GREY)
        for (where, share), colour in zip(shares.items(), (BLUE, ORANGE), strict=False):
            weights = np.where(is_seizure, share / (tested or 1), (1 - share) / ((1 - tested) or 1))
            weight, said, found = reliability(is_seizure, probability, weights)
            brier = np.average((probability - is_seizure) ** 2, weights=weights)
            rows.append([where, share, float(weight @ abs(said - found)), float(brier), share * (1 - share)])
            curve.plot(said, found, "o-", color=colour, markersize=4, label=f"{where}: {percent(share)} {name}")
        curve.set(xlabel=f"probability of {name}", ylabel=f"share that is {name}", aspect="equal")
        legend_below(figure)
        groups = [probability[~is_seizure], probability[is_seizure]]
        counts.hist(groups, _BINS, range=(0, 1), color=[GREY, BLUE], label=["the rest", name])
        counts.set(xlabel=f"probability of {name}", ylabel="test segments")
        counts.legend(loc="upper center")
        picture = Picture.of(figure, "A probability means what it says on the dotted line, and overstates below it.")
    header = ["where", "share", "expected calibration error", "Brier score", "Brier score of always saying the share"]
    return picture, Table("In tenths of probability, pooled over folds. Lower is better.", header, rows)


def _by_corpus(results: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
    return results.get("by_corpus") or {results["corpus"]: results["pooled"]}


def _rates(scores: Mapping[str, Any]) -> tuple[Any, Any]:
    return scores["sensitivity"], scores["specificity"]

"""How well a run's probabilities are calibrated: a reliability diagram, the calibration error and the Brier score."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seizure_jax.evaluation.scored_segments import ScoredSegments
from seizure_jax.reports.figures.plotting import BLUE, GREY, ORANGE, legend_below, panels
from seizure_jax.reports.page import Picture
from seizure_jax.reports.tables.prevalence import corpus_share, has_prevalence
from seizure_jax.reports.tables.table import Cell, Table, percent

_BINS = 10


def reliability(is_seizure: np.ndarray, probability: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each bin of probability in use: its share of the weight, its mean probability and its share of seizure."""
    bins = np.minimum(probability * _BINS, _BINS - 1).astype(int)
    weight = np.bincount(bins, weights, _BINS)
    predicted = np.bincount(bins, weights * probability, _BINS)
    observed = np.bincount(bins, weights * is_seizure, _BINS)
    used = weight > 0
    return np.array([weight[used] / weight.sum(), predicted[used] / weight[used], observed[used] / weight[used]])


def reliability_diagram(results: Mapping[str, Any], scored: ScoredSegments) -> tuple[Picture, Table]:
    """The figure and its scores, for the last class against the rest: as tested, and at the corpus's prevalence."""
    name, is_seizure = results["classes"][-1], scored.labels == len(results["classes"]) - 1
    probability, tested = scored.probabilities[:, -1], float(is_seizure.mean())
    shares = {"the test set": tested}
    can_reweight = has_prevalence(results) and len(results["by_corpus"]) == 1 and 0 < tested < 1
    if can_reweight and (share := corpus_share(results)):
        shares["the whole corpus"] = share
    rows: list[list[Cell]] = []
    with panels([4.4, 4.4], 3.6, legend=1) as (figure, (curve, counts)):
        curve.plot([0, 1], [0, 1], ":", color=GREY)
        for (where, share), colour in zip(shares.items(), (BLUE, ORANGE), strict=False):
            weights = np.where(is_seizure, share / (tested or 1), (1 - share) / ((1 - tested) or 1))
            weight, predicted, observed = reliability(is_seizure, probability, weights)
            brier = np.average((probability - is_seizure) ** 2, weights=weights)
            rows.append([where, share, float(weight @ abs(predicted - observed)), float(brier), share * (1 - share)])
            curve.plot(predicted, observed, "o-", color=colour, markersize=4, label=f"{where}: {percent(share)} {name}")
        curve.set(xlabel=f"probability of {name}", ylabel=f"share that is {name}", aspect="equal")
        legend_below(figure)
        groups = [probability[~is_seizure], probability[is_seizure]]
        counts.hist(groups, _BINS, range=(0, 1), color=[GREY, BLUE], label=["the rest", name])
        counts.set(xlabel=f"probability of {name}", ylabel="test segments")
        counts.legend(loc="upper center")
        picture = Picture.of(figure, "A probability means what it says on the dotted line, and overstates below it.")
    header = ["where", "share", "expected calibration error", "Brier score", "Brier score of always saying the share"]
    return picture, Table("In tenths of probability, pooled over folds. Lower is better.", header, rows)

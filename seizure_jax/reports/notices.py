"""What a reader must know before they quote a run's figures."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.data.folds import PATIENTS_APART
from seizure_jax.data.overlap import shares_samples
from seizure_jax.eeg.recording import Segment
from seizure_jax.reports.figures import prevalence
from seizure_jax.reports.page import SYNTHETIC
from seizure_jax.reports.tables.table import percent, seizure_share
from seizure_jax.runs.folder import RunFolder

SHARES_PATIENTS = (
    "Under this protocol a test segment's patient can also be in the training part, "
    "so these figures say little about new patients."
)
SEVERAL_CORPORA = (
    "Several corpora were tested together. A model can score by telling their laboratories apart, "
    "so quote each corpus's own figures, and not those of the whole."
)
_RARER_IN_THE_CORPUS = (
    "Seizures are commoner in the test parts than in the corpus, which flatters precision and F1. "
    "A table below gives the precision at the true prevalence."
)
_SHUFFLED = (
    "This run is a control, with its labels shuffled by {}. "
    "What it scores above chance comes from a leak, or from the luck of a small sample."
)
_UNEQUAL_SHARES = 0.1


def notices(folder: RunFolder, with_figures: bool = True) -> list[str]:
    """Without their figures, several runs' notices are the same sentences, and can be said once."""
    results, data, check = folder.results(), folder.config["data"], leak_check(folder)
    rare = prevalence.prevalence_notice(results, folder.description["dataset"]["lengths_s"])
    diverged = [str(fold["fold"]) for fold in results["folds"] if fold["diverged"]]
    return [
        *[SYNTHETIC] * results["synthetic"],
        *[_SHUFFLED.format(data["shuffle_by"])] * data["shuffle_labels"],
        *[check["summary"]] * (not check["passed"]),
        *dict.fromkeys([*folder.description.get("notes", ()), *results.get("notes", ())]),
        *[SHARES_PATIENTS] * (not results.get("patients_apart", results["protocol"] in PATIENTS_APART)),
        *[SEVERAL_CORPORA] * (len(results.get("by_corpus", ())) > 1),
        *(rare if with_figures else [_RARER_IN_THE_CORPUS] * bool(rare)),
        *_unequal_shares(results, with_figures),
        *[f"These folds diverged, and are left out of every figure: {', '.join(diverged)}."] * bool(diverged),
    ]


def leak_check(folder: RunFolder) -> Mapping[str, Any]:
    """Its `passed` and `summary`. A run older than the check is searched for shared samples, as far as it can be."""
    if stored := folder.results().get("leak_check"):
        return stored
    rows, parts = folder.table("splits"), collections.defaultdict(list)
    seconds = min(folder.description["dataset"]["lengths_s"])  # it did not store which segment has which
    segments = [Segment(row["recording"], row["patient"], float(row["start_s"]), seconds, 0) for row in rows]
    for index, row in enumerate(rows):
        parts[row["fold"], row["part"]].append(index)
    shared = max(
        shares_samples(segments, np.array(parts[fold, "test"], int), np.array(parts[fold, "train"], int)).sum()
        for fold in {row["fold"] for row in rows}
    )
    if shared:
        found = f"In a fold, at least {shared} test segments share samples with the training part."
        return {"passed": False, "summary": f"The folds leak. {found} Train afresh, in another folder."}
    return {"passed": True, "summary": "This run is older than the check. What it stored shows no shared samples."}


def by_runs(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Each sentence once, the commonest first, with the runs that it is true of unless that is all."""
    names = collections.defaultdict(list)
    for name, theirs in sentences.items():
        for sentence in theirs:
            names[sentence].append(name)
    return [
        sentence if len(theirs) == len(sentences) else f"{sentence} ({'; '.join(theirs)})"
        for sentence, theirs in sorted(names.items(), key=lambda item: -len(item[1]))
    ]


def _unequal_shares(results: Mapping[str, Any], with_figures: bool) -> list[str]:
    shares = [share for fold in results["folds"] if (share := seizure_share(fold)) is not None]
    if max(shares) - min(shares) <= _UNEQUAL_SHARES:
        return []
    name = results["classes"][-1]
    span = f"run from {percent(min(shares))} to {percent(max(shares))}" if with_figures else "differ in their share of"
    return [
        f"The folds' test parts {span} {name}, so their accuracy, precision and F1 measure different things. "
        "Quote the pooled figures, and not the mean."
    ]

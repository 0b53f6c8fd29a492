"""What a reader must know before they quote a run's figures."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

from seizure_jax.reports.page import SYNTHETIC
from seizure_jax.reports.tables.prevalence import SKEWED_BACKGROUND, has_skewed_background, prevalence_notice
from seizure_jax.reports.tables.segments import seizure_share
from seizure_jax.reports.tables.table import percent
from seizure_jax.runs.folder import RunFolder

SHARES_PATIENTS = (
    "Under this protocol a test segment's patient can also be in the training set, "
    "so these figures say little about new patients."
)
SEVERAL_CORPORA = (
    "Several corpora were tested together. A model can score by telling their laboratories apart, "
    "so quote each corpus's own figures, and not those of the whole."
)
_RARER_IN_THE_CORPUS = (
    "Seizures are commoner in the test sets than in the corpus, which flatters precision and F1. "
    "A table below gives the precision at the true prevalence."
)
_SHUFFLED = (
    "This run is a control, with its labels shuffled by {}. "
    "What it scores above chance comes from a leak, or from the luck of a small sample."
)
_UNEQUAL_SHARES = 0.1


def notices(folder: RunFolder, with_numbers: bool = True) -> list[str]:
    """The warnings that head a run's report. Without numbers, several runs' are the same, and can be said once."""
    results, data, leak_check = folder.results(), folder.config["data"], folder.leak_check()
    found = []
    if results["synthetic"]:
        found.append(SYNTHETIC)
    if data["shuffle_labels"]:
        found.append(_SHUFFLED.format(data["shuffle_by"]))
    if not leak_check["passed"]:
        found.append(leak_check["summary"])
    found.extend(dict.fromkeys([*folder.description["notes"], *results["notes"]]))
    if not results["patients_apart"]:
        found.append(SHARES_PATIENTS)
    if len(results["by_corpus"]) > 1:
        found.append(SEVERAL_CORPORA)
    skewed = has_skewed_background(folder.config)
    if rarer := prevalence_notice(results, folder.description["dataset"]["lengths_s"], skewed):
        without_numbers = SKEWED_BACKGROUND if skewed else _RARER_IN_THE_CORPUS
        found.append(rarer if with_numbers else without_numbers)
    if unequal := _unequal_shares(results, with_numbers):
        found.append(unequal)
    if diverged := [str(fold["fold"]) for fold in results["folds"] if fold["diverged"]]:
        found.append(f"These folds diverged, and are left out of every figure: {', '.join(diverged)}.")
    return found


def merge_notices(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """Each of several runs' notices once, the commonest first. One that is not true of all names its runs."""
    runs_with = collections.defaultdict(list)
    for run, sentences in by_run.items():
        for sentence in sentences:
            runs_with[sentence].append(run)
    return [
        sentence if len(runs) == len(by_run) else f"{sentence} ({'; '.join(runs)})"
        for sentence, runs in sorted(runs_with.items(), key=lambda item: -len(item[1]))
    ]


def _unequal_shares(results: Mapping[str, Any], with_numbers: bool) -> str | None:
    shares = [seizure_share(fold) or 0 for fold in results["folds"] if fold["segments"]]
    if max(shares) - min(shares) <= _UNEQUAL_SHARES:
        return None
    name = results["classes"][-1]
    span = f"run from {percent(min(shares))} to {percent(max(shares))}" if with_numbers else "differ in their share of"
    return (
        f"The folds' test sets {span} {name}, so their accuracy, precision and F1 measure different things. "
        "Quote the pooled figures, and not the mean."
    )

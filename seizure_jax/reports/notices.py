"""What a reader must know before they quote a run's figures."""

from collections.abc import Mapping
from typing import Any

from seizure_jax.data.folds import PATIENTS_APART
from seizure_jax.reports import prevalence
from seizure_jax.reports.page import SYNTHETIC
from seizure_jax.reports.tables import percent, seizure_share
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
_UNEQUAL_SHARES = 0.1


def notices(folder: RunFolder, with_figures: bool = True) -> list[str]:
    """Without their figures, several runs' notices are the same sentences, and can be said once."""
    results = folder.results()
    rare = prevalence.prevalence_notice(results, folder.description["dataset"]["lengths_s"])
    diverged = [str(fold["fold"]) for fold in results["folds"] if fold["diverged"]]
    return [
        *[SYNTHETIC] * results["synthetic"],
        *[leak_summary(results)] * (not results.get("leak_check", {}).get("passed", True)),
        *dict.fromkeys([*folder.description.get("notes", ()), *results.get("notes", ())]),
        *[SHARES_PATIENTS] * (not results.get("patients_apart", results["protocol"] in PATIENTS_APART)),
        *[SEVERAL_CORPORA] * (len(results.get("by_corpus", ())) > 1),
        *(rare if with_figures else [_RARER_IN_THE_CORPUS] * bool(rare)),
        *_unequal_shares(results, with_figures),
        *[f"These folds diverged, and are left out of every figure: {', '.join(diverged)}."] * bool(diverged),
    ]


def leak_summary(results: Mapping[str, Any]) -> str:
    if "leak_check" not in results:
        return "This run is older than the check, so its folds were not checked for leaks."
    return results["leak_check"]["summary"]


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

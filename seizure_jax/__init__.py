"""Seizure detection in EEG with JAX.

The names in `__all__` are the public API, and docs/reference/python.md describes them. Everything else may change.
They load on first use, so that commands which need no JAX start at once.
"""

import importlib
from typing import Any

_HOMES = {
    "UserError": "errors",
    "base_config": "config.presets",
    "load_config": "config.loading",
    "download": "jobs.corpora",
    "stats": "jobs.corpora",
    "build": "jobs.build",
    "train": "jobs.train",
    "sweep": "jobs.sweep",
    "detect": "jobs.detect",
    "score": "jobs.score",
    "evaluate": "jobs.evaluate",
    "report": "jobs.report",
    "labels": "jobs.labels",
    "szcore": "jobs.szcore",
    "plan": "jobs.plan",
    "convert": "jobs.convert",
    "export": "jobs.export",
    "cache": "jobs.cache",
    "load": "jobs.load",
    "cross_validate": "jobs.cross_validate",
    "SeizureClassifier": "jobs.estimator",
}
__all__ = [*_HOMES, "nn"]


def __getattr__(name: str) -> Any:
    if name == "nn":
        return importlib.import_module(f"{__name__}.nn")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""Importing a job quickly."""

import atexit
import gc
import importlib
import sys


def import_for_good(module: str) -> None:
    """Modules live as long as the process. Searching them for garbage takes seconds, as they load and at exit."""
    if "jax" not in sys.modules:
        gc.disable()
        importlib.import_module(module)
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)

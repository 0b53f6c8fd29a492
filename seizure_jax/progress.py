"""What a job shows while it works: progress bars that suit both a terminal and a log file."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import Any

from tqdm.auto import tqdm


def progress_bar(description: str, total: float, **options: Any) -> tqdm:
    seconds_between = 0.2 if sys.stderr.isatty() else 20
    return tqdm(desc=description, total=total, mininterval=seconds_between, maxinterval=60, smoothing=0.02, **options)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Holds back log messages, during a rehearsal of work whose real run will give them."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)

"""Progress bars that suit both a terminal and a log file."""

import sys
from typing import Any

from tqdm.auto import tqdm


def progress_bar(description: str, total: float, **options: Any) -> tqdm:
    seconds_between = 0.2 if sys.stderr.isatty() else 20
    return tqdm(desc=description, total=total, mininterval=seconds_between, maxinterval=60, smoothing=0.02, **options)

"""Work on several threads, with its results in order. NumPy, SciPy and JAX compute without holding Python's lock."""

import collections
import contextvars
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# One for each `in_threads` that the present work is inside.
_abandoned: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar("abandoned", default=())


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int | None = None
) -> Generator[Result, None, None]:
    """`map(function, items)`. The caller's thread takes the items, at most `ahead` beyond the result that it awaits.

    After an error or Ctrl-C, or once this is closed, the work under way ends at its next `stop_if_abandoned`.

    Args:
        ahead: By default one for each thread, which bounds the memory that the items and their results take.
    """
    abandoned = threading.Event()
    events = (*_abandoned.get(), abandoned)
    pool = ThreadPoolExecutor(threads, initializer=_abandoned.set, initargs=(events,))
    pending: collections.deque[Future[Result]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > (threads if ahead is None else ahead):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """Ends a thread's work if nobody awaits it any more. Long loops call this, as Ctrl-C reaches only the main one."""
    if any(event.is_set() for event in _abandoned.get()):
        raise CancelledError

"""SIGTERM and Ctrl-C as a request to stop, which the loop grants after it has saved."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Iterator


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, and was saved first."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped and saved. The same command goes on from here.")
        self.number = number


@dataclasses.dataclass
class StopRequest:
    number: int = 0


@contextlib.contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """A second Ctrl-C stops at once. A second SIGTERM does not, because launchers often send two."""
    request = StopRequest()

    def note(number: int, _: object) -> None:
        if request.number == number == signal.SIGINT:
            raise KeyboardInterrupt
        request.number = number

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

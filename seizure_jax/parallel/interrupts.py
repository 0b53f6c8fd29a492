"""SIGTERM and Ctrl-C as a request to stop, which all hosts grant before the same step."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from seizure_jax.parallel import hosts

_received: list[int] = []  # the signals that are being put off


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal. The loop saves before it passes this on."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped and saved. The same command goes on from here.")
        self.number = number


@contextlib.contextmanager
def deferred_signals() -> Iterator[None]:
    """Inside, a signal waits for `stop_if_interrupted`.

    A second Ctrl-C stops at once. A second SIGTERM does not, because launchers often send two.
    """

    def defer(number: int, _: object) -> None:
        if number == signal.SIGINT and signal.SIGINT in _received:
            raise KeyboardInterrupt
        _received.append(number)

    if threading.current_thread() is not threading.main_thread():  # only that one may handle signals
        yield
        return
    handlers = {number: signal.signal(number, defer) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _received.clear()


def stop_if_interrupted() -> None:
    """A meeting of the hosts. If any of them has had a signal, all raise `Interrupted`."""
    if hosts.any_host(bool(_received)):
        raise Interrupted(_received[-1] if _received else signal.SIGTERM)

import threading
import time

import pytest

from seizure_jax.threads import in_threads, stop_if_abandoned


def test_work_overlaps_and_results_keep_their_order():
    second_is_done = threading.Event()

    def work(number):
        assert number or second_is_done.wait(10)
        second_is_done.set()
        return number

    assert list(in_threads(work, range(5), 2)) == [0, 1, 2, 3, 4]


def test_only_so_many_items_are_taken_ahead():
    items = iter(range(100))
    assert (next(in_threads(str, items, 2)), next(items)) == ("0", 3)


def test_ctrl_c_ends_the_work_under_way_and_the_work_inside_that():
    started, finished = threading.Event(), []

    def long(number):
        started.set()
        for _ in range(1000):
            stop_if_abandoned()
            time.sleep(0.01)
        finished.append(number)

    def interrupted():
        yield 0
        started.wait(10)
        raise KeyboardInterrupt

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        list(in_threads(lambda number: list(in_threads(long, [number], 1)), interrupted(), 2))
    assert started.is_set() and not finished and threading.active_count() <= threads

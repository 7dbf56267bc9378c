import itertools
import threading

import pytest

import graywhale_spatial as gw
from graywhale_spatial.runtime.overlap import meanwhile, overlapping
from graywhale_spatial.runtime.parallel import spread

PATIENCE = 60


def test_jobs_run_at_once_and_come_back_in_order():
    together = threading.Barrier(2, timeout=PATIENCE)

    def job(item):
        together.wait()
        return sum(spread(lambda scale, each: scale * each, item, range(4)))

    with gw.workers(8), overlapping(job, range(4)) as results:
        assert list(results) == [0, 6, 12, 18]


def test_leaving_stops_a_job_that_would_never_end_and_starts_no_more():
    running, begun = threading.Event(), []

    def job(item):
        begun.append(item)
        if item == 0:
            running.wait(PATIENCE)
            raise KeyboardInterrupt
        for _ in spread(lambda *_: running.set(), None, itertools.count()):
            pass

    with pytest.raises(KeyboardInterrupt), gw.workers(8), overlapping(job, range(50)) as results:
        list(results)
    assert running.is_set() and len(begun) < 6


def test_one_worker_means_one_thing_at_a_time():
    started = threading.Event()
    with gw.workers(1), overlapping(lambda _: threading.current_thread(), range(3)) as threads, meanwhile(started.set):
        assert set(threads) == {threading.current_thread()} and not started.wait(0.4)


def test_work_beside_a_block_runs_and_its_error_is_left_for_later():
    started = threading.Event()
    with gw.workers(2), meanwhile(lambda: (started.set(), 1 / 0)):
        assert started.wait(PATIENCE)

import itertools
import threading

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.backend.compilation import compilations
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.results import fitting
from graywhale_spatial.runtime.overlap import meanwhile, overlapping
from graywhale_spatial.runtime.parallel import map_tasks

PATIENCE = 60


def test_jobs_run_at_once_and_come_back_in_order():
    together = threading.Barrier(2, timeout=PATIENCE)

    def job(item):
        together.wait()
        return sum(map_tasks(lambda scale, each: scale * each, item, range(4)))

    with gw.workers(8), overlapping(job, range(4)) as results:
        assert list(results) == [0, 6, 12, 18]


def test_leaving_stops_a_job_that_would_never_end_and_starts_no_more():
    running, begun = threading.Event(), []

    def job(item):
        begun.append(item)
        if item == 0:
            running.wait(PATIENCE)
            raise KeyboardInterrupt
        for _ in map_tasks(lambda *_: running.set(), None, itertools.count()):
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


def test_with_few_workers_the_next_items_are_prepared_during_a_job():
    prepared, two_ahead = [], threading.Event()

    def prepare(item):
        prepared.append(item)
        if item == 2:
            two_ahead.set()
        raise ValueError("left for the job to find")

    with gw.workers(2), overlapping(lambda item: two_ahead.wait(PATIENCE) and item + 10, range(50), prepare) as results:
        assert next(results) == 10
    assert prepared == [1, 2]
    with gw.workers(1), overlapping(str, range(3), prepare) as results:
        assert list(results) == ["0", "1", "2"] and prepared == [1, 2]


@pytest.mark.parametrize("method", ["ml", "sir"])
def test_a_prepared_fit_does_not_compile_its_main_programs_again(method):
    surveys = [{"year": year, "estimate": 900, "cv": 0.2} for year in (3, 6)]
    document = {
        "years": {"from": 1, "to": 7 + len(method)},
        "form": "aggregated",
        "areas": ["sea"],
        "stocks": {"stock": {"groups": {"whales": {"capacity": "K"}}}},
        "life_history": {"productivity": {"growth_rate": 0.05, "compensation": 2}},
        "mixing": {"whales": {"sea": 1}},
        "observations": {"survey": {"kind": "abundance", "area": "sea", "table": surveys}},
        "parameters": {"K": {"uniform": [500, 2000]}},
    }
    before = len(compilations())
    with pytest.raises(gw.InputError, match="no option 'chains'"):
        fitting.prepare(document, method=method, chains=2)
    assert len(compilations()) == before
    fitting.prepare(document, method=method, seed=1, chains=None)
    assert compilations()[before:] == ["kernel"] * (count := 3 if method == "ml" else 2)
    likelihood = Likelihood(gw.build(document))
    if method == "ml":
        gw.fit(document, starts=2)
    else:
        likelihood.log_likelihood(np.full((1, 3000), 900.0))
    assert len(compilations()) == before + count

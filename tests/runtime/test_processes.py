"""Helper processes change nothing but the time taken."""

import operator
import os
from contextlib import contextmanager

import pandas as pd
import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.backend import processes
from graywhale_spatial.runtime import parallel


@contextmanager
def one_ready_helper():
    with gw.workers(2), processes.with_helpers(True):
        idle = parallel.current().idle
        idle.put(helper := idle.get(timeout=120))
        yield helper._process


def where(_, item):
    return os.getpid()


def test_a_helper_takes_the_packages_tasks_and_never_a_users_code_and_ends_with_the_block():
    with one_ready_helper() as process:
        assert list(parallel.map_tasks(operator.add, 100, range(50))) == list(range(100, 150))
        assert list(parallel.map_tasks(operator.sub, 0, [1])) == [-1]
        assert list(parallel.map_tasks(os.path.join, "a", ["b"])) == [os.path.join("a", "b")]
        assert list(parallel.map_tasks(eval, "__import__('os').getpid()", [{}])) == [process.pid]
        assert list(parallel.map_tasks(where, None, [0])) == [os.getpid()]
        with pytest.raises(ZeroDivisionError):  # It ends the helper, and is then raised here.
            list(parallel.map_tasks(operator.truediv, 1, [0]))
        assert list(parallel.map_tasks(operator.truediv, 1, [2, 4])) == [0.5, 0.25]
    assert process.poll() is not None


def test_one_worker_has_no_helpers():
    with gw.workers(1), processes.with_helpers(True):
        assert type(parallel.current()) is parallel.Threads


def test_refits_are_the_same_in_a_helper(monkeypatch):
    given, run = [], processes._Helper.run
    monkeypatch.setattr(processes._Helper, "run", lambda *each: given.append(run(*each)) or given[-1])
    with one_ready_helper():
        helped = gw.self_test(gw.fit(steady(), starts=2), replicates=16)
    with gw.workers(1):
        alone = gw.self_test(gw.fit(steady(), starts=2), replicates=16)
    assert len(given) > 2
    pd.testing.assert_frame_equal(helped.table, alone.table, check_exact=True)

"""One seed gives one answer, however many threads linear algebra was given."""

import pytest
import threadpoolctl
import xarray as xr

import graywhale_spatial as gw
from graywhale_spatial.runtime import blas
from graywhale_spatial.runtime.parallel import map_tasks


def threads(*_):
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


def test_tasks_have_one_thread_and_the_users_setting_comes_back():
    with blas.one_thread():
        pass  # It loads the libraries.
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        assert list(map_tasks(threads, None, range(8))) == [{1}] * 8
        assert threads() == before


@pytest.mark.slow
def test_a_search_along_a_flat_valley_ends_at_the_same_place():
    with threadpoolctl.threadpool_limits(2, "blas"):
        several = gw.fit("rangewide-3e", starts=8)
    with threadpoolctl.threadpool_limits(1, "blas"):
        xr.testing.assert_equal(several.draws, gw.fit("rangewide-3e", starts=8).draws)

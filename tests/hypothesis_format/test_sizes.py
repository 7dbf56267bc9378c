"""Memory follows the job, or the refusal is quick."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.results import shared_data
from graywhale_spatial.runtime import limits


def surveys(count, **more):
    rows = [{"year": 2001 + row % 5, "estimate": 1000 + row % 97, "cv": 0.2} for row in range(count)]
    return {
        "kind": "abundance",
        "area": "bay",
        "additional_cv": "extra",
        "table": {"rows": rows, "repeated": "keep"},
        **more,
    }


@contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_independent_estimates_take_no_matrix():
    """That of 4,000 rows would take 128 MB."""
    gw.build(steady())
    with within_megabytes(60):
        model = gw.build(steady() | {"observations": {"many": surveys(4000, relative=True)}})
    fit = gw.fit(model, method="sir", proposal="prior", draws=100)
    with within_megabytes(60):
        assert shared_data.same_data([fit, fit])


def test_a_covariance_or_data_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", "0.01")
    shared = surveys(300, shared_covariance=[{"covariance": 0.001}])
    with pytest.raises(gw.InputError, match=r"observations\.many: a shared covariance among 300 estimates would take"):
        gw.load(steady() | {"observations": {"many": shared}})
    with pytest.raises(gw.InputError, match="300 rows of data"):
        gw.build(steady() | {"observations": {"many": surveys(300)}})


def test_indices_cannot_multiply_an_inline_table_without_limit():
    indices = {"copy": [f"c{number}" for number in range(2000)]}
    document = steady() | {"indices": indices, "observations": {"count_{copy}": surveys(1000)}}
    with pytest.raises(gw.InputError, match=r"observations\.count_\{copy\}: written out for each member"):
        gw.load(document)


def test_nor_can_they_multiply_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS_OF_ALL_TABLES", 5)
    (tmp_path / "counts.csv").write_text("year,estimate,cv\n2001,900,0.1\n2002,950,0.1\n")
    counts = {"kind": "abundance", "area": "bay", "table": str(tmp_path / "counts.csv")}
    with pytest.raises(gw.InputError, match="over 5 rows in all"):
        gw.load(steady() | {"indices": {"copy": ["a", "b", "c"]}, "observations": {"count_{copy}": counts}})


def test_observations_share_a_scale_only_with_the_same_others():
    one, other = np.array([0, 1, 1, 2, 2, 3, 0]), np.array([0, 2, 2, 1, 3, 0, 4])
    same_by_pairs = ((one[:, None] == one) * one.astype(bool) == (other[:, None] == other) * other.astype(bool)).all(1)
    assert shared_data._have_same_companions(one, other).tolist() == same_by_pairs.tolist()

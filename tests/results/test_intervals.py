"""A best fit's intervals and marks, on a problem whose profiles can be worked out by hand."""

import numpy as np
import pytest
from calibration.models import bottleneck
from known import CV, ESTIMATES, SHELF, SHELF_CV, steady
from scipy import optimize, stats
from snapshots import RELEASED

import graywhale_spatial as gw
from graywhale_spatial.reporting import fit_tables
from graywhale_spatial.results import summaries
from graywhale_spatial.results.assembly import likelihood_of

pytestmark = pytest.mark.xdist_group("steady")
BEST_K, ERROR = stats.gmean(ESTIMATES), CV / np.sqrt(len(ESTIMATES))
Z90 = stats.norm.ppf(0.95)
FIGURES = ["estimate", "q05", "q50", "q95"]


def rows(fit, *quantities):
    summary = fit.summary()
    return summary[summary["quantity"].isin(quantities)]


def test_a_skewed_likelihood_gives_a_skewed_interval():
    """`times` is declared on its own scale, and the data fix its log."""
    times = gw.fit(steady(), starts=2).parameters.loc["times"]
    ends = SHELF / BEST_K * np.exp(np.array([-1, 1]) * Z90 * np.hypot(ERROR, SHELF_CV))
    assert times[["q05", "q95"]].tolist() == pytest.approx(ends, rel=5e-3) and not times["bound_decides"]


def test_each_level_is_profiled_and_n_min_follows_them():
    """On a bound the rise is nearly linear, so intervals that were scaled from the 90% one would be wrong."""
    fit = gw.fit(steady(K={"log_uniform": [500, 900]}) | {"reporting": {"max_growth_rate": 0.04}}, starts=2)

    def gap(share):
        return np.log(BEST_K / 900) - np.hypot(np.log(BEST_K / 900), ERROR * stats.norm.ppf(share))

    found = np.log(fit.parameters.loc["K", ["q025", "q05", "q25"]].to_numpy(float) / 900)
    np.testing.assert_allclose(found, [gap(0.025), gap(0.05), gap(0.25)], rtol=0.04)
    last = fit.trajectories.sel(statistic="estimate").squeeze()
    assert last["pbr"] / (0.02 * last["pbr_recovery_factor"]) == pytest.approx(900 * np.exp(gap(0.2)), rel=2e-3)


def test_an_additional_cv_that_is_estimated_as_0_grows_toward_the_ends():
    """At a given K, the best variance is the mean square of the errors, or the stated variance if that is more."""
    logs = np.log(1000) + np.array([-0.115, 0.0, 0.115])
    rows = [{"year": 2000 + index, "estimate": np.exp(log), "cv": 0.1} for index, log in enumerate(logs)]
    changes = {"observations.bay.table": rows, "observations.shelf": None}
    fit = gw.fit(gw.load(steady(times=1, extra={"uniform": [0, 1]}), changes=changes), method="ml")
    assert fit.parameters.loc["extra", "estimate"] < 1e-6

    def objective(capacity):
        square = np.mean((logs - np.log(capacity)) ** 2)
        variance = max(square, 0.1**2)
        return len(logs) * (square / variance + np.log(variance)) / 2

    ends = fit.parameters.loc["K", ["q025", "q05", "q95", "q975"]]
    rises = [objective(end) - objective(1000) for end in ends]
    assert rises == pytest.approx([1.921, 1.353, 1.353, 1.921], abs=0.03)


def test_an_estimate_on_a_bound_has_an_interval_on_one_side_and_marks_what_follows_it():
    fit = gw.fit(steady(K={"log_uniform": [500, 900]}), starts=2)
    low = optimize.brentq(lambda k: (np.log(k / BEST_K) ** 2 - np.log(900 / BEST_K) ** 2) / ERROR**2 - Z90**2, 500, 900)
    same = rows(fit, "K", "carrying_capacity", "abundance", "capped")
    np.testing.assert_allclose(same[FIGURES], np.tile([900, low, 900, 900], (len(same), 1)), rtol=1e-3)
    assert same["bound_decides"].all() and rows(fit, "msy", "pbr")["bound_decides"].all()
    assert not rows(fit, "times", "depletion", "lambda_max")["bound_decides"].any()
    assert (fit.notices[0].code, fit.notices[0].level) == ("bound_decides", "serious")
    assert "the abundance of whales: the upper bound of K" in fit.warnings[0]
    status = fit_tables.status(fit, fit.hypothesis.years.to)
    assert status["Abundance"].item().endswith("900.0) †") and "†" not in status["Depletion"].item()
    assert "† A bound" in fit_tables.with_key("Status.", status)


@pytest.mark.parametrize("cap", [{"K": {"log_uniform": [500, 1050]}}, {"ceiling": 1050}, {"ceiling": 1000}])
def test_no_interval_passes_a_bound_on_a_parameter_or_a_derived_number(cap):
    fit = gw.fit(steady(**cap), starts=2)
    highest = cap.get("ceiling", 1050)
    last = fit.trajectories.sel(year=2005, group="whales")
    for figures, limit in ((last["abundance"], highest), (last["capped"], highest), (last["msy"], None)):
        limit = limit or figures.sel(statistic="estimate") * highest / fit.parameters.loc["K", "estimate"]
        assert 0.995 * limit < figures.sel(statistic="q95") <= figures.sel(statistic="q975") <= limit * (1 + 1e-9)
        assert figures.sel(statistic="q05") < 0.97 * figures.sel(statistic="estimate")
        assert figures.sel(statistic="bound_decides") == 1


def test_confounded_parameters_span_their_ridge_and_leave_their_product_unmarked():
    fit = gw.fit(steady(times={"formula": "a * b"}, a={"log_uniform": [1, 2]}, b={"log_uniform": [0.1, 10]}), starts=2)
    a, times = fit.parameters.loc["a"], fit.parameters.loc["times"]
    assert a[["q05", "q95", "bound_decides"]].tolist() == pytest.approx([1, 2, 1], rel=1e-4)
    ends = SHELF / BEST_K * np.exp(np.array([-1, 1]) * Z90 * np.hypot(ERROR, SHELF_CV))
    assert times[["q05", "q95"]].tolist() == pytest.approx(ends, rel=0.1) and not times["bound_decides"]


@pytest.mark.parametrize("method", ["ml", "sir"])
def test_one_quantity_has_one_value(method, monkeypatch):
    monkeypatch.setattr(summaries, "_MEMORY", 1e6)  # The yearly results of a posterior are then thinned.
    fit = gw.fit(steady(K={"uniform": [500, 2000]}), method=method)
    same = rows(fit, "K", "carrying_capacity", "abundance", "lowest_abundance", "capped")
    assert len(same) == 10 and len(same[FIGURES].drop_duplicates()) == 1


def test_a_fit_that_was_saved_without_marks_has_them_blank():
    assert gw.open_fit(RELEASED / "ml.nc").summary()["bound_decides"].isna().all()


@pytest.mark.slow
def test_under_inertia_there_is_no_msy(tmp_path):
    fit = gw.fit("enp-2004-inertia:start-1846", method="prior", draws=2000)
    assert rows(fit, "msy", "msyr", "msyl", "msyl_ratio", "above_msyl")[FIGURES].isna().all(axis=None)
    assert rows(fit, "lambda_max", "replacement_yield")[FIGURES].notna().all(axis=None)
    page = gw.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No MSY or MSYL is given for" in page and "MSY</th>" not in page and "MSYL)</th>" not in page
    assert "MSYL</th>" not in page


def test_a_fit_that_presses_on_a_curved_limit_converges_and_its_intervals_leave_the_limit():
    """The data would have a shallower bottleneck than is allowed. A grid of both parameters gives the region."""
    rows = [{"year": year, "estimate": 4000 * 1.03 ** (year - 2000), "cv": 0.15} for year in range(1990, 2020, 2)]
    document = bottleneck() | {"observations": {"ships": {"kind": "abundance", "area": "sea", "table": rows}}}
    fit = gw.fit(document, method="ml")
    assert fit.verdict != "not converged" and "on_limit" in {each.code for each in fit.notices}
    grid = np.array(np.meshgrid(np.arange(8000, 10000, 1.0), np.arange(0.05, 0.1, 2e-4))).reshape(2, -1)
    inside = grid[:, likelihood_of(fit).log_likelihood(grid)[0] > -fit.statistics["objective"] - Z90**2 / 2]
    for (_, found), values in zip(fit.parameters[["q05", "q95"]].iterrows(), inside, strict=True):
        assert found.tolist() == pytest.approx([values.min(), values.max()], abs=0.05 * np.ptp(values))

"""The log-likelihood by observation. With a log-normal prior on K alone, leaving one out can be done exactly."""

import numpy as np
import pytest
from known import CV, ESTIMATES, SHELF, SHELF_CV, steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.results.assembly import likelihood_of

pytestmark = pytest.mark.xdist_group("pointwise")
SHARED = 0.006
LOGS = np.log([*ESTIMATES, SHELF / 2.5])
LABELS = [*(f"bay {year}" for year in range(2000, 2006)), "shelf 2003"]


def correlated(**parameters):
    """The bay's errors are correlated. The share of the only group is 1 whatever the parameters."""
    document = steady(times=2.5, **parameters)
    document["observations"]["bay"]["shared_covariance"] = [{"covariance": SHARED}]
    share = {"area": "bay", "year": 2001, "group": "whales", "proportion": 0.9, "sd": 0.1}
    document["observations"]["share"] = {"kind": "mixing", "table": [share]}
    return document


def exactly(median=800):
    """Each survey's log density and distribution function, given the others."""
    covariance = np.diag([CV**2 - SHARED] * 6 + [SHELF_CV**2]) + 0.8**2
    covariance[:6, :6] += SHARED
    errors, found = LOGS - np.log(median), []
    for row in range(7):
        rest = np.arange(7) != row
        slopes = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, row])
        given = stats.norm(slopes @ errors[rest], np.sqrt(covariance[row, row] - slopes @ covariance[rest, row]))
        found.append((given.logpdf(errors[row]), given.cdf(errors[row])))
    return np.transpose(found)


@pytest.fixture(scope="module")
def fits():
    rival = correlated(K={"log_normal": [40, 0.8]}) | {"name": "rival"}
    return gw.fit(correlated(), method="nuts", chains=2, warmup=200, draws=3000), gw.fit(rival, method="sir")


def test_it_is_what_the_total_loses_without_each_observation():
    document = correlated(extra={"uniform": [0, 0.2]})
    document["observations"]["bay"] |= {"relative": True, "weight": 0.6}
    document["observations"]["share"]["fitted"] = False
    document["observations"]["observations"] = document["observations"].pop("shelf")  # a name that is taken
    fit = gw.fit(document, method="sir", effective_samples=200)
    likelihood, saved = likelihood_of(fit), fit.tree["log_likelihood"]["observations_"].isel(chain=0, draw=slice(5))
    draws, used = likelihood.space.to_draws(fit.draws)[0][:, :5], fit.residuals["used"].to_numpy()
    assert sorted(saved["data_set"].values) == [*["bay"] * 6, "observations"]
    for row, values in zip(saved["row"].values, saved.values.T, strict=True):
        without = likelihood.with_observations(used=used & (np.arange(len(used)) != row))
        np.testing.assert_allclose(values, likelihood.log_likelihood(draws)[0] - without.log_likelihood(draws)[0])


@pytest.mark.slow
def test_the_data_sets_keep_their_totals_and_all_draws_match_the_posteriors(fits):
    tree = fits[0].tree
    totals = [tree["log_likelihood"][name] for name in ("bay", "shelf", "share")]
    assert all(each.dims == ("chain", "draw") for each in totals)
    np.testing.assert_allclose(sum(totals), tree["sample_stats"]["total_log_likelihood"])
    simulated = tree["posterior_predictive"]["bay"]
    assert simulated.shape == (2, 3000, 6) and simulated["bay_year"].values.tolist() == list(range(2000, 2006))
    errors = np.log(simulated / tree["posterior"]["K"]).values.reshape(-1, 6)
    np.testing.assert_allclose(np.cov(errors.T), SHARED + (CV**2 - SHARED) * np.eye(6), atol=7e-4)
    singly = tree["log_likelihood"]["observations"]
    assert singly["observation"][singly["by_construction"]].values.tolist() == ["share 2001"]


@pytest.mark.slow
def test_compare_ranks_by_the_exact_leave_one_out_densities(fits):
    result, share = gw.compare(fits), stats.norm.logpdf(0.9, 1, 0.1)
    ours, theirs = exactly()[0], exactly(40)[0]
    assert result.table["elpd_loo"].tolist() == pytest.approx([ours.sum() + share, theirs.sum() + share], abs=0.1)
    assert result.table["delta_error"].max() == pytest.approx(2 * np.sqrt(8 * np.var([*ours - theirs, 0])), abs=0.2)
    assert result.tables["differences"]["difference"].sum() == pytest.approx(result.table["delta"].max())
    assert "By LOO" in result.reading and "Pareto" not in result.reading


@pytest.mark.slow
def test_arviz_cross_validates_saved_fits(fits, tmp_path):
    """On ArviZ 0.23, and in `.ci/newest` on 1.x."""
    az, opened, totals = pytest.importorskip("arviz"), {}, []
    is_old = az.__version__.startswith("0.")
    for fit in fits:
        fit.save(tmp_path / f"{fit.name}.nc")
        opened[fit.name] = az.from_netcdf(tmp_path / f"{fit.name}.nc")
    for name, median in (("steady", 800), ("rival", 40)):
        densities, shares = exactly(median)
        loo = az.loo(opened[name], pointwise=True)
        by_label = (loo.loo_i if is_old else loo.elpd_i).to_series()
        np.testing.assert_allclose(by_label[LABELS], densities, atol=0.08)
        assert not loo.warning
        totals.append(by_label.sum())
        if is_old:
            pit = az.loo_pit(opened[name], y="observations")
        else:
            pit = az.loo_pit(opened[name], var_names="observations")["observations"]
        np.testing.assert_allclose(np.asarray(pit)[by_label.index.get_indexer(LABELS)], shares, atol=0.03)
    theirs = az.compare(opened, method="BB-pseudo-BMA").loc[list(opened)]
    ours = gw.compare(fits).table
    np.testing.assert_allclose(ours["elpd_loo"], totals, atol=0.005)
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=0.03)

"""The operating model of Brandon & Punt (2013), conditioned by NUTS."""

import pytest

import graywhale_spatial as gw

pytestmark = pytest.mark.slow


def assert_converged(fit):
    health = fit.tree["convergence"].to_dataset().sel(parameter=fit.hypothesis.free_parameters)
    assert health.r_hat.max() < 1.01
    assert health.effective_samples.min() >= 400
    assert fit.verdict != "not converged"


def test_the_shipped_hypothesis(fitted):
    assert_converged(fitted("enp-environment"))


def test_with_strandings_which_sharpen_the_event(fitted, outside):
    table = {
        "file": outside / "strandings_1974_2022.csv",
        "columns": {"count": "Count"},
        "years": {"from": 1975, "to": 2006},
    }
    changes = {
        "observations.strandings": gw.Strandings(table=table, reported_share="reported", dispersion="dispersion"),
        "parameters": {"reported": {"log_uniform": [0.005, 0.5]}, "dispersion": {"log_uniform": [0.5, 50]}},
    }
    fit = gw.fit(gw.load("enp-environment", changes=changes))
    assert_converged(fit)
    assert fit.parameters.loc["event_deviation", "q95"] < 0


def test_nuts_and_sir_agree_on_the_logistic_assessment():
    nuts, sir = (gw.fit("enp-2009:logistic", method=method).parameters for method in ("nuts", "sir"))
    error = (nuts["mean_error"] ** 2 + sir["mean_error"] ** 2) ** 0.5
    assert ((nuts["estimate"] - sir["estimate"]).abs() < 4 * error).all()

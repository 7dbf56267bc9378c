import numpy as np
import pytest
from known import CV, ESTIMATES, SHELF, SHELF_CV, steady
from scipy import stats

import graywhale_spatial as gw

pytestmark = pytest.mark.xdist_group("steady")
BEST_K = stats.gmean(ESTIMATES)


def test_estimates_and_errors_match_the_hand_worked_case():
    fit = gw.fit(steady(), starts=4)
    k, error = fit.parameters.loc["K"], CV / np.sqrt(len(ESTIMATES))
    assert (k["estimate"], k["sd"]) == pytest.approx((BEST_K, BEST_K * error), rel=1e-5)
    assert fit.parameters.loc["times", "estimate"] == pytest.approx(SHELF / BEST_K, rel=1e-5)
    interval = BEST_K * np.exp(stats.norm.ppf([0.05, 0.95]) * error)
    np.testing.assert_allclose(k[["q05", "q95"]], interval, rtol=1e-5)
    np.testing.assert_allclose(
        fit.trajectories.abundance.sel(statistic=["q05", "q95"], year=2004)[:, 0], interval, rtol=1e-5
    )
    objective = -stats.norm.logpdf(np.log(ESTIMATES), np.log(BEST_K), CV).sum() - stats.norm.logpdf(0, 0, SHELF_CV)
    assert (fit.statistics["objective"], fit.statistics["aic"]) == pytest.approx((objective, 2 * objective + 4))
    assert (fit.verdict, fit.warnings, fit.statistics["starts_at_best"]) == ("converged", [], 4)


def test_an_additional_cv_is_not_trapped_at_zero():
    fit = gw.fit(steady(extra={"uniform": [0, 1], "start": 0}), starts=1)
    assert fit.parameters.loc["extra", "estimate"] == pytest.approx(
        np.sqrt(np.var(np.log(ESTIMATES)) - CV**2), rel=1e-3
    )


def test_each_whole_number_is_tried():
    fit = gw.fit(steady(times={"whole_numbers": [1, 5], "start": 5}), starts=2)
    assert fit.parameters.loc["times", "estimate"] == 3
    assert np.isnan(fit.parameters.loc["times", "sd"])


def test_a_parameter_on_its_bound_is_named_and_held():
    fit = gw.fit(steady(times={"uniform": [1, 1.5]}), starts=2)
    assert any("times (upper, 1.5)" in warning for warning in fit.warnings)
    assert np.isnan(fit.parameters.loc["times", "sd"])


def test_a_bound_on_a_derived_number_holds_and_is_named():
    fit = gw.fit(steady(ceiling=900), starts=2)
    assert 898 < fit.parameters.loc["K", "estimate"] <= 900
    assert any("presses against" in warning and "capped" in warning for warning in fit.warnings)


def test_confounded_parameters_are_named_together():
    product = steady(times={"formula": "a * b"}, a={"log_uniform": [0.5, 5]}, b={"log_uniform": [0.5, 5]})
    fit = gw.fit(product, starts=2)
    assert any("do not determine a and b apart" in warning for warning in fit.warnings)
    assert fit.parameters.loc["times", "estimate"] == pytest.approx(SHELF / BEST_K, rel=1e-4)


def test_a_fit_that_fails_its_checks_is_returned_and_saved(tmp_path):
    fit = gw.fit(steady(K={"uniform": [1000, 2000]}, ceiling=500), starts=2)
    fit.save(tmp_path / "fit.nc")
    assert gw.open_fit(tmp_path).verdict == "not converged"
    assert any("capped is outside its bounds" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("hypothesis", "options", "message"),
    [
        ("enp-environment", {"method": "ml"}, "random effects.*Use the method 'laplace' or .*'nuts'"),
        pytest.param("enp-environment", {"method": "sir"}, "Use the method 'nuts'", marks=pytest.mark.slow),
        ("enp-2009", {"method": "nuts"}, "age_at_first_birth is a whole number. Use the method 'ml' or 'sir'"),
        (steady(), {"method": "sri"}, "did you mean 'sir'"),
        (steady(), {"chains": 2}, "no option 'chains'"),
        (steady(), {"starts": 0}, "starts must be"),
        (steady(), {"method": "sir", "draws": 10**12}, "draws must be"),
        (steady(), {"seed": -1}, "seed must be"),
        (steady() | {"observations": {}, "parameters": {"K": 1, "times": 1, "ceiling": 2}}, {}, "no data"),
    ],
)
def test_what_does_not_suit_is_refused_with_the_remedy(hypothesis, options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.fit(hypothesis, **options)

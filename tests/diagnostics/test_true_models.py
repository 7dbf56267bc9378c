"""Diagnostics that must allow for yearly deviations, or for the sizes of samples."""

from pathlib import Path

import numpy as np
import pytest

import graywhale_spatial as gw

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.xdist_group("true model")


@pytest.fixture(scope="module")
def true_model():
    return gw.fit(CASES / "true_model_with_deviations.json", starts=2)


def test_residuals_are_those_of_an_extended_kalman_filter(true_model):
    residuals = true_model.residuals["residual"]
    assert (residuals.std(), residuals.autocorr()) == pytest.approx((1.07, -0.32), abs=0.01)


def test_forecasts_allow_for_the_deviations(true_model):
    result = gw.retrospective(true_model)
    assert not result.flag and result.tables["hindcast_skill"]["error_p"].item() > 0.1


def test_one_data_set_holds_the_whole_profile_and_cannot_conflict(true_model):
    result = gw.profile(true_model, "sigma")
    assert not result.flag
    ends = result.table[["low", "high"]].iloc[0].tolist()
    assert ends == pytest.approx([0.046, 0.098], abs=5e-4)
    assert true_model.parameters.loc["sigma", ["q05", "q95"]].tolist() == pytest.approx(ends, abs=5e-4)
    curves = result.tables["profiles"].pivot(index="value", columns="data_set", values="change")
    np.testing.assert_allclose(curves["survey"], curves["all data"], atol=0.02)


def test_the_naive_forecast_of_a_composition_is_the_last_share():
    result = gw.retrospective(gw.fit(CASES / "sample_sizes_vary.json", starts=2), peels=4)
    sexes = result.tables["hindcast_skill"].set_index("data_set").loc["sexes"]
    assert sexes["mase"] == pytest.approx(8.75) and sexes["flag"]


def test_a_bootstrap_is_refused_for_data_whose_weight_says_that_their_errors_are_understated():
    fit = gw.fit(gw.load(CASES / "sample_sizes_vary.json", changes={"observations.survey.weight": 0.5}), starts=2)
    with pytest.raises(gw.InputError, match="the weight of survey is below 1"):
        gw.bootstrap(fit)

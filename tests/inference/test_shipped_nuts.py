"""A short NUTS fit of a real assessment, against SIR, which needs no gradient."""

import numpy as np
import pytest

import graywhale_spatial as gw


@pytest.mark.optimised
def test_a_short_nuts_fit_of_the_logistic_assessment_agrees_with_sir():
    """The spread of K is compared in quartiles only: its SD rests on a long upper tail, which few draws reach."""
    nuts = gw.fit("enp-2009:logistic", method="nuts", chains=2, warmup=200, draws=400)
    sir = gw.fit("enp-2009:logistic", method="sir", effective_samples=1000)
    assert nuts.statistics["r_hat"] < 1.1 and nuts.statistics["effective_samples"] > 50
    one, other = (fit.parameters.loc[fit.hypothesis.free_parameters] for fit in (nuts, sir))
    assert (abs(one["estimate"] - other["estimate"]) < 4 * np.hypot(one["mean_error"], other["mean_error"])).all()
    assert (one["sd"] / other["sd"]).drop("K").between(0.6, 1.6).all()
    assert (abs(one["q50"] - other["q50"]) < 4 * np.hypot(one["median_error"], other["median_error"])).all()
    assert ((one["q75"] - one["q25"]) / (other["q75"] - other["q25"])).between(0.7, 1.4).all()

"""NUTS fits of a real assessment, against SIR, which needs no gradient.

The top 1% of K holds seven tenths of its variance. A short chain visits that tail a few times or not at all, so its SD
of K is anything from half the true one to half as much again. Only long chains can be held to it.
"""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import graywhale_spatial as gw


@pytest.mark.optimised
def test_the_default_nuts_fit_of_the_logistic_assessment_agrees_with_sir():
    nuts = gw.fit("enp-2009:logistic", method="nuts")
    sir = gw.fit("enp-2009:logistic", method="sir", effective_samples=1000)
    assert nuts.statistics["r_hat"] < 1.1 and nuts.statistics["effective_samples"] > 50
    one, other = (fit.parameters.loc[fit.hypothesis.free_parameters] for fit in (nuts, sir))
    assert (abs(one["estimate"] - other["estimate"]) < 4 * np.hypot(one["mean_error"], other["mean_error"])).all()
    assert (one["sd"] / other["sd"]).drop("K").between(0.6, 1.6).all()
    assert (abs(one["q50"] - other["q50"]) < 4 * np.hypot(one["median_error"], other["median_error"])).all()
    assert ((one["q75"] - one["q25"]) / (other["q75"] - other["q25"])).between(0.7, 1.4).all()
    ends = other.loc["K", ["q025", "q975"]]
    nuts_sd, sir_sd = (fit.draws["K"].values.clip(*ends).std() for fit in (nuts, sir))
    assert 0.6 < nuts_sd / sir_sd < 1.6


@pytest.mark.slow
def test_long_chains_give_the_sd_of_k_and_the_mass_of_its_tail():
    nuts = gw.fit("enp-2009:logistic", method="nuts", draws=60_000).draws["K"].values
    sir = gw.fit("enp-2009:logistic", method="sir", effective_samples=100_000).draws["K"].values
    error = array_stats.mcse(nuts, method="sd")
    assert error < 0.15 * sir.std() and abs(nuts.std() - sir.std()) < 3 * error
    in_tail = (nuts > np.quantile(sir, 0.98)).astype(float)
    assert abs(in_tail.mean() - 0.02) < 3 * array_stats.mcse(in_tail, method="mean")

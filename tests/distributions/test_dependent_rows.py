"""Distributions whose rows depend on each other, against SciPy and against their own samples."""

import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.components.distributions.serial import SerialLogNormal


def column(*values):
    return np.array(values, float)[:, None]


SAMPLES, TRIALS = column(1, 2, 1, 2, 1), column(20, 9, 20, 9, 20)
SHARES, COUNTS = column(0.5, 0.1, 0.2, 0.6, 0.3), column(8, 2, 7, 3, 5)
FAMILIES = {
    "multinomial": (gw.Multinomial, {}, lambda x, p: stats.multinomial.logpmf(x, sum(x), p)),
    "dirichlet": (
        gw.DirichletMultinomial,
        {"concentration": 7.0},
        lambda x, p: stats.dirichlet_multinomial.logpmf(x, 7 * np.array(p), sum(x)),
    ),
}


@pytest.mark.parametrize(("family", "settings", "plain"), FAMILIES.values(), ids=FAMILIES)
def test_interleaved_samples_with_and_without_a_remainder(family, settings, plain):
    counts = family(TRIALS, SHARES, SAMPLES, **settings)
    first, second = plain([8, 7, 5], [0.5, 0.2, 0.3]), plain([2, 3, 4], [0.1, 0.6, 0.3])
    assert counts.log_density(COUNTS).sum() == pytest.approx(first + second, rel=1e-10)
    used = column(0, 1, 1, 1, 0) > 0
    assert counts._contributions(COUNTS, used).log_density.sum() == pytest.approx(plain([7, 13], [0.2, 0.8]) + second)


@pytest.mark.parametrize(("family", "settings", "plain"), FAMILIES.values(), ids=FAMILIES)
def test_samples_have_their_sizes_moments_and_independent_residuals(family, settings, plain):
    counts = family(10 * TRIALS, SHARES * np.ones(4000), SAMPLES, **settings)
    sample = counts.sample(np.random.default_rng(0))
    assert (sample[::2].sum(0) == 200).all()
    np.testing.assert_allclose(sample.mean(1), counts.centre[:, 0], rtol=0.05)
    np.testing.assert_allclose(sample.std(1), counts.total_sd[:, 0], rtol=0.06)
    np.testing.assert_allclose(np.cov(counts.residuals(sample)[:4]), np.eye(4), atol=0.13)


def test_a_sample_size_that_is_not_whole_is_kept_and_shares_above_one_are_impossible():
    sample = gw.Multinomial(27.4, column(0.3, 0.7) * np.ones(50)).sample(np.random.default_rng(0))
    np.testing.assert_allclose(sample.sum(0), 27.4)
    assert np.isnan(gw.Multinomial(9, column(0.6, 0.7)).log_density(column(4, 5)).sum())


YEARS, SD, OBSERVED = column(2003, 2000, 2001, 2007), column(0.1, 0.2, 0.3, 0.15), column(90, 130, 80, 105)
COVARIANCE = 0.7 ** np.abs(YEARS - YEARS.T) * SD * SD.T


@pytest.mark.parametrize("used", [column(1, 1, 1, 1) > 0, column(1, 1, 0, 1) > 0])
@pytest.mark.parametrize("relative", [False, True])
def test_serial_errors_are_those_of_their_covariance_matrix(used, relative):
    serial, median = SerialLogNormal(100 + 0 * SD, SD, 0.0, 0.7, YEARS), 100 + 0 * SD
    rows = used[:, 0]
    plain = stats.multivariate_normal.logpdf(np.log(OBSERVED / 100)[rows, 0], cov=COVARIANCE[np.ix_(rows, rows)])
    assert serial._contributions(OBSERVED, used).log_density.sum() == pytest.approx(plain, rel=1e-12)
    ours, matrix = (
        each._given_the_others(OBSERVED, used, relative=relative).log_density(OBSERVED)
        for each in (serial, gw.LogNormal(median, SD, covariance=COVARIANCE))
    )
    np.testing.assert_allclose(ours, matrix, rtol=1e-10)


def test_serial_samples_have_that_covariance():
    serial = SerialLogNormal(np.full((4, 40_000), 100.0), SD, 0.0, 0.7, YEARS)
    np.testing.assert_allclose(np.cov(np.log(serial.sample(np.random.default_rng(0)))), COVARIANCE, atol=0.0015)

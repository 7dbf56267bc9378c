"""The priors' quantiles against SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats

from graywhale_spatial.hypothesis.loading import load
from graywhale_spatial.hypothesis.parameters import Parameter
from graywhale_spatial.parameters.priors import jax_backend, log_density, quantile
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime.errors import InputError

SCORES = np.array([-5, -2.5, -0.7, 0.01, 0.4, 1.9, 5])
SHARES = stats.norm.cdf(SCORES)


def truncated(distribution, low, high):
    return distribution.ppf(distribution.cdf(low) + SHARES * (distribution.cdf(high) - distribution.cdf(low)))


PRIORS = [
    ({"uniform": [-2, 5]}, stats.uniform(-2, 7).ppf(SHARES)),
    ({"log_uniform": [1e-9, 0.3]}, stats.loguniform(1e-9, 0.3).ppf(SHARES)),
    ({"normal": [3, 2]}, stats.norm(3, 2).ppf(SHARES)),
    ({"normal": [3, 2], "bounds": [0, 4]}, stats.truncnorm(-1.5, 0.5, 3, 2).ppf(SHARES)),
    ({"normal": [0, 1], "bounds": [12, None]}, stats.truncnorm(12, np.inf).ppf(SHARES)),
    ({"normal": [0, 1], "bounds": [None, -12]}, stats.truncnorm(-np.inf, -12).ppf(SHARES)),
    ({"log_normal": [50, 0.4]}, stats.lognorm(0.4, scale=50).ppf(SHARES)),
    ({"log_normal": [50, 0.4], "bounds": [30, 60]}, truncated(stats.lognorm(0.4, scale=50), 30, 60)),
    ({"log_normal": [50, 0.4], "bounds": [None, 60]}, truncated(stats.lognorm(0.4, scale=50), 0, 60)),
    ({"beta": [0.7, 5]}, stats.beta(0.7, 5).ppf(SHARES)),
    ({"beta": [8, 2], "bounds": [0.5, 0.9]}, truncated(stats.beta(8, 2), 0.5, 0.9)),
    ({"whole_numbers": [6, 12]}, stats.randint(6, 13).ppf(SHARES)),
]


@pytest.mark.parametrize(("prior", "expected"), PRIORS)
def test_quantiles_with_numpy(prior, expected):
    np.testing.assert_allclose(quantile(Parameter(**prior), SCORES, {}), expected, rtol=1e-8)


def test_quantiles_with_jax():
    def every_prior(scores):
        return [quantile(Parameter(**prior), scores, {}, jax_backend()) for prior, _ in PRIORS]

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(every_prior)(SCORES), [expected for _, expected in PRIORS], rtol=1e-7)


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS[:-1]])
def test_the_density_is_that_of_the_quantiles(prior):
    parameter, scores = Parameter(**prior), SCORES[1:-1]
    slope = (quantile(parameter, scores + 1e-5, {}) - quantile(parameter, scores - 1e-5, {})) / 2e-5
    found = log_density(parameter, quantile(parameter, scores, {}), {})
    np.testing.assert_allclose(found, stats.norm.logpdf(scores) - np.log(slope), atol=1e-5)


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS])
def test_extreme_scores_stay_finite_and_within_the_limits(prior):
    parameter = Parameter(**prior)
    values = quantile(parameter, np.array([-40.0, -9.0, 9.0, 40.0]), {})
    low, high = parameter.limits
    assert np.isfinite(values).all()
    np.testing.assert_allclose(np.clip(values, low, high), values, rtol=1e-14)


@pytest.fixture(scope="module")
def space():
    parameters = {
        "K": {"log_normal": ["typical", "spread"], "bounds": ["floor", None]},
        "floor": {"formula": "typical / 2"},
        "typical": {"uniform": [1000, 3000], "start": 1200},
        "spread": 0.5,
    }
    hypothesis = {
        "years": {"from": 2000, "to": 2010},
        "form": "aggregated",
        "areas": ["sea"],
        "stocks": {"stock": {"groups": {"all": {"capacity": "K"}}}},
        "mixing": {"all": {"sea": 1}},
        "life_history": {"productivity": {"msyr": 0.03, "msyl": 0.6}},
        "parameters": parameters,
    }
    return ParameterSpace(load(hypothesis))


def test_a_prior_follows_the_parameters_that_it_names(space):
    capacity, typical = space.from_scores(np.stack([SCORES, SCORES[::-1]]))
    np.testing.assert_allclose(typical, 1000 + 2000 * SHARES[::-1])
    np.testing.assert_allclose(capacity, truncated(stats.lognorm(0.5, scale=typical), typical / 2, np.inf), rtol=1e-8)
    with jax.enable_x64(True):
        with_jax = space.from_scores(jax.numpy.stack([SCORES, SCORES[::-1]]), jax_backend())
        np.testing.assert_allclose(with_jax, [capacity, typical], rtol=1e-10)


def test_the_default_start_is_the_median_given_the_other_starts(space):
    distribution = stats.lognorm(0.5, scale=1200)
    np.testing.assert_allclose(space.start, [distribution.isf(distribution.sf(600) / 2), 1200])


def test_draws_survive_labelling(space):
    draws = space.from_scores(np.stack([SCORES, SCORES]))
    labelled = space.to_dataset(draws)
    np.testing.assert_array_equal(labelled.floor, labelled.typical / 2)
    np.testing.assert_array_equal(space.to_draws(labelled)[0], draws)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"typicl": 1}, "did you mean 'typical'"),
        ({"spread": 1}, "not a free parameter"),
        ({"floor": 1}, "not a free parameter"),
        ({"K": [1, 2], "typical": [1, 2, 3]}, "different numbers of values"),
        ({"K": np.nan}, "not a finite number"),
        ({"K": "many"}, "must be a number"),
    ],
)
def test_unusable_values_are_refused(space, values, message):
    with pytest.raises(InputError, match=message):
        space.to_draws(values)

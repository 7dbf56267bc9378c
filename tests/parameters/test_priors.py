"""The priors' quantiles against SciPy's distributions."""

import jax
import numpy as np
import pytest
from known import steady
from scipy import optimize, stats

from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.loading import load
from graywhale_spatial.hypothesis.parameters import Parameter
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime.errors import InputError

SCORES = np.array([-5, -2.5, -0.7, 0.01, 0.4, 1.9, 5])
SHARES = stats.norm.cdf(SCORES)


def quantile(parameter, z):
    return parameter.with_values({}).from_z(z)


def truncated(distribution, low, high):
    return distribution.ppf(distribution.cdf(low) + SHARES * (distribution.cdf(high) - distribution.cdf(low)))


def mixed(*parts):
    def excess(value, share):
        return sum(weight * each.cdf(value) for weight, each in parts) - share

    return np.array([optimize.brentq(excess, -20, 50, args=(share,), xtol=1e-14) for share in SHARES])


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
    ({"half_normal": 2}, stats.halfnorm(0, 2).ppf(SHARES)),
    ({"half_normal": 2, "bounds": [-1, 3]}, truncated(stats.halfnorm(0, 2), 0, 3)),
    ({"exponential": {"rate": 4}}, stats.expon(scale=0.25).ppf(SHARES)),
    ({"exponential": {"mean": 3}, "bounds": [1, 5]}, truncated(stats.expon(scale=3), 1, 5)),
    ({"gamma": {"shape": 0.6, "rate": 4}}, stats.gamma(0.6, scale=0.25).ppf(SHARES)),
    ({"gamma": {"shape": 30, "scale": 2}, "bounds": [None, 70]}, truncated(stats.gamma(30, scale=2), 0, 70)),
    (
        {"mixture": [{"weight": 3, "uniform": [1, 2]}, {"normal": [4, 1]}, {"gamma": {"shape": 2, "rate": 1}}]},
        mixed((0.6, stats.uniform(1, 1)), (0.2, stats.norm(4, 1)), (0.2, stats.gamma(2))),
    ),
    (
        {"mixture": [{"log_uniform": [0.1, 0.3]}, {"beta": [8, 2]}, {"log_normal": [0.2, 0.3], "weight": 2}]},
        mixed((0.25, stats.loguniform(0.1, 0.3)), (0.25, stats.beta(8, 2)), (0.5, stats.lognorm(0.3, scale=0.2))),
    ),
    ({"cauchy": [3, 2]}, stats.cauchy(3, 2).ppf(SHARES)),
    ({"cauchy": [0, 2], "bounds": [0, None]}, stats.halfcauchy(0, 2).ppf(SHARES)),
    ({"student_t": [4, 3, 2]}, stats.t(4, 3, 2).ppf(SHARES)),
    ({"student_t": [0.7, -1, 0.1]}, stats.t(0.7, -1, 0.1).ppf(SHARES)),
    ({"student_t": [30, 0, 2], "bounds": [0, 5]}, truncated(stats.t(30, 0, 2), 0, 5)),
    ({"prior": {"kind": "normal", "mean": 3, "sd": 2}}, stats.norm(3, 2).ppf(SHARES)),
    (
        {"mixture": [{"normal": [4, 1], "bounds": [2, 5]}, {"student_t": [9, 1, 0.2]}]},
        mixed((0.5, stats.truncnorm(-2, 1, 4, 1)), (0.5, stats.t(9, 1, 0.2))),
    ),
    ({"whole_numbers": [6, 12]}, stats.randint(6, 13).ppf(SHARES)),
]


@pytest.mark.parametrize(("prior", "expected"), PRIORS)
def test_quantiles_with_numpy(prior, expected):
    np.testing.assert_allclose(quantile(Parameter(**prior), SCORES), expected, rtol=1e-8)


@pytest.mark.slow
def test_quantiles_with_jax():
    def every_prior(scores):
        return [quantile(Parameter(**prior), scores) for prior, _ in PRIORS]

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(every_prior)(SCORES), [expected for _, expected in PRIORS], rtol=1e-7)


@pytest.mark.slow
def test_slopes_with_jax_are_those_of_differences():
    priors = [Parameter(**prior) for prior, _ in PRIORS[12:-1]]

    def every_prior(scores):
        return [quantile(each, scores) for each in priors]

    with jax.enable_x64(True):
        slopes = jax.jit(jax.jacrev(every_prior))
        for z in (0.4, 0.0):
            differences = np.subtract(every_prior(z + 1e-4), every_prior(z - 1e-4)) / 2e-4
            np.testing.assert_allclose(slopes(z), differences, rtol=1e-5)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"gamma": [2, 4]}, "by name"),
        ({"exponential": 4}, "by name"),
        ({"gamma": {"shape": 2, "rate": 4, "scale": 1}}, "either rate or scale"),
        ({"mixture": [{"normal": [0, 1]}, {"whole_numbers": [1, 2]}]}, "continuous"),
        ({"mixture": [{"normal": [0, 1]}, {"uniform": [2, 1]}]}, "swap them"),
    ],
)
def test_a_prior_that_could_be_misread_is_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        Parameter(**prior)


def test_a_normal_prior_may_overhang_its_range_only_negligibly():
    def with_prior(prior):
        return load(steady(times=prior))

    with pytest.raises(InputError, match=r"2.3% of its prior impossible"):
        with_prior({"normal": [2, 1]})
    likelihood = Likelihood(Model(with_prior({"normal": [2, 0.5]})))
    codes = likelihood.check_constraints(np.array([[1000.0, 1000.0], [0.1, -0.1]]))
    assert codes[0] == 0 and likelihood.model.checks[codes[1] - 1].outside_prior


def test_a_new_gamma_prior_replaces_the_old_one_and_can_be_changed_in_part():
    changed = load(steady()).with_changes({"times": {"gamma": {"shape": 2, "rate": 1}}})
    assert str(changed.with_changes({"times.gamma.shape": 3}).parameters["times"]) == "gamma(rate = 1, shape = 3)"


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS[:-1]])
def test_the_density_is_that_of_the_quantiles(prior):
    parameter, scores = Parameter(**prior), SCORES[1:-1]
    slope = (quantile(parameter, scores + 1e-5) - quantile(parameter, scores - 1e-5)) / 2e-5
    found = parameter.with_values({}).log_density(quantile(parameter, scores))
    np.testing.assert_allclose(found, stats.norm.logpdf(scores) - np.log(slope), atol=1e-5)


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS[:-1]])
def test_to_z_undoes_from_z(prior):
    found = Parameter(**prior).with_values({})
    np.testing.assert_allclose(found.to_z(found.from_z(SCORES)), SCORES, atol=1e-6)


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS])
def test_extreme_scores_stay_finite_and_within_the_limits(prior):
    parameter = Parameter(**prior)
    values = quantile(parameter, np.array([-40.0, -9.0, 9.0, 40.0]))
    low, high = parameter.outer_range({})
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
    capacity, typical = space.from_z(np.stack([SCORES, SCORES[::-1]]))
    np.testing.assert_allclose(typical, 1000 + 2000 * SHARES[::-1])
    np.testing.assert_allclose(capacity, truncated(stats.lognorm(0.5, scale=typical), typical / 2, np.inf), rtol=1e-8)
    with jax.enable_x64(True):
        with_jax = space.from_z(jax.numpy.stack([SCORES, SCORES[::-1]]))
        np.testing.assert_allclose(with_jax, [capacity, typical], rtol=1e-10)


def test_the_default_start_is_the_median_given_the_other_starts(space):
    distribution = stats.lognorm(0.5, scale=1200)
    np.testing.assert_allclose(space.start, [distribution.isf(distribution.sf(600) / 2), 1200])


def test_draws_survive_labelling(space):
    draws = space.from_z(np.stack([SCORES, SCORES]))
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

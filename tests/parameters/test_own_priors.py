"""A prior that has nothing but a quantile function works wherever a built-in one does."""

import json
import re
import subprocess
import sys
from typing import Literal

import copies
import jax
import numpy as np
import pytest
from known import CV, ESTIMATES, steady
from scipy import optimize, stats
from weibull import Weibull

import graywhale_spatial as gw
from graywhale_spatial.components.priors import families
from graywhale_spatial.engine.space import ParameterSpace

Z = np.array([-5, -2.5, -0.7, 0.0, 0.4, 1.9, 5])
WEIBULL = {"kind": "weibull", "shape": 12, "scale": 900}


class Written(gw.Prior):
    kind: Literal["written"] = "written"
    code: str

    def quantile(self, probability):
        return eval(self.code, {"np": np, "stats": stats, "p": probability})


def counted(prior, **parameters):
    """Only the bay is counted, so K alone is estimated."""
    return gw.load(steady(K=prior, times=2, **parameters), changes={"observations.shelf": None})


@pytest.mark.parametrize(("low", "high"), [(None, None), (-1, None), (700, 950), (None, 800)])
def test_its_quantiles_density_and_range_are_scipys(low, high):
    whole = stats.weibull_min(12, scale=900)
    first, last = whole.cdf([low or 0, high or np.inf])
    parameter = gw.Parameter(prior=WEIBULL, bounds=None if low is high else (low, high))
    prior, expected = parameter.with_values({}), whole.ppf(first + (last - first) * stats.norm.cdf(Z))
    np.testing.assert_allclose(prior.from_z(Z), expected, rtol=1e-9)
    np.testing.assert_allclose(prior.log_density(expected[1:-1]), whole.logpdf(expected[1:-1]) - np.log(last - first))
    assert parameter.outer_range({}) == (max(low or 0, 0), high or np.inf)


def test_an_end_that_rounding_leaves_finite_is_infinite():
    assert gw.Parameter(prior=Written(code="np.tan(np.pi * p / 2)")).outer_range({}) == (0, np.inf)
    assert gw.Parameter(prior=Written(code="2 + 3 * p**2")).outer_range({}) == (2, 5)


def test_its_arguments_may_be_parameters():
    prior = {"prior": WEIBULL | {"scale": "typical"}, "bounds": [-5, 1000]}
    space = ParameterSpace(counted(prior, typical={"log_normal": [900, 0.1]}))
    assert space.ranges["K"] == (0, 1000)
    capacity, typical = space.from_z(np.stack([Z, Z[::-1]]))
    whole = stats.weibull_min(12, scale=typical)
    np.testing.assert_allclose(capacity, whole.ppf(whole.cdf(1000) * stats.norm.cdf(Z)), rtol=1e-9)

    def plain(values):
        whole = stats.weibull_min(12, scale=values[1])
        return whole.logpdf(values[0]) - whole.logcdf(1000) + stats.norm.logpdf(np.log(values[1] / 900), 0, 0.1)

    at = np.array([850.0, 950.0])
    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(space.log_prior))(at)
    assert float(value) == pytest.approx(plain(at), abs=1e-7)
    np.testing.assert_allclose(slope, optimize.approx_fprime(at, plain, 1e-5), rtol=1e-4)


def test_it_may_be_a_part_of_a_mixture():
    prior = gw.Parameter(mixture=[{"prior": WEIBULL, "weight": 3}, {"uniform": [0, 2000]}]).with_values({})
    values = prior.from_z(Z)
    probabilities = 0.75 * stats.weibull_min(12, scale=900).cdf(values) + 0.25 * values / 2000
    np.testing.assert_allclose(probabilities, stats.norm.cdf(Z), rtol=1e-7)


def test_it_survives_json_and_is_changed_in_part_or_replaced():
    hypothesis = gw.Hypothesis(**steady(K=Weibull(shape=12, scale=900)))
    assert gw.load(json.loads(hypothesis.to_json())) == hypothesis == gw.load(steady(K=WEIBULL))
    assert [each["kind"] for each in hypothesis.outside_classes()] == ["weibull"]
    for change, expected in [
        ({"K.prior.shape": 3, "K.bounds": [1, None]}, "weibull(shape = 3, scale = 900) within [1, inf]"),
        ({"K": {"uniform": [1, 2]}}, "uniform(1, 2)"),
        ({"K": Written(code="p")}, "written(code = p)"),
        ({"K.prior": Written(code="p")}, "written(code = p)"),
    ]:
        assert str(hypothesis.with_changes(change).parameters["K"]) == expected


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (WEIBULL | {"shape": -1}, "parameters.K.prior.shape: -1 is impossible here"),
        ({"prior": {"kind": "weibull", "shap": 1, "scale": 1}}, "K.prior.shap: unknown key; did you mean 'shape'"),
        ({"prior": {"kind": "weibul"}}, "did you mean 'weibull'"),
        (Written(code="1000 - p"), "must rise with the probability"),
        (Written(code="np.sqrt(p - 0.5)"), "must give a finite number"),
        (Written(code="p.nothing"), "parameters.K: the prior Written failed with AttributeError"),
        (Written(code="stats.norm.ppf(p, 2, 1)"), "2.3% of its prior impossible"),
        ({"cauchy": [1000, 100]}, "3.2% of its prior impossible"),
    ],
)
def test_a_bad_one_is_refused(prior, message):
    with pytest.raises(gw.HypothesisError, match=re.escape(message)):
        counted(prior)


def test_a_subclass_of_a_built_in_prior_keeps_its_override():
    class Shifted(families.UniformPrior):
        def quantile(self, probability):
            return 10 + super().quantile(probability**2)

    parameter = gw.Parameter(prior=Shifted(low=0, high=1))
    assert parameter.outer_range({}) == (10, 11) and not parameter.is_flat
    assert parameter.with_values({}).from_z(0.0) == pytest.approx(10.25)


def test_a_copy_of_each_built_in_prior_is_the_same():
    assert copies.private_names(families) == set()
    numbers = {"low": 1, "high": 9, "mean": 0.5, "rate": None}
    with copies.copied(families):
        for cls in copies.built_in(gw.Prior):
            ours = {name: numbers.get(name, 3) for name in cls.model_fields} | {
                "kind": cls.model_fields["kind"].default
            }
            bounds = None if cls.is_flat else (0.1, 0.9)
            one, other = (gw.Parameter(prior=ours | {"kind": my + ours["kind"]}, bounds=bounds) for my in ("", "my_"))
            for name in ("limits", "on_logs", "is_flat", "is_normal", "is_discrete"):
                assert getattr(one, name) == getattr(other, name)
            values = one.with_values({}).from_z(Z)
            np.testing.assert_array_equal(other.with_values({}).from_z(Z), values)
            np.testing.assert_array_equal(*(each.with_values({}).log_density(values) for each in (one, other)))


def posterior(capacity):
    likelihood = stats.norm.logpdf(np.log(ESTIMATES)[:, None], np.log(capacity), CV).sum(0)
    return np.exp(likelihood + stats.weibull_min(12, scale=900).logpdf(capacity))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "mode", "sir", "nuts", "prior"])
def test_every_method_agrees_with_quadrature(method):
    grid = np.linspace(300, 1000, 70_001)
    weights = stats.weibull_min(12, scale=900).pdf(grid) if method == "prior" else posterior(grid)
    mean = np.average(grid, weights=weights)
    expected = {"ml": 1000, "mode": grid[weights.argmax()]}.get(method, mean)
    found = gw.fit(counted({"prior": WEIBULL, "bounds": [300, 1000]}), method=method).parameters.loc["K"]
    assert found["estimate"] == pytest.approx(
        expected, abs=0.02 if method in ("ml", "mode") else 4 * found["mean_error"]
    )


@pytest.mark.slow
def test_one_that_cannot_be_compiled_serves_sir_and_says_what_nuts_needs():
    hypothesis = counted(Written(code="stats.weibull_min(12, scale=900).ppf(p)"))
    grid = np.linspace(300, 1500, 12_001)
    found = gw.fit(hypothesis, method="sir").parameters.loc["K"]
    assert found["estimate"] == pytest.approx(np.average(grid, weights=posterior(grid)), abs=4 * found["mean_error"])
    with pytest.raises(gw.InputError, match=r"the prior Written failed .* use jax\.numpy"):
        gw.fit(hypothesis, method="nuts")


@pytest.mark.slow
def test_without_the_class_a_saved_fit_opens_reports_and_compares(tmp_path):
    mixture = {"mixture": [{"prior": WEIBULL}, {"uniform": [500, 2000]}]}
    for name, prior in {"one": {"prior": WEIBULL, "bounds": [300, None]}, "other": mixture}.items():
        gw.fit(gw.load(counted(prior), name=name), method="sir", effective_samples=300).save(tmp_path / f"{name}.nc")
    script = """
import graywhale_spatial as gw
fits = [gw.open_fit("one.nc"), gw.open_fit("other.nc")]
fits[0].report("report.html")
fits[1].report("other.html")
print(gw.compare(fits).reading)
fits[0].hypothesis.with_changes({"K": {"uniform": [1, 2]}}).build()
try:
    fits[0].project(years=5)
except gw.InputError as error:
    print(error)
"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "--plugin weibull.py" in ran.stdout and "load the classes" in ran.stdout, ran.stderr
    assert "weibull(shape = 12, scale = 900) within [300, inf]" in (tmp_path / "report.html").read_text("utf-8")

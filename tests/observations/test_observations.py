"""Every kind of data, against plain sums over the simulated population and SciPy's densities."""

import numpy as np
import pytest
from scipy import integrate, stats

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood

pytestmark = pytest.mark.xdist_group("observations")

YEARS = np.arange(1990, 2001)
SCORES = np.random.default_rng(3).normal(size=len(YEARS))
VALUES = {"K": 900.0, "cv": 0.12, "exposure": 0.4, "rate": 0.01, "q": 0.02, "slope": -1.5, "sea_scores": SCORES}


def series(*rows):
    return [dict(zip(("year", "estimate", "cv"), row, strict=True)) for row in rows]


SURVEYS = series((1991, 700, 0.1), (1994, 820, 0.2), (1994, 760, 0.15), (1999, 900, 0.12))
DOCUMENT = {
    "years": {"from": 1990, "to": 2000},
    "max_age": 6,
    "areas": ["bay", "shelf"],
    "stocks": {"one": {"groups": {"a": {"capacity": "K", "start": {"depletion": 0.6}}, "b": {"capacity": 300}}}},
    "life_history": {
        "survival": 0.95,
        "calf_survival": 0.8,
        "maturity": {"age_at_first_birth": 5},
        "productivity": {"resilience": 1, "compensation": 2},
    },
    "mixing": {"a": {"bay": 1, "shelf": 1}, "b": {"bay": "exposure"}},
    "dispersal": {"out": {"from": "a", "to": "b", "rate": "rate", "pulses": {"1996": 30}}},
    "bycatch": {"bay": {"catchability": "q"}},
    "environment": {"sea": {"sd": 0.3}},
    "observations": {
        "dead": {
            "kind": "strandings",
            "table": [{"year": 1992, "count": 0}, {"year": 1995, "count": 9}],
            "groups": ["a"],
            "reported_share": 0.1,
            "dispersion": 4,
        },
        "index": {
            "kind": "abundance",
            "area": "shelf",
            "table": SURVEYS,
            "relative": True,
            "scale": 0.01,
            "weight": 0.5,
        },
        "counts": {
            "kind": "abundance",
            "area": "bay",
            "table": SURVEYS,
            "additional_cv": "cv",
            "shared_covariance": [{"covariance": 0.004}, {"years": {"to": 1994}, "covariance": 0.002}],
        },
        "sparse": {
            "kind": "abundance",
            "area": "shelf",
            "table": SURVEYS,
            "skip_years": [1994],
            "additional_cv": "cv",
            "variance_by_density": {"reference_year": 1995, "base": 0.1, "slope": 0.013},
        },
        "births": {"kind": "calves", "table": series((1993, 50, 0.2)), "groups": ["b"], "additional_cv": 0.3},
        "share": {
            "kind": "mixing",
            "table": [{"area": "bay", "year": 1997, "group": "b", "proportion": 0.2, "sd": 0.1}],
        },
        "nets": {
            "kind": "bycatch",
            "area": "bay",
            "table": [{"first_year": 1992, "last_year": 1994, "estimate": 12, "cv": 0.3}],
        },
        "arrivals": {
            "kind": "immigration",
            "dispersal": "out",
            "years": {"from": 1995, "to": 1997},
            "estimate": 5,
            "sd": 1,
        },
        "trend": {
            "kind": "rate_of_increase",
            "area": "bay",
            "years": {"from": 1991, "to": 1998},
            "estimate": 0.01,
            "sd": 0.02,
        },
        "ice": {
            "kind": "environment",
            "environment": "sea",
            "table": [{"year": 1991, "value": 1}, {"year": 1992, "value": 3}, {"year": 1996, "value": 2}],
            "slope": "slope",
            "noise": 0.4,
        },
        "shown": {"kind": "abundance", "area": "bay", "table": series((1990, 5, 0.1)), "fitted": False},
    },
    "parameters": {
        name: {"uniform": sorted([value / 2, value * 2])} for name, value in VALUES.items() if name != "sea_scores"
    },
}
LOGS, CVS = np.log([row["estimate"] for row in SURVEYS]), np.array([row["cv"] for row in SURVEYS])
SURVEY_YEARS = [row["year"] for row in SURVEYS]
COVARIANCE = np.array([[0, 6, 6, 4], [6, 0, 6, 4], [6, 6, 0, 4], [4, 4, 4, 0]]) / 1000 + np.diag(CVS**2 + 0.12**2)


@pytest.fixture(scope="module")
def likelihood():
    return Likelihood(gw.build(DOCUMENT))


@pytest.fixture(scope="module")
def run(likelihood):
    wanted = ["abundance", "calves", "natural_deaths", "bycatch", "dispersal"]
    return likelihood.model.simulate(VALUES, quantities=wanted)


@pytest.fixture(scope="module")
def draw(likelihood):
    return likelihood.space.to_draws(VALUES)[0]


def in_bay(run):
    return run.abundance.sel(group="a") + 0.4 * run.abundance.sel(group="b")


def index_density(run, log_q):
    return stats.norm.logpdf(
        LOGS + np.log(0.01), log_q + np.log(run.abundance.sel(group="a", year=SURVEY_YEARS)), CVS
    ).sum()


def test_each_kind_is_a_normalised_density_about_the_plain_prediction(likelihood, run):
    bay, shelf = in_bay(run), run.abundance.sel(group="a")
    deaths = 0.1 * run.natural_deaths.sel(group="a", year=[1992, 1995])
    inflation = (0.1 + 0.013 * 900 / shelf.sel(year=[1991, 1999])) / (0.1 + 0.013 * 900 / shelf.sel(year=1995))
    best_log_q = np.average(LOGS + np.log(0.01) - np.log(shelf.sel(year=SURVEY_YEARS)), weights=CVS**-2)
    norm = stats.norm.logpdf
    expected = {
        "counts": stats.multivariate_normal.logpdf(LOGS, np.log(bay.sel(year=SURVEY_YEARS)), COVARIANCE),
        "index": 0.5 * index_density(run, best_log_q),
        "sparse": norm(
            LOGS[[0, 3]], np.log(shelf.sel(year=[1991, 1999])), np.sqrt(CVS[[0, 3]] ** 2 + 0.12**2 * inflation)
        ),
        "births": norm(np.log(50), np.log(run.calves.sel(group="b", year=1993)), np.hypot(0.2, 0.3)),
        "share": norm(0.2, (1 - shelf / bay).sel(year=1997), 0.1),
        "nets": norm(np.log(12), np.log(run.bycatch.sum("group").sel(year=slice(1992, 1994)).mean()), 0.3),
        "arrivals": norm(5, run.dispersal.sel(year=slice(1995, 1997)).mean(), 1),
        "trend": norm(0.01, np.polyfit(YEARS[1:9], np.log(bay[1:9]), 1)[0], 0.02),
        "ice": norm([-1, 1, 0], -1.5 * 0.3 * SCORES[[1, 2, 6]], 0.4 * 1.5),
        "dead": stats.nbinom.logpmf([0, 9], 4, 4 / (4 + deaths)),
        "shown": 0.0,
    }
    found = gw.log_likelihood(likelihood.model, VALUES)
    assert found.by_data_set.to_series().to_dict() == pytest.approx(
        {k: np.sum(v) for k, v in expected.items()}, abs=1e-9
    )
    assert float(found.total) == pytest.approx(float(found.by_data_set.sum()))


def test_a_relative_series_scale_is_integrated_out(likelihood, run, draw):
    described, row = likelihood.evaluate(draw, []), likelihood.observations.names.index("index")
    area = integrate.quad(lambda log_q: np.exp(0.5 * index_density(run, log_q)), -6, -3)[0]
    assert described.terms.by_data_set(integrated=True)[row, 0] == pytest.approx(np.log(area), abs=1e-7)


def test_masking_part_of_a_correlated_series_gives_the_marginal_of_the_rest(likelihood, run, draw):
    frame = likelihood.observations.frame
    masked = likelihood.with_observations(used=(frame.data_set == "counts") & (frame.year < 1999))
    mean = np.log(in_bay(run).sel(year=SURVEY_YEARS[:3]))
    described = masked.evaluate(draw, [])
    assert described.terms.total(integrated=True)[0] == pytest.approx(
        stats.multivariate_normal.logpdf(LOGS[:3], mean, COVARIANCE[:3, :3])
    )


def test_simulated_data_scatter_as_the_likelihood_says(likelihood, draw):
    observations, described = likelihood.observations, likelihood.evaluate(draw, [])
    simulated = observations.simulate(described.predictions, [0] * 20_000, np.random.default_rng(0))
    rows = observations.frame.groupby("data_set").indices
    np.testing.assert_allclose(np.cov(np.log(simulated[rows["counts"]])), COVARIANCE, atol=0.002)
    deaths = observations.misfit(described.predictions).predicted[rows["dead"]]
    np.testing.assert_allclose(simulated[rows["dead"]].var(1), deaths + deaths**2 / 4, rtol=0.06)
    assert simulated[rows["share"]].min() < 0, "proportions are not clipped"

    residuals = [each.residuals(simulated[at, :1500]) for at, each in observations.distributions(described.predictions)]
    np.testing.assert_allclose(np.cov(np.concatenate(residuals)), np.eye(len(simulated)), atol=0.13)


@pytest.mark.slow
def test_the_gradient_agrees_with_finite_differences(likelihood, draw):
    gradient = gw.log_likelihood(likelihood.model, VALUES, gradient=True).gradient
    steps = np.diag(1e-6 * np.abs(draw[:, 0]))
    above, below = (likelihood.evaluate(draw + sign * steps, []).terms.profiled.sum(0) for sign in (1, -1))
    np.testing.assert_allclose(gradient, (above - below) / (2 * np.diag(steps)), rtol=1e-5, atol=1e-6)

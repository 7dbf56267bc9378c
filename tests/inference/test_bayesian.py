"""SIR and NUTS on a problem with a known answer."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from known import CEILING, by_quadrature, steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir import drawing
from graywhale_spatial.inference.sir import health as sir_health
from graywhale_spatial.inference.sir.proposal import Proposal, log_prior
from graywhale_spatial.inference.sir.sampler import sir
from graywhale_spatial.inference.sir.subspace import Subspace
from graywhale_spatial.inference.sir.weights import WeightAccumulator, WeightedDraws
from graywhale_spatial.results.statistics import STATISTICS, of_draws

pytestmark = pytest.mark.xdist_group("steady")
HARD = steady(times={"whole_numbers": [1, 5]}, ceiling=CEILING)
HARD_ANSWER = by_quadrature(np.arange(1, 6), CEILING)


def assert_means(fit, k, times):
    for name, mean in (("K", k), ("times", times)):
        row = fit.parameters.loc[name]
        assert row["estimate"] == pytest.approx(mean, abs=4 * row["mean_error"])


@pytest.mark.parametrize("proposal", ["adaptive", "prior"])
def test_posterior_and_evidence_with_a_whole_number_and_a_hard_constraint(proposal):
    fit = gw.fit(HARD, method="sir", proposal=proposal, effective_samples=3000)
    assert fit.statistics["effective_samples"] >= 3000
    assert fit.statistics["log_evidence"] == pytest.approx(HARD_ANSWER[0], abs=4 * fit.statistics["log_evidence_error"])
    assert_means(fit, *HARD_ANSWER[1:])
    assert fit.draws.K.max() <= CEILING


@pytest.mark.slow
@pytest.mark.parametrize("proposal", ["adaptive", "prior"])
def test_the_stated_errors_match_the_scatter_over_seeds(proposal):
    likelihood, errors = Likelihood(gw.build(HARD)), []
    for seed in range(30):
        estimate = sir(likelihood, seed=seed, proposal=proposal, effective_samples=500)
        k = dict(zip(STATISTICS, of_draws(estimate.draws[0], estimate.copies), strict=True))
        evidence = (estimate.statistics["log_evidence"] - HARD_ANSWER[0]) / estimate.statistics["log_evidence_error"]
        errors.append([evidence, (k["estimate"] - HARD_ANSWER[1]) / k["mean_error"]])
    root_mean_square = np.sqrt(np.mean(np.square(errors), 0))
    low, high = np.sqrt(stats.chi2.ppf([0.001, 0.999], 30) / 30)
    assert np.all((low < root_mean_square) & (root_mean_square < high)), root_mean_square


def test_the_same_seed_gives_the_same_answer_on_any_number_of_threads():
    def draws(threads, seed):
        with gw.workers(threads):
            return gw.fit(HARD, method="sir", seed=seed, effective_samples=5000).draws

    assert draws(1, 7).equals(draws(3, 7))
    assert not draws(1, 7).equals(draws(1, 8))


def test_the_prior_alone_shows_what_the_constraints_do():
    fit = gw.fit(HARD, method="prior", effective_samples=4000)
    prior = stats.lognorm(0.8, scale=800)
    median = fit.parameters.loc["K"]
    assert median["q50"] == pytest.approx(prior.ppf(prior.cdf(CEILING) / 2), abs=4 * median["median_error"])
    assert fit.tree["prior"]["K"].max() > CEILING >= fit.tree["constrained_prior"]["K"].max()
    assert "log_evidence" not in fit.statistics


def test_too_few_draws_and_a_pile_at_a_priors_bound_reach_the_verdict():
    starved = gw.fit(HARD, method="sir", proposal="prior", draws=300)
    assert (starved.verdict, starved.statistics["draws"]) == ("not converged", 300)
    piled = gw.fit(steady(K={"uniform": [100, 900]}), method="sir")
    assert any("piled against" in warning and "K (" in warning for warning in piled.warnings)


@pytest.mark.parametrize(
    ("parameters", "reading"),
    [
        ({"K": {"log_normal": [3000, 0.3]}}, "tail of a prior: K"),
        ({"K": {"normal": [1500, 150], "bounds": [10, 5000]}}, "tail of a prior: K"),
        ({"K": {"normal": [600, 150], "bounds": [10, 950]}}, "edge of a prior: K"),
        ({"extra": {"uniform": [0, 10]}}, "no meaning: extra"),
        ({"K": {"uniform": [0, 100_000]}}, None),
    ],
)
def test_only_a_prior_with_an_edge_in_the_way_is_to_be_widened(parameters, reading):
    found = [each.text for each in gw.fit(steady(**parameters), method="sir").notices if each.code == "prior_edge"]
    assert [reading in text for text in found] == ([True] if reading else [])
    assert any("widen" in text for text in found) == ("edge" in str(reading))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_prior_with_enormous_draws_leaks_no_warning():
    fit = gw.fit(steady(K={"log_normal": [800, 40]}), method="sir")
    assert np.isfinite(fit.tree["derived"]["constrained_prior"]).all()


def test_sir_draws_on_while_one_draw_holds_much_of_the_weight(monkeypatch):
    monkeypatch.setattr(drawing, "TASK", 100)
    figures = gw.fit(HARD, method="sir", proposal="prior", effective_samples=10).statistics
    monkeypatch.setattr(sir_health, "HEAVY", 1.0)
    hasty = gw.fit(HARD, method="sir", proposal="prior", effective_samples=10).statistics
    assert hasty["largest_weight"] > 0.02 and hasty["draws"] < figures["draws"] <= 5 * hasty["draws"]
    assert figures["largest_weight"] < hasty["largest_weight"]


def test_a_prior_that_the_model_rejects_whole_is_explained():
    with pytest.raises(gw.FitError, match="capped is outside its bounds"):
        gw.fit(steady(K={"uniform": [1000, 2000]}, ceiling=500), method="sir")


def test_nuts_finds_the_known_posterior_as_sir_does():
    _, k, times = by_quadrature(np.linspace(1.005, 4.995, 400))
    fit = gw.fit(steady(), method="nuts", warmup=300, draws=800)
    assert_means(fit, k, times)
    assert_means(gw.fit(steady(), method="sir"), k, times)
    assert fit.statistics["r_hat"] < 1.01 and fit.statistics["divergences"] == 0
    arviz = pytest.importorskip("arviz")
    assert fit.statistics["r_hat"] == pytest.approx(float(arviz.rhat(fit.draws).to_array().max()), abs=1e-3)
    assert fit.statistics["effective_samples"] == pytest.approx(float(arviz.ess(fit.draws).to_array().min()), rel=1e-3)
    tails = float(arviz.ess(fit.draws, method="tail").to_array().min())
    assert fit.statistics["tail_effective_samples"] == pytest.approx(tails, rel=1e-3)


def test_a_learnt_proposal_is_a_density_that_matches_its_draws():
    random = np.random.default_rng(0)
    first = 0.8 * random.normal(size=4000)
    banana = np.stack([first, 0.5 * first**2 + 0.3 * random.normal(size=4000), random.normal(size=4000)])
    proposal = Proposal.learn(banana, np.ones(4000), Subspace(np.array([True, False, True])), 6, random)
    draws, log_ratio = proposal.sample(200_000, random)
    weights = np.exp(log_prior(draws) - proposal.log_density(draws))
    np.testing.assert_allclose(np.exp(log_ratio), weights, rtol=1e-6)
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / np.sqrt(len(weights)))


def test_equal_weights_have_no_tail_and_a_few_that_hold_all_have_an_endless_one():
    assert WeightAccumulator.of(np.zeros(2000)).pareto_k() == 0
    assert WeightAccumulator.of(-100.0 * np.arange(2000)).pareto_k() == np.inf
    assert WeightAccumulator.of(np.linspace(0, 1, 30)).pareto_k() == np.inf


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_a_small_tally_keeps_the_weighted_mean_and_finds_the_tail(shape):
    random, accumulator = np.random.default_rng(1), WeightAccumulator(1, 1, room=3000)
    weights = stats.genpareto.rvs(shape, size=200_000, random_state=random)
    for part in np.split(np.log(weights), 100):
        accumulator.add(
            WeightedDraws(part[None], part, part + random.standard_exponential(len(part)), np.array([len(part)]))
        )
    assert accumulator.effective == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert accumulator.pareto_k() == pytest.approx(shape, abs=0.12)
    assert accumulator.pareto_k() == pytest.approx(
        array_stats.pareto_khat(weights[None], r_eff=1, tail="right"), abs=1e-9
    )
    assert accumulator.resample(3000, random)[0].mean() == pytest.approx(
        np.average(np.log(weights), weights=weights), abs=0.15
    )

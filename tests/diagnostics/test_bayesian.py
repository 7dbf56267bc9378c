"""With a log-normal prior on K alone, the posterior of ln K is normal, and so is every reweighted one."""

import functools

import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.diagnostics.refitting import Refitter
from graywhale_spatial.engine.space import ParameterSpace

MEDIAN, SD = 990.0, 0.015


@pytest.fixture(scope="module")
def logs(toy):
    return np.log(toy.surveys(1, steady=True) * [[1], [1.1]])


@pytest.fixture(scope="module")
def with_prior(toy, logs):
    return lambda median, **more: toy.fit(
        toy.hypothesis(*np.exp(logs), **toy.STEADY, K={"log_normal": [median, SD]}, **more), "sir"
    )


@pytest.fixture(scope="module")
def fit(with_prior):
    return with_prior(MEDIAN)


def posterior(logs, weights=(1, 1), median=MEDIAN):
    precisions = np.array([*(np.array(weights) * logs.shape[1] / 0.1**2), SD**-2])
    return np.average([*logs.mean(1), np.log(median)], weights=precisions), precisions.sum() ** -0.5


def test_prior_sensitivity_matches_the_conjugate_posterior(fit, logs):
    result = gw.prior_sensitivity(fit)
    shifts = result.tables["prior_changes"].query("quantity == 'K'").set_index("change")["shift"]
    (before, sd), (after, _) = posterior(logs), posterior(logs, median=MEDIAN * np.exp(SD))
    assert shifts["higher"] == pytest.approx((after - before) / sd, abs=0.08) and result.flag


def test_small_changes_reweight_and_large_ones_refit(fit, logs):
    rows = gw.influence(fit, factors=[0.8, 20]).table.query("data_set == 'bay' and quantity.str.contains('abundance')")
    assert rows["made_by"].tolist() == ["reweighting", "refit"]
    for row in rows.itertuples():
        mean, sd = posterior(logs, (row.factor, 1))
        assert np.log(row.estimate) == pytest.approx(mean, abs=0.2 * sd)


def test_identifiability_sets_the_posterior_against_the_prior(fit, logs):
    assert gw.identifiability(fit).table["sd_over_prior"].item() == pytest.approx(posterior(logs)[1] / SD, rel=0.1)


def test_a_profile_ignores_the_prior(fit, logs):
    assert gw.profile(fit, "K").table["estimate"].item() == pytest.approx(np.exp(logs.mean()), rel=1e-4)


def test_a_bayes_factor_is_the_ratio_of_prior_predictive_densities(fit, with_prior, logs):
    other = with_prior(1030.0)
    one, two = (
        stats.norm.logpdf(logs.mean(), np.log(each), np.hypot(SD, 0.1 / np.sqrt(60))) for each in (MEDIAN, 1030)
    )
    factor = gw.bayes_factor(fit, other)
    assert factor.log == pytest.approx(one - two, abs=0.05)
    assert gw.compare([fit, other]).table["weight"][0] == pytest.approx(factor.factor / (1 + factor.factor))


def test_a_bayes_factor_refuses_unlike_data_and_fits_without_evidence(toy, fit, with_prior):
    relative = fit.hypothesis.with_changes({"observations.shelf.relative": True})
    for other in (toy.fit(relative, "sir"), with_prior(MEDIAN, weight=0.5)):
        with pytest.raises(gw.InputError, match=r"same observations.*shelf"):
            gw.bayes_factor(fit, other)
    with pytest.raises(gw.InputError, match="no evidence"):
        gw.bayes_factor(fit, toy.case("steady"))


def test_normal_scores_invert_every_prior(toy):
    priors = {"K": {"normal": [900, 200], "bounds": [800, None]}, "start": {"beta": [2, 5]}}
    priors |= {"rate": {"uniform": [0, "start"]}, "seen": {"whole_numbers": [1, 4]}}
    space = ParameterSpace(gw.load(toy.hypothesis(*toy.surveys(1), **priors)))
    scores = np.random.default_rng(1).standard_normal((5, 50))
    draws = space.from_z(scores)
    found = space.to_z(draws)
    assert found[:4] == pytest.approx(scores[:4], abs=1e-6)
    assert found[4] == pytest.approx(stats.norm.ppf((draws[4] - 0.5) / 4), abs=1e-6)


@pytest.mark.slow
def test_a_nuts_fit_is_refitted_with_its_own_chains(toy, logs, monkeypatch):
    from graywhale_spatial.inference.nuts import sampler as nuts

    options = {"chains": 2, "draws": 1500, "warmup": 300}
    document = toy.hypothesis(*np.exp(logs), **toy.STEADY, K={"log_normal": [MEDIAN, SD]})
    fit = gw.fit(document, method="nuts", **options)
    given, original = [], nuts.nuts

    @functools.wraps(original)
    def watched(likelihood, *, seed, **more):
        given.append(more)
        return original(likelihood, seed=seed, **more)

    monkeypatch.setattr(nuts, "nuts", watched)
    result = gw.influence(fit, factors=[20])
    rows = result.table.query("quantity.str.contains('abundance')")
    assert rows["made_by"].tolist() == ["refit", "refit"] and not result.failures
    for estimate, weights in zip(rows["estimate"], [(20, 1), (1, 20)], strict=True):
        mean, sd = posterior(logs, weights)
        assert np.log(estimate) == pytest.approx(mean, abs=0.2 * sd)

    document["observations"]["shelf"]["fitted"] = False
    gw.compare([fit, toy.fit(document, "sir")], shared=True)
    assert given == 3 * [options]


@pytest.mark.parametrize("diagnostic", [gw.influence, gw.retrospective])
def test_nothing_is_cleared_when_every_refit_fails(fit, monkeypatch, tmp_path, diagnostic):
    monkeypatch.setattr(Refitter, "refit", lambda *_: "the sampler did not converge")
    result = diagnostic(fit)
    assert result.flag and result.reading.startswith("Nothing can be concluded.")
    assert ("Untested: bay at 0 times its weight" in result.reading) == (diagnostic is gw.influence)
    page = gw.diagnose(fit, only=[result.name]).write(tmp_path)
    assert "Nothing can be concluded." in page.read_text(encoding="utf-8")

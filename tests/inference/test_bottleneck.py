"""SIR with a prior on K and stocks that were hunted almost to nothing, against the backwards calculation."""

from dataclasses import replace
from functools import partial

import bottlenecks
import numpy as np
import pandas as pd
import pytest
from bottlenecks import ONE, Answer, apart, backwards, bisected, by_their_total, evenly, nested
from known import steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.learning import Learner
from graywhale_spatial.inference.sir.ridge import Ridges, find_ridges
from graywhale_spatial.inference.sir.ridge_proposal import RidgeProposal
from graywhale_spatial.runtime.checkpoints import keeping_progress

pytestmark = pytest.mark.xdist_group("bottleneck")
SHARES = np.array([0.025, 0.2, 0.5, 0.8, 0.975])


def assert_agrees(fit, answer):
    """Each quantile holds its share of the other calculation, within 4 standard errors of 2,000 draws."""
    assert fit.verdict != "not converged"
    assert not {"missed_mass", "heavy_weights"} & {each.code for each in fit.notices}
    assert fit.statistics["log_evidence"] == pytest.approx(answer.log_evidence, abs=0.05)
    for name in answer.values:
        found = [answer.share_below(name, each) for each in np.quantile(fit.draws[name], SHARES)]
        assert np.all(np.abs(found - SHARES) < 4 * np.sqrt(SHARES * (1 - SHARES) / 2000)), (name, found)


def test_one_stock():
    assert_agrees(gw.fit(ONE.hypothesis()), apart(ONE))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "calculation"),
    [
        ("THREE", apart),
        ("SPLIT", by_their_total),
        ("FAST_DISPERSAL", partial(by_their_total, power=14)),
        ("SLOW_DISPERSAL", nested),
        ("SHARED_HUNT", nested),
    ],
)
def test_several_groups(case, calculation):
    stocks = getattr(bottlenecks, case)
    assert_agrees(gw.fit(stocks.hypothesis()), calculation(stocks))


@pytest.mark.slow
def test_the_western_south_atlantic_humpbacks_keep_their_tail_of_fast_growth(outside):
    folder, years = outside / "south-atlantic-humpback", np.arange(1830, 2020)
    core, early, absolute, relative = (
        pd.read_csv(folder / f"{name}.csv").set_index("Year") for name in ("core", "premodern", "absolute", "relative")
    )
    modern, low, high = (
        each.reindex(years, fill_value=0).to_numpy()[:, None]
        for each in (core.Catch, early["Catch.x"], early["Catch.y"])
    )
    series = [(absolute["N.obs"], absolute["CV.obs"], False)]
    series += [(each["IA.obs"], each["CV.IA.obs"], True) for index, each in relative.groupby("Index") if index < 3]

    shares = evenly(5, 13)
    growth, lost = 0.118 * shares[0], stats.norm.ppf(shares[2:4], [[1.0185], [1.71]], [[0.0028], [0.073]])
    catches = modern * lost[0] + (low + shares[1] * (high - low)) * lost[1]

    def run(capacity):
        numbers = [capacity[0]]
        for caught in catches:
            now = numbers[-1]
            numbers.append(np.maximum(now + growth * now * (1 - (now / capacity[0]) ** 2.39) - caught, 1e-9))
        return np.array(numbers)

    def log_likelihood(capacity):
        total, logs = 0.0, np.log(run(capacity))
        for estimates, cvs, is_relative in series:
            errors, cv = np.log(estimates.to_numpy())[:, None] - logs[estimates.index - 1830], cvs.to_numpy()[:, None]
            if is_relative:
                errors = errors - np.average(errors, 0, cv[:, 0] ** -2)
                total += 0.5 * np.log(2 * np.pi / (cv**-2).sum())
            total += stats.norm.logpdf(errors, 0, cv).sum(0)
        return total

    def late_at(capacity):
        return run(capacity)[None, 2008 - 1830]

    ends = (15_000, 100_000)
    solve = partial(bisected, late_at, ends=ends)
    capacity, weights = backwards(late_at, log_likelihood, solve, [15_500], shares[4:], ends)

    def table(name, where=None, **columns):
        return {"file": str(folder / f"{name}.csv"), "columns": columns} | ({"where": where} if where else {})

    survey = {"kind": "abundance", "area": "ocean"}
    indices = {f"index_{i}": table("relative", {"Index": i}, estimate="IA.obs", cv="CV.IA.obs") for i in (1, 2)}
    hypothesis = {
        "form": "aggregated",
        "years": {"from": 1830, "to": 2019},
        "areas": ["ocean"],
        "stocks": {"humpbacks": {"groups": {"whales": {"capacity": "K"}}}},
        "life_history": {"productivity": {"growth_rate": "r", "compensation": 2.39}},
        "mixing": {"whales": {"ocean": 1}},
        "fleets": {
            "modern": {"area": "ocean", "catches": table("core"), "multipliers": {"lost": {"factor": "lost"}}},
            "early": {
                "area": "ocean",
                "catches": table("premodern", total="Catch.x"),
                "high": {"catches": table("premodern", total="Catch.y"), "position": "position"},
                "multipliers": {"lost": {"factor": "lost_early"}},
            },
        },
        "observations": {"absolute": survey | {"table": table("absolute", estimate="N.obs", cv="CV.obs")}}
        | {name: survey | {"relative": True, "table": each} for name, each in indices.items()},
        "parameters": {
            "r": {"uniform": [0, 0.118]},
            "position": {"uniform": [0, 1]},
            "lost": {"normal": [1.0185, 0.0028], "bounds": [0, None]},
            "lost_early": {"normal": [1.71, 0.073], "bounds": [0, None]},
            "K": {"uniform": list(ends)},
        },
    }
    fit = gw.fit(hypothesis, method="sir")
    assert_agrees(fit, Answer({"r": growth, "K": capacity[0]}, weights))
    assert (fit.draws.r > 0.0766).mean().item() == pytest.approx(0.19, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("growth", [0.02, 0.05, 0.1])
def test_a_stock_that_starts_below_its_capacity_and_grows_at_a_known_rate(growth):
    """Its ridge is of even width, but bent. Unless K is solved for, up to half of it is lost, with no warning."""
    hypothesis = ONE.hypothesis()
    hypothesis["stocks"]["whales"]["groups"]["a"]["start"] = {"depletion": "first"}
    hypothesis["parameters"] |= {"r": growth, "first": {"uniform": [0.4, 1.0]}}
    shares = evenly(2, 12)
    stocks = replace(ONE, depletion=0.4 + 0.6 * shares[0])
    late_at, log_likelihood = partial(stocks.late, growth=growth), partial(stocks.log_likelihood, growth=growth)
    centres = np.array(ONE.estimates)[:, 1]
    capacity, weights = backwards(late_at, log_likelihood, partial(bisected, late_at), centres, shares[1:])
    assert_agrees(gw.fit(hypothesis), Answer({"first": stocks.depletion, "K_a": capacity[0]}, weights))


def test_a_stock_that_was_never_hunted_has_no_ridge():
    z = 0.05 * np.random.default_rng(0).standard_normal((2, 256))
    assert find_ridges(Likelihood(gw.build(steady())), z) is None


class Formulas(RidgeProposal):
    """Two linked totals with cliffs, in place of a model's. Parameter 2 is not solved for, and moves them both."""

    def _totals(self, z, solved):
        first, second = solved.T
        margins = [300 * (first + 0.3 * second**2 - 0.2 * z[2]), 40 * (second - 0.2 * first + 0.3 * z[2])]
        return 3 * np.tanh(np.maximum(np.stack(margins, 1), 0) / 3)


PAIR = Ridges(
    np.arange(2), np.eye(2), np.zeros(2), np.ones(2), np.full(2, 0.1), np.zeros(2), np.eye(2), np.ones((2, 2), bool)
)


@pytest.mark.parametrize("linked", [PAIR.linked, np.eye(2, dtype=bool)], ids=["rightly", "as if apart"])
def test_the_jacobian_is_exact_however_the_search_fares_and_no_draw_depends_on_another(linked):
    proposal, at = Formulas(None, replace(PAIR, linked=linked)), np.random.default_rng(0).standard_normal((3, 20))
    z, log_jacobian = proposal.transform(at)
    steps = 1e-3 * np.eye(3)[:2, :, None]
    slopes = np.array([proposal.transform(at + each)[0] - proposal.transform(at - each)[0] for each in steps]) / 2e-3
    expected = np.log(slopes[0, 0] * slopes[1, 1]) + (at**2 - z**2).sum(0) / 2
    assert np.all(slopes[0, 1] == 0) and log_jacobian == pytest.approx(expected, abs=0.01)
    assert proposal.transform(at[:, 3:4])[0][:, 0] == pytest.approx(z[:, 3], abs=1e-9)


def test_a_total_that_passes_its_target_twice_is_noticed():
    class Cycling(RidgeProposal):
        def _totals(self, z, solved):
            return 2 * np.exp(-(solved**2))

    assert Cycling(None, PAIR).parameter_with_several_roots(np.zeros((3, 2))) == 0


@pytest.mark.slow
def test_a_run_that_is_stopped_on_the_ridge_goes_on_to_the_same_answer(tmp_path, monkeypatch):
    with keeping_progress(tmp_path) as store:
        store.unfinished = True
        whole = gw.fit(ONE.hypothesis())
    monkeypatch.setattr(Learner, "_with_tempered_half", None)
    with keeping_progress(tmp_path):
        resumed = gw.fit(ONE.hypothesis())
    assert resumed.draws.equals(whole.draws)


@pytest.mark.slow
def test_a_capacity_with_rival_ridges_is_mapped_instead(monkeypatch):
    monkeypatch.setattr(RidgeProposal, "parameter_with_several_roots", lambda self, _: int(self.ridges.parameters[0]))
    monkeypatch.setattr(RidgeProposal, "transform", None)
    assert_agrees(gw.fit(ONE.hypothesis()), apart(ONE))

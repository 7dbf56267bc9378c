"""A population that a hunt leaves with about 20 animals, so that only a sliver of capacities fits its recovery."""

import numpy as np
import pytest
from scipy import special

import graywhale_spatial as gw
from graywhale_spatial.engine.model import Model
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.viability import SmallestViableCapacity, limiting_capacity

CATCH, HUNTED_YEARS, SURVEYED, CV = 1000, 10, [45, 50, 55, 60], 0.1
CAPACITIES, GROWTH_RATES = (2000, 50_000), (0.05, 0.15)


def logistic(capacity, growth_rate):
    """Abundance in the surveyed years [year, ...], and whether every catch could be taken."""
    abundance, possible, history = capacity + 0 * growth_rate, True, []
    for year in range(SURVEYED[-1] + 1):
        history.append(abundance if year in SURVEYED else None)
        catch = CATCH * (year < HUNTED_YEARS)
        possible = possible & (abundance >= catch)
        abundance = np.maximum(abundance + growth_rate * abundance * (1 - abundance / capacity) - catch, 0)
    return np.array([history[year] for year in SURVEYED]), possible


def smallest_viable(growth_rate):
    low, high = (np.full(np.shape(growth_rate), float(end)) for end in CAPACITIES)
    for _ in range(50):
        middle = (low + high) / 2
        possible = logistic(middle, growth_rate)[1]
        low, high = np.where(possible, low, middle), np.where(possible, middle, high)
    return high


def hypothesis(capacity, growth_rate=0.1):
    """Its surveys are exact."""
    surveys = zip(SURVEYED, logistic(capacity, growth_rate)[0], strict=True)
    return gw.load(
        {
            "name": "hunted-down",
            "form": "aggregated",
            "years": {"from": 1900, "to": 1960},
            "areas": ["sea"],
            "stocks": {"whales": {"groups": {"whales": {"capacity": "K"}}}},
            "life_history": {"productivity": {"growth_rate": "r", "compensation": 1}},
            "mixing": {"whales": {"sea": 1}},
            "fleets": {
                "hunt": {"area": "sea", "catches": [{"year": 1900 + i, "total": CATCH} for i in range(HUNTED_YEARS)]}
            },
            "untaken_catch": "exhaust",
            "observations": {
                "survey": {
                    "kind": "abundance",
                    "area": "sea",
                    "table": [{"year": 1900 + year, "estimate": float(seen), "cv": CV} for year, seen in surveys],
                }
            },
            "parameters": {"K": {"uniform": list(CAPACITIES)}, "r": {"uniform": list(GROWTH_RATES)}},
        }
    )


BARELY_SURVIVING = float(smallest_viable(0.1)) + 5


def test_bisection_finds_the_smallest_viable_capacity_and_positions_keep_their_order():
    viable = SmallestViableCapacity(Likelihood(Model(hypothesis(BARELY_SURVIVING))), 0)
    values_at = viable.along_prior(np.stack([np.zeros(5), np.linspace(-2, 2, 5)]))
    capacity, growth_rate = values_at(viable.locate(values_at, 5))
    assert capacity == pytest.approx(smallest_viable(growth_rate), abs=0.01)

    positions = np.array([0.01, 0.06, 0.3, 0.7, 0.99])
    assert (viable.shares(values_at, positions + 1e-3) > viable.shares(values_at, positions)).all()
    assert viable.shares(values_at, np.array([0, 0, 1, 1, 1.0])) == pytest.approx([0, 0, 1, 1, 1])


@pytest.mark.parametrize(("capacity", "on_the_ridge"), [(BARELY_SURVIVING, True), (14_000.0, False)])
def test_the_search_recovers_the_truth_on_the_ridge_and_far_from_it(capacity, on_the_ridge):
    declared = hypothesis(capacity)
    assert (limiting_capacity(Likelihood(Model(declared)), 1) is not None) == on_the_ridge
    result = gw.fit(declared, method="ml", starts=2)
    assert result.statistics["starts_at_best"] == 2
    assert result.statistics["objective"] < -float(gw.log_likelihood(declared, {"K": capacity, "r": 0.1}).total) + 1e-3
    assert result.parameters.estimate["K"] == pytest.approx(capacity, rel=0.01)


def test_a_search_with_no_possible_population_says_so():
    with pytest.raises(gw.FitError, match="no start gave a possible population"):
        gw.fit(hypothesis(BARELY_SURVIVING).with_changes({"K": {"uniform": [2000, 3000]}}), method="ml", starts=1)


@pytest.mark.slow
def test_sir_on_the_ridge_agrees_with_quadrature():
    growth_rate = np.linspace(*GROWTH_RATES, 401)[:, None]
    excess = np.geomspace(0.01, 5000, 1000)
    capacity = smallest_viable(growth_rate) + excess
    errors = np.log(np.maximum(logistic(capacity, growth_rate)[0], 1e-9).T / logistic(BARELY_SURVIVING, 0.1)[0]).T / CV
    declared = hypothesis(BARELY_SURVIVING)
    at_truth = float(gw.log_likelihood(declared, {"K": BARELY_SURVIVING, "r": 0.1}).total)
    log_mass = at_truth - (errors**2).sum(0) / 2 + np.log(np.gradient(excess) / np.ptp(CAPACITIES) / 400)

    result = gw.fit(declared, method="sir", effective_samples=2000)
    assert result.statistics["draws"] < 20_000
    error = result.statistics["log_evidence_error"]
    assert result.statistics["log_evidence"] == pytest.approx(special.logsumexp(log_mass), abs=4 * error)
    for name, values in (("K", capacity), ("r", growth_rate)):
        found = result.parameters.loc[name]
        assert found["estimate"] == pytest.approx((special.softmax(log_mass) * values).sum(), abs=4 * found.mean_error)

"""Births, deaths and dispersal in whole animals."""

import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.numerics import sampling


def run(function, *arguments):
    return compiled(lambda _, *given: function(*given), function, *arguments)(*arguments)


def future(outcome, name="abundance"):
    return outcome.paths[name].sel(year=slice(outcome.first_year, None)).values


def test_the_binomial_quantile_is_scipys():
    trials, chance, level = np.meshgrid(
        [0.0, 1, 5, 24, 26, 130, 3000, 1e6], [0, 1e-5, 0.004, 0.1, 0.5, 0.98, 1], (np.arange(4000) + 0.5) / 4000
    )
    found, exact = run(sampling.binomial, trials, chance, level), stats.binom.ppf(level, trials, chance)
    is_few = trials * np.minimum(chance, 1 - chance) <= 12
    np.testing.assert_array_equal(found[is_few], exact[is_few])
    assert abs(found - exact).max() <= 1 and (found != exact).mean(-1).max() < 0.01


def test_keyed_numbers_are_uniform_and_unrelated():
    numbers = run(lambda key: [sampling.uniform(key, each, (2,)) for each in (0, 1)], np.arange(20_000, dtype="uint64"))
    numbers = np.concatenate(numbers)
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef([*numbers[:, 1:], numbers[0, :-1]]) - np.eye(5)).max() < 0.03


def test_a_small_group_dies_out_as_a_branching_process_does(steady):
    """A female lives on with a chance of 0.8, and leaves a yearling daughter with a chance of 0.2."""
    outcome = gw.project(steady(6, 2), trial={"years": 25, "replicates": 10_000, "demographic_chance": True})
    line_ends = [0.0]
    for _ in range(24):
        line_ends.append((0.2 + 0.8 * line_ends[-1]) * (0.8 + 0.2 * line_ends[-1]))
    np.testing.assert_allclose(future(outcome, "died_out").mean(0), np.power.outer(line_ends, [3, 1]), atol=0.018)
    assert (future(outcome) % 1 == 0).all()


def test_the_variance_of_a_year_is_binomial(steady):
    outcome = gw.project(steady(1000, 100), trial={"years": 2, "replicates": 10_000, "demographic_chance": True})
    each = 0.8 * 0.2 + 0.5 * 0.4 * 0.6  # its own death, and each female's one yearling
    np.testing.assert_allclose(future(outcome)[:, 1].var(0), [1000 * each, 100 * each], rtol=0.05)


@pytest.mark.parametrize(
    "name", ["rangewide-3e:iwc-incidental", pytest.param("enp-2003-inertia:best-baseline", marks=pytest.mark.slow)]
)
def test_the_mean_of_a_large_population_is_the_deterministic_run(fit_with_draws, name):
    """With catches, bycatch, dispersal and an event; and with inherited traits."""
    hypothesis = gw.load(name)
    fit = fit_with_draws(hypothesis, **({"dispersal_rate": 0.002} if "wide" in name else {"K": 19_000}))
    fleet = "aboriginal" if "wide" in name else "hunt"
    trial = {
        "years": 30,
        "fleets": {fleet: {"catch": 120.5}},
        "events": {"die_off": {"years": [2020], "survival": 0.8}},
    }
    expected = future(gw.project(fit, trial=trial))[0]
    found = future(gw.project(fit, trial=trial | {"demographic_chance": True}, replicates=400))
    error = found.std(0) / np.sqrt(400)
    assert (error[-1] > 0).all()
    assert (abs(found.mean(0) - expected) < 4 * error + 0.004 * expected).all()


def test_the_aggregated_form_is_refused(toy):
    with pytest.raises(gw.InputError, match="demographic_chance: the aggregated form has no births"):
        gw.project(toy, 5, trial={"demographic_chance": True})


def test_a_small_group_without_it_is_warned_of(steady):
    fit = steady(1000, 20)
    without, with_it = (
        gw.project(fit, trial={"years": 2, "replicates": 8, "demographic_chance": each}) for each in (False, True)
    )
    small = list(fit.hypothesis.groups)[1]
    assert any(f"understates the risk to {small}," in each for each in without.warnings)
    assert not any("understates" in each for each in with_it.warnings)

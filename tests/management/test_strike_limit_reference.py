"""The algorithm against a plain statement of it, on histories that reach branches the IWC's cases do not."""

import math

import jax
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from graywhale_spatial.backend.elementwise import by_column
from graywhale_spatial.management.strike_limit import strike_limit
from graywhale_spatial.management.strike_limit.kalman_filters import CAPACITY, GROWTH_RATE, YIELD_SCALE
from graywhale_spatial.management.strike_limit.kalman_limit import (
    forecast_total,
    production_and_catch,
    surely_exceeds,
)
from graywhale_spatial.management.strike_limit.percentile import weighted_percentile
from graywhale_spatial.runtime.errors import FitError

Z = 2.39
FILTERS = [(rho / 100, m) for rho in range(1, 7) for m in range(100, 2177, 12)]


def g(n, rho, m):
    return rho * (Z + 1) / Z * n * (1 - (n * rho / m) ** Z)


def h(n, rho, m):
    k = m / rho
    if n > 0.6 * k:
        return 0.54 * m
    if n <= 2000:
        return 0.0
    if n < 0.3 * k:
        return 0.7 * g(n, rho, m) * (n - 2000) / (0.3 * k - 2000)
    if n < 0.54 * k:
        return g(n, rho, m) * (0.7 + 0.1 * (n - 0.3 * k) / (0.24 * k))
    return g(n, rho, m) * (0.8 + (n - 0.54 * k) / (0.6 * k))


def percentile(values, weights):
    cumulative, below = 0.0, None
    for value, weight in sorted(zip(values, weights, strict=True), key=lambda pair: pair[0]):
        if cumulative + weight > 0.8:
            return value if below is None else below + (value - below) * (0.8 - cumulative) / weight
        cumulative, below = cumulative + weight, value


def one_filter(rho, m, catches, surveys, year):
    k, a = m / rho, rho * (Z + 1) / Z
    n, p, log_weight = 0.25 * k, 0.0, 0.0
    for t in range(1931, year):
        predicted = n + 0.97 * (g(n, rho, m) - catches[t - 1])
        f = n / predicted * (1 + 0.97 * a * (1 - (Z + 1) * (n / k) ** Z)) if n > 1 else 0.0
        n, p = max(predicted, 0.0), f * f * p + 0.001
        if t in surveys:
            estimate, cv = surveys[t]
            x = math.log(max(n, 1))
            delta, v = math.log(estimate) - x, p + math.log(1 + cv**2 + 0.11**2)
            n, p = math.exp(x + p / v * delta), (1 - p / v) * p
            log_weight -= delta**2 / (2 * v) + math.log(v) / 2
    return n, log_weight


def kalman_total(catches, surveys, year):
    numbers, logs = zip(*(one_filter(*each, catches, surveys, year) for each in FILTERS), strict=True)
    weights = np.exp(np.array(logs) - max(logs))
    catch, total = catches[year - 1], 0.0
    for _ in range(5):
        numbers = [n + 0.97 * (g(n, *each) - catch) for n, each in zip(numbers, FILTERS, strict=True)]
        numbers = [n if n >= 1 else 0.0 for n in numbers]
        catch = percentile([h(n, *each) for n, each in zip(numbers, FILTERS, strict=True)], weights / weights.sum())
        total += catch
    return total


def trajectory(n, r, k, catches):
    """Takes numbers or arrays. A lost stock stays at zero."""
    numbers = [n]
    for catch in catches:
        n = n + r * n * (1 - (n / k) ** Z) - catch
        n = n * (n > 0)
        numbers.append(n)
    return numbers


def objective(r, k, catches, surveys, year):
    numbers = trajectory(0.255 * k, r, k, [catches[t] for t in range(1930, year)])
    value = (r - 0.03) ** 2 / (2 * 0.001**2)
    for t, (estimate, cv) in surveys.items():
        value = value + math.exp(-0.1 * (year - t)) * np.log((numbers[t - 1930] + 1e-99) / estimate) ** 2 / (2 * cv**2)
    return np.where(numbers[-1] > 0, value, np.inf)


def grid_minimum(reach, *history):
    """The least objective on a grid of r within `reach` of 0.03, and of K from the edge to the bound."""
    r = np.linspace(max(0.03 - reach, 1e-9), 0.03 + reach, 41)[:, None]
    low, edge = np.zeros_like(r), np.full_like(r, 50_000)
    for _ in range(26):
        middle = (low + edge) / 2
        alive = np.isfinite(objective(r, middle, *history))
        low, edge = np.where(alive, low, middle), np.where(alive, middle, edge)
    return objective(r, edge + (50_000 - edge) * np.geomspace(1e-7, 1, 200), *history).min()


def sustainable_total(n, r, k, need):
    def surplus(catch):
        return trajectory(n, r, k, [catch] * 20)[-1] - min(0.6 * k, 1.2 * n)

    if surplus(0) < 0:
        return 0.0
    return need if surplus(need / 5) >= 0 else 5 * brentq(surplus, 0, need / 5)


def catches_of(*spans):
    """From (last year, yearly catch) pairs."""
    return {t: next(catch for last, catch in spans if t <= last) for t in range(1930, spans[-1][0] + 1)}


def compute(catches, surveys, year, need):
    rows = [{"year": t, "estimate": estimate, "cv": cv} for t, (estimate, cv) in surveys.items()]
    return strike_limit(catches, rows, year=year, need=need)


HISTORIES = {
    "ordinary": (catches_of((1999, 150)), {1970: (12_000, 0.1), 1985: (19_000, 0.1), 1998: (21_000, 0.1)}),
    "earliest block": (catches_of((1934, 40)), {1931: (4_000, 0.2)}),
    "never hunted": (catches_of((1979, 0)), {1975: (9_000, 0.1)}),
    "bound": (catches_of((1999, 150)), {1990: (60_000, 0.1), 1999: (70_000, 0.1)}),
    "edge": (catches_of((1989, 100), (1999, 900)), {1980: (1_500, 0.1), 1985: (1_200, 0.1)}),
    "corner": (catches_of((1999, 520)), {1960: (9_000, 0.3)}),
    "no growth": (catches_of((1999, 20)), {1970: (9_000, 0.002), 1985: (8_000, 0.002), 1999: (7_000, 0.002)}),
    "tiny stock": (catches_of((1999, 3)), {1980: (900, 0.1), 1999: (1_100, 0.1)}),
    "two dips": (catches_of((1999, 150)), {1970: (30_000, 0.1), 1999: (10, 1.45)}),
}


def check_global_minimum(result, catches, surveys, year):
    found = objective(result.growth_rate, result.carrying_capacity, catches, surveys, year)
    assert math.isfinite(found)
    assert found <= grid_minimum(0.001 * math.sqrt(2 * found), catches, surveys, year) + 1e-4 * (1 + found)


@pytest.mark.parametrize("name", HISTORIES)
def test_equals_the_plain_algorithm(name):
    catches, surveys = HISTORIES[name]
    year, need = max(catches) + 1, 2500
    result = compute(catches, surveys, year, need)
    check_global_minimum(result, catches, surveys, year)

    r, k = result.growth_rate, result.carrying_capacity
    n = trajectory(0.255 * k, r, k, catches.values())[-1]
    sustainable, total = sustainable_total(n, r, k, need), kalman_total(catches, surveys, year)
    b, recent = 5 * catches[year - 5], sum(catches[t] for t in range(year - 5, year))
    j = min(max(sustainable, 0.85 * b), 1001 * b)
    d = need if total > need else min(max(total, 0.8 * recent), 1.2 * recent)
    assert result.abundance == pytest.approx(n, abs=1e-5)
    assert result.johnston_butterworth_unconstrained == pytest.approx(sustainable, abs=1e-4)
    assert result.dereksdottir_magnusson_unconstrained == pytest.approx(total, abs=1e-6)
    assert (result.johnston_butterworth, result.dereksdottir_magnusson) == pytest.approx((j, d), abs=1e-4)
    assert result.strike_limit == pytest.approx(need if j + d >= 1.9 * need else (j + d) / 2, abs=1e-4)


def test_the_histories_reach_the_branches_they_are_named_for():
    fits = {name: compute(*each, max(each[0]) + 1, 2500) for name, each in HISTORIES.items()}
    assert {name for name, fit in fits.items() if fit.carrying_capacity > 49_999.9} == {"bound", "corner"}
    assert {name for name, fit in fits.items() if fit.abundance < 0.01} == {"edge", "corner"}
    assert "bound" in fits["bound"].notes[-1]
    assert "all but gone" in fits["edge"].notes[-1]
    assert fits["never hunted"].johnston_butterworth == 0
    assert "no catch in 1975" in fits["never hunted"].notes[-1]
    assert fits["no growth"].growth_rate < 1e-6
    assert fits["no growth"].johnston_butterworth_unconstrained == 0  # even no catch is unacceptable


def test_the_fit_changes_dip_when_the_other_becomes_lower():
    catches, surveys = HISTORIES["two dips"]
    abundances = []
    for cv in np.linspace(1.3, 1.5, 6):
        changed = {**surveys, 1999: (10, cv)}
        result = compute(catches, changed, 2000, 2500)
        check_global_minimum(result, catches, changed, 2000)
        abundances.append(result.abundance)
    assert abundances[0] < 1 < 20_000 < abundances[-1]
    assert not any(1 < each < 20_000 for each in abundances)


def test_the_fit_follows_a_stock_that_has_collapsed_to_a_fraction_of_a_whale():
    catches = catches_of((2066, 150), (2071, 60), (2075, 10), (2078, 0))
    for last in np.geomspace(0.01, 0.3, 12):
        surveys = {1990: (20_000, 0.1), 2057: (2_700, 0.07), 2067: (700, 0.07), 2077: (last, 0.07)}
        check_global_minimum(compute(catches, surveys, 2079, 2500), catches, surveys, 2079)


def test_an_interior_fit_is_that_of_a_general_purpose_search():
    catches, surveys = HISTORIES["ordinary"]

    def best(r):
        return minimize_scalar(lambda k: objective(r, k, catches, surveys, 2000), bounds=(22_000, 50_000))

    r = minimize_scalar(lambda r: best(r).fun, bounds=(0.028, 0.032), options={"xatol": 1e-10}).x
    result = compute(catches, surveys, 2000, 2500)
    assert (result.growth_rate, result.carrying_capacity) == pytest.approx((r, best(r).x), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(500))
def test_no_grid_point_beats_the_fit_of_a_random_history(seed):
    random = np.random.default_rng(seed)
    year = int(random.integers(1940, 2301 if seed % 4 == 0 else 2100))
    level = random.choice([5, 50, 150, 400, 800]) * random.uniform(0, 2, 75) * (random.random(75) > 0.1)
    catches = {t: level[(t - 1930) // 5] for t in range(1930, year)}
    fall, turn, noise = random.choice([0, 0.02, 0.1, 0.5]), random.uniform(1960, year + 30), random.choice([0.1, 1])
    surveys = {
        t: (20_000 * math.exp(random.normal(-min(fall * max(t - turn, 0), 9), noise)), random.uniform(0.02, 0.4))
        for t in range(year - int(random.integers(1, 9)), 1930, -int(random.choice([3, 5, 10])))
    }
    try:
        result = compute(catches, surveys, year, 2500)
    except FitError:
        assert year > 2150  # centuries of heavy catches can defeat floating point, but never silently
    else:
        check_global_minimum(result, catches, surveys, year)


def test_catch_rule_on_every_line_and_boundary():
    abundance = np.array([share * CAPACITY for share in (0, 0.1, 0.3, 0.4, 0.54, 0.57, 0.599, 0.601, 1, 3)])
    abundance = np.vstack([abundance, np.outer([1500, 2000, 2000.001, 2500], np.ones(1044))])
    abundance = np.where(np.isclose(abundance, 0.6 * CAPACITY), abundance + 1, abundance)
    expected = [[h(n, *each) for n, each in zip(row, FILTERS, strict=True)] for row in abundance]
    with jax.enable_x64():
        found = np.asarray(jax.jit(production_and_catch)(abundance, CAPACITY, GROWTH_RATE, YIELD_SCALE)[1])
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    # Above 0.6K comes before 2000 or fewer: ρ = 0.06 and m = 100 give K = 1667.
    assert found[10, FILTERS.index((0.06, 100))] == 54


def eightieth(_, table):
    return weighted_percentile(table[:1044], table[1044:-1], 0.8, guess=table[-1])


def test_percentile_with_ties_empty_weights_and_a_heavy_first_entry():
    random = np.random.default_rng(1)
    values = random.integers(1, 300, (40, 1044)) * 0.54
    weights = random.dirichlet(np.full(1044, 0.01), 40)
    for row, entry in enumerate([np.argmin(values[0]), np.argmax(values[1])]):
        weights[row] *= 0.1
        weights[row, entry] += 0.9
    values[2, weights[2].argsort()[-100:]] = 0.0
    found = by_column(eightieth, None, np.vstack([values.T, weights.T, random.choice([0.0, 100.0, 1e6], 40)]))
    np.testing.assert_allclose(found, [percentile(*pair) for pair in zip(values, weights, strict=True)], rtol=1e-10)
    assert found[0] == pytest.approx(values[0].min(), rel=1e-11) and found[2] == 0


def test_the_proof_that_skips_the_forecast_is_never_wrong_and_often_applies():
    random = np.random.default_rng(2)
    proved = 0
    for _ in range(150):
        abundance = random.uniform(1_000, 60_000) * random.lognormal(0, random.choice([0.01, 0.5]), (1044, 1))
        weights = random.dirichlet(np.full(1044, random.choice([0.001, 0.02, 1])), 1).T
        last_catch = random.uniform(0, 1_500, 1)
        total = forecast_total(abundance, weights, last_catch)
        assert not surely_exceeds(abundance, weights, last_catch, total)
        proved += surely_exceeds(abundance, weights, last_catch, total / 2).item()
    assert proved > 60

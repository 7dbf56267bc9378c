"""One age-structured stock in plain NumPy, whose reference points are found by running it until it settles."""

import numpy as np
from scipy import optimize

SURVIVAL, CALF_SURVIVAL, FIRST_BIRTH, OLDEST = 0.95, 0.8, 5, 8
AGES = np.arange(OLDEST + 1)
DECLARED = np.where(AGES == 0, CALF_SURVIVAL, SURVIVAL)
LIFE = {"survival": SURVIVAL, "calf_survival": CALF_SURVIVAL, "maturity": {"age_at_first_birth": FIRST_BIRTH}}


def document(life, group=None, **more):
    """The same stock as a hypothesis, with a capacity of 1,000."""
    return {
        "name": "plain",
        "years": {"from": 2000, "to": 2011},
        "max_age": OLDEST,
        "areas": ["bay"],
        "stocks": {"one": {"groups": {"whales": {"capacity": 1000} | (group or {})}}},
        "life_history": LIFE | life,
        "mixing": {"whales": {"bay": 1}},
    } | more


def leslie(birth_rate, survival):
    """From this year's animals aged 1+ to next year's, with even sexes."""
    matrix = np.diag(survival[1:-1], -1)
    matrix[-1, -1] += survival[-1]
    matrix[0] += survival[0] * birth_rate / 2 * (AGES[1:] >= FIRST_BIRTH)
    return matrix


def growth(birth_rate, survival=DECLARED):
    return np.linalg.eigvals(leslie(birth_rate, survival)).real.max()


REPLACEMENT = optimize.brentq(lambda rate: growth(rate) - 1, 0.01, 2, xtol=1e-14)


def reference_points(births, survival=lambda abundance: DECLARED):
    """For a birth rate, relative to replacement, and a survival by age that are functions of the 1+ abundance."""

    def growth_at(abundance, rate=0.0):
        return growth(REPLACEMENT * births(abundance), survival(abundance) * (1 - rate * (AGES > 0)))

    def rate_at(abundance):
        return optimize.brentq(lambda rate: growth_at(abundance, rate) - 1, -0.04, 0.9, xtol=1e-14)

    def highest(function, low, high):
        return optimize.minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-7})

    fastest = highest(growth_at, 1e-6, 1000)
    capacity = optimize.brentq(lambda abundance: growth_at(abundance) - 1, fastest.x, 20000, xtol=1e-11)
    best = highest(lambda abundance: abundance * rate_at(abundance), fastest.x, capacity)
    found = {"carrying_capacity": capacity, "msy": -best.fun, "msyl": best.x / capacity, "msyr": -best.fun / best.x}
    return found | {"lambda_max": -fastest.fun}

"""One group's steady states, worked out plainly: explicit survivors, bracketed roots and complex-step slopes."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq


class Impossible(Exception):
    """The parameter values have no solution."""


def root(function, low, high):
    if not function(low) * function(high) <= 0:
        raise Impossible
    return brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=500)


def slope(function, x):
    return function(complex(x, 1e-30)).imag / 1e-30


class Aggregated:
    """A group without ages or sexes."""

    exponential = rest_year = False
    inertia = None
    component = "1+"

    def __init__(self, life, number):
        self.lag = life.density_dependence.lag
        self.survival = life.survival and [number(life.survival)] * 2
        if life.productivity is None:
            self.A, self.z = 0.0, 1.0
            return
        given = {name: number(getattr(life.productivity, name)) for name in life.productivity.recipe}
        self.z = given.get("compensation") or root(lambda z: (1 + z) ** (-1 / z) - given["msyl"], 1e-6, 1e3)
        if "msyr" in given:
            self.A = given["msyr"] * (1 + self.z) / self.z
        else:
            self.A = given["growth_rate"] if "growth_rate" in given else given["lambda_max"] - 1

    def lambda_max(self):
        return 1 + self.A

    def sustainable(self):
        return self.A * self.z / (1 + self.z), (1 + self.z) ** (-1 / self.z)


class AgeStructured:
    """Vital rates by age, and the productivity that the life history's recipe implies."""

    def __init__(self, life, max_age, number):
        self.ages = range(max_age + 1)
        older = life.survival_by_age or [life.survival]
        self.survival = [number(life.calf_survival or 0.5)]
        self.survival += [number(older[min(age, len(older)) - 1]) for age in self.ages[1:]]
        self.female_share = number(life.female_share_at_birth or 0.5)
        self.rest_year = bool(life.rest_year)
        self.exponential = life.density_dependence.form == "exponential"
        self.component, self.lag = life.density_dependence.component, life.density_dependence.lag
        self.one_plus, self.everyone = [float(age > 0) for age in self.ages], [1.0] * len(self.ages)
        if life.maturity.age_at_first_birth is not None:
            self.first_birth = number(life.maturity.age_at_first_birth)
            self.maturity = [knife_edge(age, self.first_birth) for age in self.ages]
        elif life.maturity.midpoint is None:
            self.first_birth = 1.0
            self.maturity = [listed_maturity(life.maturity, age, number) for age in self.ages]
        else:
            midpoint, width = number(life.maturity.midpoint), number(life.maturity.width)
            self.first_birth = midpoint
            self.maturity = [0, *(1 / (1 + math.exp(-(age - midpoint) / width)) for age in self.ages[1:-2]), 1, 1]
        self.inertia = life.inertia
        self.phi = number(life.inertia.strength) if life.inertia else 0.0
        self.ceiling = self.selection_ceiling = math.inf
        self.own_birth_rate = None
        if life.productivity is None:
            self.A, self.z = 0.0, 1.0
            if life.birth_rate is not None:
                self.own_birth_rate = number(life.birth_rate)
            else:
                self.own_birth_rate = 1 / self.available(1 - math.exp(-number(life.log_growth_rate)), self.everyone)
            return
        given = {name: number(getattr(life.productivity, name)) for name in life.productivity.recipe}
        self._solve(given, life.productivity, solves_calves=life.calf_survival is None)
        if life.inertia:
            self.ceiling = number(life.inertia.birth_rate_ceiling or life.productivity.max_birth_rate)
            self.selection_ceiling = number(life.inertia.selection_ceiling or math.inf)

    def survivors(self, rate, exposed):
        """l[a] for each calf born."""
        alive = [1.0]
        for age in self.ages[:-1]:
            alive.append(alive[-1] * self.survival[age] * (1 - rate * exposed[age]))
        alive[-1] /= 1 - self.survival[-1] * (1 - rate * exposed[-1])
        return alive

    def per_calf(self, weights, rate, exposed):
        return sum(weight * alive for weight, alive in zip(weights, self.survivors(rate, exposed), strict=True))

    def mothers_survival(self, rate, exposed):
        kept = [self.maturity[age] * self.survival[age] * (1 - rate * exposed[age]) for age in self.ages]
        return self.per_calf(kept, rate, exposed) / self.per_calf(self.maturity, rate, exposed)

    def available(self, rate, exposed):
        """1 / f(F)."""
        mature = self.female_share * self.per_calf(self.maturity, rate, exposed)
        return mature - self.mothers_survival(rate, exposed) if self.rest_year else mature

    @property
    def birth_rate(self):
        return self.own_birth_rate or 1 / self.available(0.0, self.one_plus)

    @property
    def crowders(self):
        return self.maturity if self.component == "mature" else self.one_plus

    def response(self, crowding, strength=1.0):
        change = strength * self.A * (1 - crowding)
        return math.exp(change) if self.exponential else max(0.0, 1 + change)

    def steady_crowding(self, rate, exposed, A, exponential):
        ratio = self.available(0.0, exposed) / self.available(rate, exposed)
        return 1 - (cmath.log(ratio) if exponential else ratio - 1) / A

    def over_crowders(self, weights, rate, exposed):
        """The depletion of these animals over that of the crowding ones."""
        now, unhunted = (
            self.per_calf(weights, each, exposed) / self.per_calf(self.crowders, each, exposed) for each in (rate, 0.0)
        )
        return now / unhunted

    def log_yield(self, rate, hunted, A, z, exponential=False):
        crowding = self.steady_crowding(rate, hunted, A, exponential)
        return cmath.log(rate * self.over_crowders(hunted, rate, hunted)) + cmath.log(crowding) / z

    def _curve(self, given, hunted):
        """A, or κ, and z."""
        if "strength" in given:
            return given["strength"], 1.0
        if "resilience" in given:
            return given["resilience"], given["compensation"]
        if "msyr" not in given:
            return given["max_birth_rate"] / self.birth_rate - 1, given["compensation"]
        msyr = given["msyr"]
        if self.available(msyr, hunted) <= 0:
            raise Impossible
        rise = self.available(0.0, hunted) / self.available(msyr, hunted) - 1

        def tilt(A, z):
            return slope(lambda rate: self.log_yield(rate, hunted, A, z), msyr)

        if "compensation" in given:
            z = given["compensation"]
            return root(lambda A: tilt(A, z), rise * (1 + 1e-9), rise * 1e6), z
        level = given["msyl"] / self.over_crowders(hunted, msyr, hunted)
        z = root(lambda z: tilt(rise / (1 - level**z), z), 1e-3, -25 / math.log(level))
        return rise / (1 - level**z), z

    def _solve(self, given, productivity, solves_calves):
        hunted = self.maturity if productivity.component == "mature" else self.one_plus

        def settle():
            A, self.z = self._curve(given, hunted)
            self.A, self.z = (math.log1p(A), 1.0) if productivity.match_pella_tomlinson else (A, self.z)

        def miss(calf_survival):
            self.survival[0] = calf_survival
            settle()
            rise = math.exp(self.A * (1 + self.phi)) if self.exponential else 1 + self.A
            return rise / given["max_birth_rate"] - 1 / self.birth_rate

        if solves_calves:
            low = self.survival[1]
            while miss(low) <= 0:
                low *= 0.9
            self.survival[0] = root(miss, low, self.survival[1])
        settle()

    def max_birth_rate(self):
        return self.ceiling if self.inertia else self.birth_rate * self.response(0.0)

    def lambda_max(self):
        """The dominant eigenvalue for females by age. Resting mothers survive as the mature do at that growth."""
        oldest, birth_rate = self.ages[-1], self.max_birth_rate()
        if self.rest_year:
            everyone = [1.0] * len(self.ages)
            return 1 / (1 - root(lambda rate: self.available(rate, everyone) - 1 / birth_rate, 0.0, 0.9))
        matrix = np.zeros((oldest + 1, oldest + 1))
        for age in self.ages:
            older = min(age + 1, oldest)
            matrix[older, age] += self.survival[age]
            matrix[0, age] += self.survival[age] * self.maturity[older] * birth_rate * self.female_share
        return max(np.linalg.eigvals(matrix).real)

    def stable_harvest(self):
        """The harvest of all ages that would offset the growth of a group without a capacity."""
        lowest = 1 - 0.9989 / self.survival[-1]
        return root(lambda rate: self.available(rate, self.everyone) * self.birth_rate - 1, lowest, 0.9)

    def depletion(self, rate, exposed):
        """Steady 1+ abundance over K."""
        crowding = self.steady_crowding(rate, exposed, self.A, self.exponential).real
        return max(crowding, 0.0) ** (1 / self.z) * self.over_crowders(self.one_plus, rate, exposed)

    def sustainable(self):
        """MSYR and MSYL when all 1+ ages are hunted."""

        def tilt(rate):
            return slope(lambda F: self.log_yield(F, self.one_plus, self.A, self.z, self.exponential), rate)

        lowest = 1 / (self.birth_rate * self.response(0.0))
        top = root(lambda rate: self.available(rate, self.one_plus) - lowest, 0.0, 0.99)
        rate = root(tilt, top * 1e-6, top * (1 - 1e-9))
        return rate, self.depletion(rate, self.one_plus)

    def notional_harvest(self, depletion, exposed):
        def miss(rate):
            crowding = (depletion / self.over_crowders(self.one_plus, rate, exposed)) ** self.z
            return self.available(rate, exposed) * self.birth_rate * self.response(crowding) - 1

        return 0.0 if depletion == 1 else root(miss, 0.0, 0.999)


def listed_maturity(maturity, age, number):
    """`number(declared, age)` gives the value of a list by age, or of such lists by year."""
    by_year = maturity.by_year and SimpleNamespace(by_year=maturity.by_year, between=maturity.between or "lines")
    return number(by_year or maturity.by_age, age - 1) if age else 0.0


def knife_edge(age, first_birth):
    """A fractional age at first birth makes the age below it partly mature."""
    return min(1.0, max(0.0, age + 1 - first_birth)) if age else 0.0

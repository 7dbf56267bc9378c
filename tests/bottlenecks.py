"""Made-up stocks that were hunted to about 1% of K, and their posteriors, worked out without the package.

The calculation is the textbook's backwards one: draw a late abundance, solve for K, and weight by the Jacobian.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

FIRST, LAST, REFERENCE = 1900, 2015, 2008
YEARS = np.arange(FIRST, LAST + 1)
SURVEYS, CV = np.array([2001, 2008, 2014]), 0.15
GROWTH, CAPACITY = (0.0, 0.118), (8000.0, 100_000.0)


def whaling(total, peak):
    """A burst of catches, and then two decades of small ones."""
    burst = stats.norm.pdf(YEARS, peak, 4.0)
    return np.round(total * burst / burst.sum() + 5.0 * ((peak < YEARS) & (peak + 25 > YEARS)))


@dataclass
class Stocks:
    """Logistic groups with z = 2 and one growth rate. With `split`, their capacities are these shares of one K."""

    catches: list  # each group's own, by year
    estimates: list  # each group's, in the years of the surveys
    shared_catch: np.ndarray = field(default_factory=lambda: 0.0 * YEARS)
    dispersal: float = 0.0  # each way, between two groups
    split: tuple = ()

    def hypothesis(self):
        def table(catches):
            return [{"year": int(year), "total": float(each)} for year, each in zip(YEARS, catches, strict=True)]

        def survey(name, estimates):
            rows = [{"year": int(y), "estimate": each, "cv": CV} for y, each in zip(SURVEYS, estimates, strict=True)]
            return {"kind": "abundance", "area": f"{name}_coast", "table": rows}

        names = list("abcdef"[: len(self.catches)])
        fleets = {n: {"area": f"{n}_coast", "catches": table(c)} for n, c in zip(names, self.catches, strict=True)}
        if self.shared_catch.any():
            fleets["pelagic"] = {"area": "ice", "catches": table(self.shared_catch)}
        capacities = {f"K_{name}": {"uniform": list(CAPACITY)} for name in names}
        if self.split:
            capacities = {f"K_{n}": {"formula": f"{share} * K"} for n, share in zip(names, self.split, strict=True)}
            capacities["K"] = {"uniform": list(CAPACITY)}
        links = [("a", "b"), ("b", "a")] if self.dispersal else []
        return {
            "name": "bottleneck",
            "method": "sir",
            "form": "aggregated",
            "years": {"from": FIRST, "to": LAST},
            "areas": [*(f"{name}_coast" for name in names), "ice"],
            "stocks": {"whales": {"groups": {name: {"capacity": f"K_{name}"} for name in names}}},
            "life_history": {"productivity": {"growth_rate": "r", "compensation": 2}},
            "mixing": {name: {f"{name}_coast": 1, "ice": 1} for name in names},
            "dispersal": {one + other: {"from": one, "to": other, "rate": self.dispersal} for one, other in links},
            "fleets": fleets,
            "observations": {name: survey(name, each) for name, each in zip(names, self.estimates, strict=True)},
            "parameters": {"r": {"uniform": list(GROWTH)}, **capacities},
        }

    def _caught(self, index, numbers):
        own = np.array(self.catches)[:, index, None]
        return own + self.shared_catch[index] * numbers / np.maximum(numbers.sum(0), 1e-9)

    def forwards(self, capacity, growth):
        """Numbers [year, group, draw]. A draw in which a year's catch is over 80% of a group has none from then on."""
        found = [capacity]
        for index in range(len(YEARS) - 1):
            numbers, caught = found[-1], self._caught(index, found[-1])
            left = (numbers + growth * numbers * (1 - (numbers / capacity) ** 2) - caught) * (caught <= 0.8 * numbers).all(0)
            found.append(left + self.dispersal * (left[::-1] - left))
        return np.array(found)

    def backwards(self, late, growth):
        """The capacities [group, draw] that lead to these numbers in the reference year, by undoing each year."""
        capacity = late + np.sum(self.catches, 1)[:, None] + self.shared_catch.sum()
        for _ in range(45):
            numbers = late
            for index in reversed(range(REFERENCE - FIRST)):
                left = numbers - self.dispersal * (numbers[::-1] - numbers) / (1 - 2 * self.dispersal)
                for _ in range(10 if self.shared_catch[index] else 6):
                    crowding = np.minimum((numbers / capacity) ** 2, 1.2)
                    numbers = (left + self._caught(index, numbers)) / (1 + growth * (1 - crowding))
            capacity = 0.4 * capacity + 0.6 * numbers
        return capacity

    def log_likelihood(self, capacity, growth):
        predicted = np.log(np.maximum(self.forwards(capacity, growth)[SURVEYS - FIRST], 1e-9))
        return stats.norm.logpdf(np.log(self.estimates).T[:, :, None], predicted, CV).sum((0, 1))


def bisected(abundance_at, wanted, low, high):
    """The K at which a rising function gives each wanted abundance, and dK/d ln(abundance) there: 0 if there is none."""
    low, high = np.full_like(wanted, low), np.full_like(wanted, high)
    for _ in range(50):
        middle = (low + high) / 2
        is_above = abundance_at(middle) > wanted
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    here = abundance_at(high)
    slope = (abundance_at(high + 1e-5) - here) / 1e-5
    return high, np.where(np.abs(here / wanted - 1) < 1e-4, wanted / np.maximum(slope, 1e-9), 0.0)


def late_numbers(centres, shares, sd=0.2):
    """Log-normal draws [total, draw] at these quantiles, and the log density of their logarithms."""
    scores = special.ndtri(shares)
    return np.array(centres)[:, None] * np.exp(sd * scores), stats.norm.logpdf(sd * scores, 0, sd).sum(0)


def even(rows, power):
    """2^power points that fill the unit cube evenly [row, point]."""
    return stats.qmc.Sobol(rows, seed=1).random_base2(power).T


@dataclass
class Answer:
    values: dict
    weights: np.ndarray  # their mean is the evidence

    @property
    def log_evidence(self):
        return np.log(self.weights.mean())

    def quantile(self, name, shares):
        return np.quantile(self.values[name], shares, weights=self.weights, method="inverted_cdf")


def by_one_capacity(stocks, power=12):
    """For one group, a `split` K, or two groups that mix so fast that the second K can be drawn from its prior."""
    shares, width = even(3, power), CAPACITY[1] - CAPACITY[0]
    growth, is_pair = GROWTH[1] * shares[0], len(stocks.catches) == 2 and not stocks.split
    other = CAPACITY[0] + (0.4 * width) * shares[2]  # Beyond this the first K would be below its prior.

    def capacities(k):
        return np.array([k, other]) if is_pair else np.outer(stocks.split or [1.0], k)

    late, log_density = late_numbers([np.sum(stocks.estimates, 0)[1]], shares[1:2])
    k, jacobian = bisected(
        lambda k: stocks.forwards(capacities(k), growth)[REFERENCE - FIRST].sum(0), late[0], *CAPACITY
    )
    weights = np.exp(stocks.log_likelihood(capacities(k), growth) - log_density) * jacobian / width
    return Answer({"r": growth, "K_a": capacities(k)[0]}, weights * (0.4 if is_pair else 1.0))


def by_every_capacity(stocks, power=12):
    """For groups that each have a K, and whose late numbers are free to differ."""
    count = len(stocks.catches)
    shares = even(1 + count, power)
    growth, (late, log_density) = GROWTH[1] * shares[0], late_numbers(np.array(stocks.estimates)[:, 1], shares[1:])
    capacity = stocks.backwards(late, growth)

    def late_at(capacity):
        return np.log(np.maximum(stocks.forwards(capacity, growth)[REFERENCE - FIRST], 1e-9))

    slopes = np.array([(late_at(capacity + 1e-5 * step[:, None]) - late_at(capacity)) / 1e-5 for step in np.eye(count)])
    inside = ((CAPACITY[0] < capacity) & (capacity < CAPACITY[1]) & (late_at(capacity) > 0)).all(0)
    assert np.abs(late_at(capacity) - np.log(late))[:, inside].max() < 0.01
    volume = np.abs(np.linalg.det(slopes.T)) * (CAPACITY[1] - CAPACITY[0]) ** count
    weights = inside * np.exp(stocks.log_likelihood(capacity, growth) - log_density) / np.maximum(volume, 1e-300)
    return Answer({"r": growth, "K_a": capacity[0], "K_b": capacity[1]}, weights)


A, B, C = whaling(30_000, 1912), whaling(18_000, 1925), whaling(45_000, 1935)
SEEN_A, SEEN_B, SEEN_C = [6500, 11_000, 16_000], [3200, 5200, 8300], [4400, 7000, 11_500]
ONE = Stocks([A], [SEEN_A])
THREE = Stocks([A, B, C], [SEEN_A, SEEN_B, SEEN_C])
SHARED_HUNT = Stocks([A / 2, B / 2], [SEEN_A, SEEN_B], shared_catch=whaling(25_000, 1922))
SLOW_DISPERSAL = Stocks([A, whaling(20_000, 1914)], [SEEN_A, SEEN_B], dispersal=0.002)
FAST_DISPERSAL = Stocks([A, whaling(25_000, 1912)], [SEEN_A, SEEN_A], dispersal=0.3)
SPLIT = Stocks([A, whaling(25_000, 1912)], [SEEN_A, SEEN_A], dispersal=0.2, split=(0.55, 0.45))

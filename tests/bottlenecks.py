"""Made-up stocks that were hunted to about 1% of K, and their posteriors, worked out without the package.

The calculation is the textbook's backwards one: draw a late abundance, solve for K, and weight by the Jacobian.
"""

from dataclasses import dataclass, field
from functools import partial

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
    depletion: float | np.ndarray = 1.0  # in the first year, for the calculation alone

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

    def run(self, capacity, growth):
        """Numbers [year, group, draw], and the penalty for untaken catch, by the manual's smooth policy."""
        found, squares, catches = [self.depletion * capacity], 0.0, np.array(self.catches).T[:, :, None]
        for own, shared in zip(catches, self.shared_catch, strict=True):
            numbers, rate = np.maximum(found[-1], 1e-30), 0.0
            if own.any() or shared:
                rate = wanted = own / numbers + shared / numbers.sum(0)
                if (wanted > 0.8).any():
                    rate = np.where(wanted > 0.8, 0.8 + (wanted - 0.8) / np.hypot(1, (wanted - 0.8) / 0.19), wanted)
                    unmet = 1 - rate / np.maximum(wanted, 1e-30)
                    squares += ((own * unmet) ** 2).sum(0) + (shared * (numbers * unmet).sum(0) / numbers.sum(0)) ** 2
            left = numbers * (1 + growth * (1 - (numbers / capacity) ** 2) - rate)
            found.append(left + self.dispersal * (left[::-1] - left) if self.dispersal else left)
        return np.array(found), 50 * squares

    def late(self, capacity, growth):
        return self.run(capacity, growth)[0][REFERENCE - FIRST]

    def log_likelihood(self, capacity, growth):
        numbers, penalty = self.run(capacity, growth)
        predicted = np.log(np.maximum(numbers[SURVEYS - FIRST], 1e-9))
        return stats.norm.logpdf(np.log(self.estimates).T[:, :, None], predicted, CV).sum((0, 1)) - penalty


def bisected(function, wanted, ends=CAPACITY):
    """The K at which a rising function has each wanted value, or else an end of the prior."""
    low = np.full_like(wanted, ends[0])
    for step in (ends[1] - ends[0]) * 0.5 ** np.arange(1, 37):
        low = low + step * (function(low + step) < wanted)
    return low


def evenly(rows, power):
    """2^power points that fill the unit cube [row, point]."""
    return stats.qmc.Sobol(rows, seed=1).random_base2(power).T


@dataclass
class Answer:
    values: dict
    weights: np.ndarray  # their mean is the evidence

    @property
    def log_evidence(self):
        return np.log(self.weights.mean())

    def share_below(self, name, value):
        return np.average(self.values[name] < value, weights=self.weights)


def backwards(late_at, log_likelihood, solve, centres, shares, ends=CAPACITY):
    """Capacities [K, draw] with a uniform prior, and their weights.

    Late numbers [K, draw] are drawn around the centres at these quantiles. `solve` is the inverse of `late_at`.
    """
    logs = 0.15 * special.ndtri(shares)
    capacity = solve(wanted := np.array(centres)[:, None] * np.exp(logs))
    here = late_at(capacity)
    slopes = np.array([(late_at(capacity + 1e-6 * step[:, None]) - here) / 1e-6 / wanted for step in np.eye(len(logs))])
    volume = np.maximum(np.abs(np.linalg.det(slopes.T)), 1e-300) * (ends[1] - ends[0]) ** len(logs)
    weights = np.exp(log_likelihood(capacity) - stats.norm.logpdf(logs, 0, 0.15).sum(0)) / volume
    return capacity, weights * (np.abs(here / wanted - 1) < 0.01).all(0)


def apart(stocks, power=12):
    """For groups that only their growth rate ties together."""
    shares = evenly(1 + len(stocks.catches), power)
    growth, centres = GROWTH[1] * shares[0], np.array(stocks.estimates)[:, 1]
    late_at, log_likelihood = partial(stocks.late, growth=growth), partial(stocks.log_likelihood, growth=growth)
    capacity, weights = backwards(late_at, log_likelihood, partial(bisected, late_at), centres, shares[1:])
    return Answer({"r": growth, "K_a": capacity[0]}, weights)


def by_their_total(stocks, power=12):
    """For a `split` K; or for two groups that mix so fast that the second K can be drawn from its prior."""
    shares = evenly(3, power)
    growth, other = GROWTH[1] * shares[0], CAPACITY[0] + (CAPACITY[1] - CAPACITY[0]) * shares[2]

    def both(k):
        return np.outer(stocks.split, k) if stocks.split else np.vstack([k, other])

    def late_at(k):
        return stocks.late(both(k), growth).sum(0, keepdims=True)

    centre = np.sum(stocks.estimates, 0)[1:2]
    k, weights = backwards(
        late_at, lambda k: stocks.log_likelihood(both(k), growth), partial(bisected, late_at), centre, shares[1:2]
    )
    return Answer({"r": growth, "K_a": both(k)[0]}, weights)


def nested(stocks, power=10):
    """For two linked groups: each trial of the second K solves for the first."""
    shares = evenly(3, power)
    growth, centres = GROWTH[1] * shares[0], np.array(stocks.estimates)[:, 1]
    late_at, log_likelihood = partial(stocks.late, growth=growth), partial(stocks.log_likelihood, growth=growth)

    def solve(wanted):
        def both(second):
            return np.array([bisected(lambda first: late_at(np.array([first, second]))[0], wanted[0]), second])

        return both(bisected(lambda second: late_at(both(second))[1], wanted[1]))

    capacity, weights = backwards(late_at, log_likelihood, solve, centres, shares[1:])
    return Answer({"r": growth, "K_a": capacity[0]}, weights)


A, B, C = whaling(30_000, 1912), whaling(18_000, 1925), whaling(45_000, 1935)
SEEN_A, SEEN_B, SEEN_C = [6500, 11_000, 16_000], [3200, 5200, 8300], [4400, 7000, 11_500]
ONE = Stocks([A], [SEEN_A])
THREE = Stocks([A, B, C], [SEEN_A, SEEN_B, SEEN_C])
SHARED_HUNT = Stocks([A / 2, B / 2], [SEEN_A, SEEN_B], shared_catch=whaling(25_000, 1922))
SLOW_DISPERSAL = Stocks([A, whaling(20_000, 1914)], [SEEN_A, SEEN_B], dispersal=0.002)
FAST_DISPERSAL = Stocks([A, whaling(25_000, 1912)], [SEEN_A, SEEN_A], dispersal=0.3)
SPLIT = Stocks([A, whaling(25_000, 1912)], [SEEN_A, SEEN_A], dispersal=0.2, split=(0.55, 0.45))

"""The 1,044 extended Kalman filters of component D (Dereksdóttir and Magnússon).

Arrays are [replicate, filter], the filters in order of ρ and then m. The formulas are for one filter.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.elementwise import elementwise
from graywhale_spatial.management.strike_limit.history import EXPONENT, FIRST_YEAR, CatchHistory, Floats

YIELD_RATE = np.repeat(np.arange(1, 7) / 100, 174)  # ρ
YIELD_SCALE = np.tile(100.0 + 12 * np.arange(174), 6)  # m
CAPACITY = YIELD_SCALE / YIELD_RATE  # K
GROWTH_RATE = YIELD_RATE * (EXPONENT + 1) / EXPONENT  # a
SURVIVAL = 0.97  # s
START_DEPLETION = 0.25
PROCESS_VARIANCE = 0.001
ADDITIONAL_CV = 0.11

_YEARS_AT_ONCE = 5


def production(abundance: Array, capacity: Array, growth_rate: Array) -> Array:
    """g(N) = a·N·[1 − (N/K)^z]. The floor on N only keeps the logarithm finite."""
    crowding = jnp.exp(EXPONENT * jnp.log(jnp.maximum(abundance, 1e-30) * (1 / capacity)))
    return growth_rate * abundance * (1 - crowding)


def _predicted(abundance: Array, variance: Array, capacity: Array, growth_rate: Array, *catches: Array) -> list[Array]:
    """N and P after some years. In each, N′ = N + s·[g(N) − c] and P ← F²P + 0.001.

    F = (N/N′)·dN′/dN, or 0 if N ≤ 1.
    """
    for catch in catches:
        growth = production(abundance, capacity, growth_rate)
        predicted = abundance + SURVIVAL * (growth - catch)
        change = abundance + SURVIVAL * ((EXPONENT + 1) * growth - EXPONENT * growth_rate * abundance)  # N·dN′/dN
        variance = jnp.where(abundance > 1, (change / predicted) ** 2 * variance, 0.0) + PROCESS_VARIANCE
        abundance = jnp.maximum(predicted, 0.0)
    return [abundance, variance]


def _updated(abundance: Array, variance: Array, log_weight: Array, log_estimate: Array, error: Array) -> list[Array]:
    """The Kalman update of ln N by an estimate whose variance is `error`, and w ← w·exp(−δ²/2v)/√v."""
    log_abundance = jnp.log(jnp.maximum(abundance, 1.0))
    innovation = log_estimate - log_abundance  # δ
    precision = 1 / (variance + error)  # 1/v
    gain = variance * precision
    log_likelihood = (jnp.log(precision) - innovation**2 * precision) / 2
    return [jnp.exp(log_abundance + gain * innovation), variance * (1 - gain), log_weight + log_likelihood]


def _weight(log_weight: Array) -> list[Array]:
    """The floor, far below what a sum can register, avoids slow underflow."""
    return [jnp.exp(jnp.maximum(log_weight, -300.0))]


@dataclass
class Filters:
    """The filters' state in one year, after that year's survey."""

    year: int
    abundance: Floats  # N
    variance: Floats  # P, of ln N
    log_weight: Floats  # ln w, less its largest value
    weights: Floats  # w, summing to one

    @classmethod
    def start(cls) -> "Filters":
        """One replicate's filters in 1930."""
        abundance = START_DEPLETION * CAPACITY[None]
        zeros = np.zeros_like(abundance)
        return cls(FIRST_YEAR, abundance, zeros, zeros, zeros + 1 / len(CAPACITY))

    def repeated(self, replicates: int) -> "Filters":
        """Copies of one replicate's filters."""
        state = (self.abundance, self.variance, self.log_weight, self.weights)
        return Filters(self.year, *(np.repeat(each, replicates, axis=0) for each in state))

    def advance(self, history: CatchHistory) -> None:
        """Filter on to the year before the block."""
        for survey in np.flatnonzero(history.survey_years > self.year):
            self._predict(history, int(history.survey_years[survey]))
            self._update(history.log_estimates[survey, :, None], history.cvs[survey, :, None])
        self._predict(history, history.year - 1)

    def _predict(self, history: CatchHistory, until: int) -> None:
        while self.year < until:
            catches = history.catches[self.year - FIRST_YEAR : until - FIRST_YEAR, :, None][:_YEARS_AT_ONCE]
            state = (self.abundance, self.variance)
            self.abundance, self.variance = elementwise(_predicted, *state, CAPACITY, GROWTH_RATE, *catches)
            self.year += len(catches)

    def _update(self, log_estimate: Floats, cv: Floats) -> None:
        state = (self.abundance, self.variance, self.log_weight)
        error = np.log1p(cv**2 + ADDITIONAL_CV**2)
        self.abundance, self.variance, log_weight = elementwise(_updated, *state, log_estimate, error)
        self.log_weight = log_weight - log_weight.max(axis=1, keepdims=True)
        (self.weights,) = elementwise(_weight, self.log_weight)
        self.weights *= 1 / self.weights.sum(axis=1, keepdims=True)

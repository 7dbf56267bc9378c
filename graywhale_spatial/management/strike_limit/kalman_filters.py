"""The 1,044 extended Kalman filters of component D (Dereksdóttir and Magnússon).

Arrays are [filter, replicate], the filters in order of ρ and then m.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graywhale_spatial.backend.elementwise import LANES, in_place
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


def _of_table(static: tuple[Callable[..., Sequence[Array]], int], table: Array) -> Array:
    """A step of the filters, for a table that has some rows of data and then the parts of the state that it needs."""
    step, count = static
    return jnp.concatenate(step(*table[count:].reshape(-1, len(CAPACITY), table.shape[1]), *table[:count]))


def crowding_at(abundance: Array, capacity: Array) -> Array:
    """(N/K)^z, for the production g(N) = a·N·[1 − (N/K)^z]. The floor on N only keeps the logarithm finite."""
    return jnp.exp(EXPONENT * jnp.log(jnp.maximum(abundance, 1e-30) * (1 / capacity)))


def _predicted(abundance: Array, variance: Array, *catches: Array) -> tuple[Array, Array]:
    """N and P after some years. In each, N′ = N + s·[g(N) − c] and P ← F²P + 0.001.

    F = (N/N′)·dN′/dN, or 0 if N ≤ 1.
    """

    def of_one(given: tuple[Array, ...]) -> tuple[Array, Array]:
        abundance, variance, capacity, growth_rate = given
        rate = SURVIVAL * growth_rate
        for catch in catches:
            crowding = crowding_at(abundance, capacity)
            predicted = abundance * (1 + rate - rate * crowding) - SURVIVAL * catch
            change = abundance * (1 + rate - (EXPONENT + 1) * rate * crowding)  # N·dN′/dN
            variance = jnp.where(abundance > 1, (change / predicted) ** 2 * variance, 0.0) + PROCESS_VARIANCE
            abundance = jnp.maximum(predicted, 0.0)
        return abundance, variance

    return lax.map(of_one, (abundance, variance, CAPACITY, GROWTH_RATE))


def _updated(abundance: Array, variance: Array, log_weight: Array, log_estimate: Array, error: Array) -> list[Array]:
    """The Kalman update of ln N by an estimate whose variance is `error`, and w ← w·exp(−δ²/2v)/√v."""

    def update(largest: Array, given: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        abundance, variance, log_weight = given
        log_abundance = jnp.log(jnp.maximum(abundance, 1.0))
        innovation = log_estimate - log_abundance  # δ
        precision = 1 / (variance + error)  # 1/v
        gain = variance * precision
        log_weight += (jnp.log(precision) - innovation**2 * precision) / 2
        after = (jnp.exp(log_abundance + gain * innovation), variance * (1 - gain), log_weight)
        return jnp.maximum(largest, log_weight), after

    def weigh(total: Array, log_weight: Array) -> tuple[Array, Array]:
        weight = jnp.exp(jnp.maximum(log_weight - largest, -300.0))  # The floor avoids slow underflow.
        return total + weight, weight

    largest, after = lax.scan(update, jnp.full_like(error, -jnp.inf), (abundance, variance, log_weight))
    total, weights = lax.scan(weigh, jnp.zeros_like(error), after[-1])
    return [*after, weights * (1 / total)]


@dataclass
class Filters:
    """The filters' state in one year, after that year's survey.

    It is kept in one `table`, which compiled code updates in place. That has a few rows for a step's data, and then N,
    the variance P of ln N, ln w but for a constant, and w. Spare columns repeat the last replicate.
    """

    year: int
    replicates: int
    table: Floats

    @classmethod
    def start(cls) -> "Filters":
        """One replicate's filters in 1930."""
        zeros = np.zeros_like(CAPACITY)
        column = np.concatenate(
            [zeros[:_YEARS_AT_ONCE], START_DEPLETION * CAPACITY, zeros, zeros, zeros + 1 / len(zeros)]
        )
        return cls(FIRST_YEAR, 1, column[:, None]).repeated(1)

    @property
    def abundance(self) -> Floats:
        return self.table[_YEARS_AT_ONCE : _YEARS_AT_ONCE + len(CAPACITY), : self.replicates]

    @property
    def weights(self) -> Floats:
        """They sum to one."""
        return self.table[-len(CAPACITY) :, : self.replicates]

    def repeated(self, replicates: int) -> "Filters":
        """Copies of one replicate's filters."""
        return Filters(self.year, replicates, np.repeat(self.table[:, :1], -(-replicates // LANES) * LANES, axis=1))

    def advance(self, history: CatchHistory) -> None:
        """Filter on to the year before the block."""
        for survey in np.flatnonzero(history.survey_years > self.year):
            self._predict(history, int(history.survey_years[survey]))
            error = np.log1p(history.cvs[survey] ** 2 + ADDITIONAL_CV**2)
            self._step(_updated, np.array([history.log_estimates[survey], error]), reads=3, writes=4)
        self._predict(history, history.year - 1)

    def _predict(self, history: CatchHistory, until: int) -> None:
        while self.year < until:
            catches = history.catches[self.year - FIRST_YEAR : until - FIRST_YEAR][:_YEARS_AT_ONCE]
            self._step(_predicted, catches, reads=2, writes=2)
            self.year += len(catches)

    def _step(self, step: Callable[..., Sequence[Array]], data: Floats, *, reads: int, writes: int) -> None:
        """Apply a step that reads and writes the first few parts of the state, given data [row, replicate]."""
        table = self.table[_YEARS_AT_ONCE - len(data) : _YEARS_AT_ONCE + writes * len(CAPACITY)]
        table[: len(data)] = data.take(np.arange(table.shape[1]), axis=1, mode="clip")
        in_place(_of_table, (step, len(data)), table, len(data) + reads * len(CAPACITY))

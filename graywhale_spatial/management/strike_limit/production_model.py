"""The model of component J (Johnston and Butterworth): its trajectory, objective and projection, in JAX.

The replicate axis is last. Histories are padded to a few lengths, so that a few compilations serve every block.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graywhale_spatial.backend.elementwise import by_column
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, EXPONENT, FIRST_YEAR, CatchHistory, Floats

START_DEPLETION = 0.255
PRIOR_RATE = 0.03
PRIOR_SD = 0.001
LARGEST_CAPACITY = 50_000.0
YEARLY_DISCOUNT = 0.1
PROJECTION_YEARS = 20

_PADDED_TO = 32  # years
_TINY = 1e-12


class Data(NamedTuple):
    """A history as compiled code reads it. Years count from 1930."""

    catches: Array  # [year, replicate]
    log_estimates: Array  # [year, replicate]
    weights: Array  # [year, replicate]: e^(−0.1(T−y)) / 2σ², or 0 without a survey
    length: Array  # [replicate]: the years that are not padding


def searched(search: Callable[..., Any], history: CatchHistory, *arguments: Floats) -> Any:
    """`search(data, *arguments)`, compiled, for arguments [replicate]."""
    length, surveys = len(history.catches), history.survey_years - FIRST_YEAR
    years = -(-length // _PADDED_TO) * _PADDED_TO
    table = np.zeros((3 * years + 1 + len(arguments), history.replicates))
    table[:length] = history.catches
    table[years + surveys] = history.log_estimates
    table[2 * years + surveys] = np.exp(-YEARLY_DISCOUNT * (length - surveys))[:, None] / (2 * history.cvs**2)
    table[3 * years] = length
    table[3 * years + 1 :] = arguments
    return by_column(_of_table, (search, years), table)


def _of_table(static: tuple[Callable[..., Any], int], table: Array) -> Any:
    search, years = static
    catches, log_estimates, weights, (length, *arguments) = jnp.split(table, years * np.arange(1, 4))
    return search(Data(catches, log_estimates, weights, length), *arguments)


def prior_penalty(rate: Any) -> Any:
    """(r − 0.03)² / (2·0.001²)."""
    return (rate - PRIOR_RATE) ** 2 / (2 * PRIOR_SD**2)


def _log(depletion: Array) -> Array:
    return jnp.log(jnp.maximum(depletion, _TINY))


def _crowding(depletion: Array) -> Array:
    """x^z, or next to nothing for x ≤ 0: a lost stock then runs on smoothly, showing how far off it is."""
    return jnp.exp(EXPONENT * _log(depletion))


def _step(depletion: Array, rate: Array, catch_share: Array) -> Array:
    """The model in terms of x = N/K: x(t+1) = x + r·x·(1 − x^z) − C/K. Once x ≤ 0 it stays so."""
    return depletion + rate * depletion * (1 - _crowding(depletion)) - catch_share


def _through_history(data: Data, start: Any, step: Callable, misfit: Callable) -> tuple[Any, Any]:
    """Take `step(state, catch)` from 1930 to T. Returns the weighted sum of `misfit(state, ln I)`, and the state."""

    def year(carried: tuple[Any, Any], given: tuple[Array, ...]) -> tuple[tuple[Any, Any], None]:
        (total, state), (at, catch, log_estimate, weight) = carried, given
        total = jax.tree.map(lambda sum_, each: sum_ + weight * each, total, misfit(state, log_estimate))
        state = jax.tree.map(partial(jnp.where, at < data.length), step(state, catch), state)
        return (total, state), None

    nothing = jax.tree.map(jnp.zeros_like, misfit(start, data.log_estimates[0]))
    years = jnp.arange(len(data.catches), dtype=float)
    return lax.scan(year, (nothing, start), (years, data.catches, data.log_estimates, data.weights))[0]


class Misfit(NamedTuple):
    """How a pair of r and K fares [replicate]."""

    objective: Array  # the penalised, discounted sum of squares; infinite if the stock is lost
    shortfall: Array  # the part of that from estimates above the model. No smaller K has less.


def misfit_at(data: Data, rate: Array, capacity: Array) -> Misfit:
    inverse, log_capacity = 1 / capacity, jnp.log(capacity)

    def misfit(depletion: Array, log_estimate: Array) -> Misfit:
        residual = log_estimate - log_capacity - _log(depletion)
        return Misfit(residual**2, jnp.maximum(residual, 0.0) ** 2)

    start = jnp.full_like(capacity, START_DEPLETION)
    sums, last = _through_history(data, start, lambda depletion, catch: _step(depletion, rate, catch * inverse), misfit)
    return Misfit(jnp.where(last > 0, sums.objective + prior_penalty(rate), jnp.inf), sums.shortfall)


class Expansion(NamedTuple):
    """A function of (r, K) at one point, with its first and second derivatives [replicate]."""

    value: Array
    r: Array
    k: Array
    rr: Array
    rk: Array
    kk: Array

    def through(self, value: Array, slope: Array, bend: Array) -> "Expansion":
        """The chain rule, for a function of this one with the given value and first and second derivatives."""
        return Expansion(
            value,
            slope * self.r,
            slope * self.k,
            slope * self.rr + bend * self.r**2,
            slope * self.rk + bend * self.r * self.k,
            slope * self.kk + bend * self.k**2,
        )

    def curvature(self, slope: Array) -> Array:
        """The second derivative with respect to r along a line with dK/dr = `slope`."""
        return self.rr + 2 * self.rk * slope + self.kk * slope**2


def expansions(data: Data, rate: Array, capacity: Array) -> tuple[Expansion, Expansion]:
    """The objective and N(T), with their derivatives written out because that runs several times faster."""
    inverse, log_capacity = 1 / capacity, jnp.log(capacity)

    def year(x: Expansion, catch: Array) -> Expansion:
        crowding, share = _crowding(x.value), catch * inverse
        growth, slope = x.value * (1 - crowding), 1 - (EXPONENT + 1) * crowding
        bend = -EXPONENT * (EXPONENT + 1) * crowding * (1 / jnp.maximum(x.value, _TINY))
        at_fixed_parameters = x.through(x.value + rate * growth - share, 1 + rate * slope, rate * bend)
        direct = (jnp.zeros(()), growth, share * inverse, 2 * slope * x.r, slope * x.k, -2 * share * inverse**2)
        return Expansion(*(one + other for one, other in zip(at_fixed_parameters, direct, strict=True)))

    def abundance(x: Expansion) -> Expansion:
        n = Expansion(*(capacity * each for each in x))
        return n._replace(k=n.k + x.value, rk=n.rk + x.r, kk=n.kk + 2 * x.k)

    def misfit(x: Expansion, log_estimate: Array) -> Expansion:
        slope = 1 / jnp.maximum(x.value, _TINY)
        log_n = x.through(_log(x.value) + log_capacity, slope, -(slope**2))
        log_n = log_n._replace(k=log_n.k + inverse, kk=log_n.kk - inverse**2)
        residual = log_estimate - log_n.value
        return log_n.through(residual**2, -2 * residual, jnp.array(2.0))

    start = Expansion(jnp.full_like(rate, START_DEPLETION), *[jnp.zeros_like(rate)] * 5)
    fit, state = _through_history(data, start, year, misfit)
    return fit._replace(
        value=fit.value + prior_penalty(rate), r=fit.r + (rate - PRIOR_RATE) / PRIOR_SD**2, rr=fit.rr + 1 / PRIOR_SD**2
    ), abundance(state)


def sustainable_total(rate: Array, capacity: Array, abundance: Array, need: Array) -> Array:
    """5c*: the largest five-year total, up to Q, whose yearly fifth leaves N(T+20) ≥ min(0.6K, 1.2·N(T))."""
    start = abundance / capacity
    target = jnp.minimum(0.6, 1.2 * start)

    def narrow(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, trial = state
        share = trial / BLOCK_YEARS / capacity
        final = lax.fori_loop(0, PROJECTION_YEARS, lambda _, depletion: _step(depletion, rate, share), start)
        unsettled = high - low > 1e-6
        low = jnp.where(unsettled & (final >= target), trial, low)
        high = jnp.where(unsettled & (final < target), trial, high)
        return low, high, (low + high) / 2

    return lax.while_loop(lambda state: (state[1] - state[0] > 1e-6).any(), narrow, (0 * need, need, need))[0]

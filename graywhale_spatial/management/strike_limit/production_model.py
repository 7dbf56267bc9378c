"""The model of component J (Johnston and Butterworth): its trajectory, objective and projection, in JAX.

The replicate axis is last. Histories are padded to a few fixed shapes and the loops' lengths are data, so one
compilation serves every block.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.backend.routines import as_one_routine
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, EXPONENT, FIRST_YEAR, CatchHistory, Floats

START_DEPLETION = 0.255
PRIOR_RATE = 0.03
PRIOR_SD = 0.001
LARGEST_CAPACITY = 50_000.0
YEARLY_DISCOUNT = 0.1
PROJECTION_YEARS = 20

LANES = 32  # replicates in one compiled call

_TINY = 1e-12


class Data(NamedTuple):
    """A history as compiled code reads it. Years count from 1930."""

    catches: Any  # [year, lane]
    stops: Any  # [survey + 2]: 0, each survey's year, T
    log_estimates: Any  # [survey, lane]
    weights: Any  # [survey, lane]: e^(−0.1(T−y)) / 2σ²
    surveys: Any  # how many of the rows are real

    @classmethod
    def of(cls, history: CatchHistory) -> "Data":
        discount = np.exp(-YEARLY_DISCOUNT * (history.year - history.survey_years))
        return cls(
            _padded(history.catches, 256),
            _padded(np.r_[FIRST_YEAR, history.survey_years, history.year] - FIRST_YEAR, 128),
            _padded(history.log_estimates, 128),
            _padded(discount[:, None] / (2 * history.cvs**2), 128),
            np.int64(len(discount)),
        )


def _padded(array: np.ndarray, multiple: int) -> np.ndarray:
    """`array` and at least one row of zeros, up to a multiple of this many rows."""
    padded = np.zeros(((len(array) // multiple + 1) * multiple, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded


def in_lanes(search: Callable[..., Any], history: CatchHistory, *arguments: Floats) -> list[Floats]:
    """`search(data, *arguments)`, compiled, on `LANES` replicates at a time. Repeats fill the last call."""
    parts = []
    for first in range(0, history.replicates, LANES):
        lanes = np.minimum(np.arange(first, first + LANES), history.replicates - 1)
        given = (Data.of(history.select(lanes)), *(each[lanes] for each in arguments))
        parts.append([each.astype(float) for each in compiled(as_one_routine, search, *given)(*given)])
    return [np.concatenate(each, axis=-1)[..., : history.replicates] for each in zip(*parts, strict=True)]


def prior_penalty(rate: Any) -> Any:
    """(r − 0.03)² / (2·0.001²)."""
    return (rate - PRIOR_RATE) ** 2 / (2 * PRIOR_SD**2)


def _crowding(depletion: Array) -> Array:
    """x^z, or next to nothing for x ≤ 0: a lost stock then runs on smoothly, showing how far off it is."""
    return jnp.exp(EXPONENT * jnp.log(jnp.maximum(depletion, _TINY)))


def _step(depletion: Array, rate: Array, catch_share: Array) -> Array:
    """The model in terms of x = N/K: x(t+1) = x + r·x·(1 − x^z) − C/K. Once x ≤ 0 it stays so."""
    return depletion + rate * depletion * (1 - _crowding(depletion)) - catch_share


def _through_history(data: Data, start: Any, year: Callable, score: Callable) -> tuple[Any, Any]:
    """Step `year(state, catch)` from 1930 to T. Returns the weighted sum of `score(state, ln I)`, and the state."""

    def survey(index: Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
        first, last = data.stops[index], data.stops[index + 1]
        state = lax.fori_loop(first, last, lambda at, state: year(state, data.catches[at]), carried[1])
        scores = score(state, data.log_estimates[index])
        return jax.tree.map(lambda total, each: total + data.weights[index] * each, carried[0], scores), state

    # The stretch from the last survey to T ends in a row of padding, which has no weight.
    return lax.fori_loop(0, data.surveys + 1, survey, (jax.tree.map(jnp.zeros_like, start), start))


def objective(data: Data, rate: Array, capacity: Array) -> tuple[Array, Array]:
    """The penalised, discounted sum of squares, and N(T). The first has meaning only where N(T) > 0."""
    misfit, depletion = _through_history(
        data,
        jnp.full_like(capacity, START_DEPLETION),
        lambda depletion, catch: _step(depletion, rate, catch / capacity),
        lambda depletion, log_estimate: (log_estimate - jnp.log(capacity * jnp.maximum(depletion, _TINY))) ** 2,
    )
    return misfit + prior_penalty(rate), capacity * depletion


class Expansion(NamedTuple):
    """A function of (r, K) at one point, with its first and second derivatives [lane]."""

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
    """The results of `objective` with their derivatives, written out because that runs several times faster."""
    inverse = 1 / capacity

    def year(x: Expansion, catch: Array) -> Expansion:
        crowding, share = _crowding(x.value), catch * inverse
        growth, slope = x.value * (1 - crowding), 1 - (EXPONENT + 1) * crowding
        bend = -EXPONENT * (EXPONENT + 1) * crowding / jnp.maximum(x.value, _TINY)
        at_fixed_parameters = x.through(x.value + rate * growth - share, 1 + rate * slope, rate * bend)
        direct = (jnp.zeros(()), growth, share * inverse, 2 * slope * x.r, slope * x.k, -2 * share * inverse**2)
        return Expansion(*(one + other for one, other in zip(at_fixed_parameters, direct, strict=True)))

    def abundance(x: Expansion) -> Expansion:
        n = Expansion(*(capacity * each for each in x))
        return n._replace(k=n.k + x.value, rk=n.rk + x.r, kk=n.kk + 2 * x.k)

    def score(x: Expansion, log_estimate: Array) -> Expansion:
        n = abundance(x)
        positive = jnp.maximum(n.value, _TINY)
        residual = log_estimate - jnp.log(positive)
        return n.through(residual**2, -2 * residual / positive, 2 * (1 + residual) / positive**2)

    start = Expansion(jnp.full_like(rate, START_DEPLETION), *[jnp.zeros_like(rate)] * 5)
    fit, state = _through_history(data, start, year, score)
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

"""Component D (Dereksdóttir and Magnússon): from the filters' state to a limit. Arrays are [filter, replicate]."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from graywhale_spatial.backend.elementwise import by_column
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, CatchHistory, Floats
from graywhale_spatial.management.strike_limit.kalman_filters import (
    CAPACITY,
    GROWTH_RATE,
    SURVIVAL,
    YIELD_SCALE,
    Filters,
    crowding_at,
)
from graywhale_spatial.management.strike_limit.percentile import weighted_percentile

PERCENTILE = 0.8
PROTECTION_LEVEL = 2000.0
LARGEST_CHANGE = 0.2

_OF_FILTERS = (CAPACITY, GROWTH_RATE, YIELD_SCALE)
_MARGIN = 1.001  # in proofs: covers rounding, and a dip of 0.002% in h at 0.6K


def kalman_limit(filters: Filters, history: CatchHistory, need: Floats) -> Floats:
    """D [replicate]: Q if U > Q, or else U held within 20% of the last five years' catch."""
    weights, last_catch = filters.weights, history.catches[-1]
    total = np.full(len(need), np.inf)
    if (unsure := ~surely_exceeds(filters.abundance, weights, last_catch, need)).any():
        total[unsure] = forecast_total(filters.abundance[:, unsure], weights[:, unsure], last_catch[unsure])
    recent = sum(history.catches[-BLOCK_YEARS:])
    return np.where(total > need, need, np.clip(total, (1 - LARGEST_CHANGE) * recent, (1 + LARGEST_CHANGE) * recent))


def forecast_total(abundance: Floats, weights: Floats, last_catch: Floats) -> Floats:
    """U [replicate]: the sum of five years' catches, each the weighted percentile of the filters' catch rules."""
    return by_column(_forecast_total, None, np.vstack([abundance, weights, last_catch]))


def _forecast_total(_static: None, table: Array) -> Array:
    abundance, weights, (catch,) = jnp.split(table, [len(CAPACITY), 2 * len(CAPACITY)])

    def a_year_on(given: tuple[Array, ...]) -> tuple[Array, ...]:
        abundance, growth, *own = given
        abundance = abundance + SURVIVAL * (growth - catch)
        abundance = jnp.where(abundance < 1, 0.0, abundance)
        return abundance, *production_and_catch(abundance, *own)

    total = jnp.zeros_like(catch)
    growth = lax.map(lambda given: production_and_catch(*given)[0], (abundance, *_OF_FILTERS))
    for _ in range(BLOCK_YEARS):
        abundance, growth, by_filter = lax.map(a_year_on, (abundance, growth, *_OF_FILTERS))
        catch = weighted_percentile(by_filter, weights, PERCENTILE, guess=catch)
        total += catch
    return total


def production_and_catch(abundance: Array, capacity: Array, growth_rate: Array, yield_scale: Array) -> list[Array]:
    """g(N), and the catch rule h(N). That is a share of the production, and a flat 0.54m above 0.6K.

    The share runs in straight lines through (2000, 0), (0.3K, 0.7), (0.54K, 0.8) and (0.6K, 0.9).
    """
    growth = growth_rate * abundance * (1 - crowding_at(abundance, capacity))
    depletion = abundance * (1 / capacity)
    ramp = 0.7 * (abundance - PROTECTION_LEVEL) / (0.3 * capacity - PROTECTION_LEVEL)
    lines: list[tuple[Array, Array | float]] = [
        (abundance > 0.6 * capacity, 0.54 * yield_scale),
        (abundance <= PROTECTION_LEVEL, 0.0),
        (depletion < 0.3, growth * ramp),
        (depletion < 0.54, growth * (0.7 + (depletion - 0.3) * (0.1 / 0.24))),
    ]
    catch = growth * (0.8 + (depletion - 0.54) * (1 / 0.6))
    for applies, value in reversed(lines):
        catch = jnp.where(applies, value, catch)
    return [growth, catch]


def surely_exceeds(abundance: Floats, weights: Floats, last_catch: Floats, need: Floats) -> NDArray[np.bool_]:
    """Where U > Q can be proved without the forecast [replicate].

    Suppose U ≤ Q. The forecast then removes at most s·(C(T−1) + Q), so a filter that starts below 1.5K (too low to
    overshoot K on the way down) stays above min(N, K) less that. Count the filters whose h exceeds Q/5 everywhere
    above that floor. If they weigh more than 0.2 even without the heaviest, the percentile lies between two values
    above Q/5 in every year, and U > Q after all.
    """
    least = _abundance_allowing(need.max() / BLOCK_YEARS) + SURVIVAL * (last_catch + need).max()
    most = np.where(least < CAPACITY, 1.5 * CAPACITY, 0.0)
    is_counted = (abundance > least[:, None]) & (abundance < most[:, None])
    return np.einsum("ij,ij->j", weights, is_counted) - weights.max(axis=0) > _MARGIN * (1 - PERCENTILE)


def _abundance_allowing(catch: float) -> Floats:
    """An N [filter] above which h(N) exceeds `catch`, or infinity."""
    depletions, relative_catches = _relative_rule()
    step = np.searchsorted(relative_catches, _MARGIN * catch / YIELD_SCALE)
    return np.maximum(np.append(depletions, np.inf)[step] * CAPACITY, PROTECTION_LEVEL)


@functools.cache
def _relative_rule() -> tuple[Floats, Floats]:
    """N/K from 0.3 to 0.6, and h/m there, which rises and is the same for every filter once N > 2000."""
    depletions = np.linspace(0.3, 0.6, 61)
    return depletions, by_column(_relative_catch, None, depletions[None])


def _relative_catch(_static: None, depletion: Array) -> Array:
    capacity, growth_rate, yield_scale = (each[-1] for each in _OF_FILTERS)
    return production_and_catch(depletion[0] * capacity, capacity, growth_rate, yield_scale)[1] / yield_scale

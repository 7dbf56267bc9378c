"""Component D (Dereksdóttir and Magnússon): from the filters' state to a limit. Arrays are [replicate, filter]."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from graywhale_spatial.backend.elementwise import elementwise
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, CatchHistory, Floats
from graywhale_spatial.management.strike_limit.kalman_filters import (
    CAPACITY,
    GROWTH_RATE,
    SURVIVAL,
    YIELD_SCALE,
    Filters,
    production,
)

PERCENTILE = 0.8
PROTECTION_LEVEL = 2000.0
LARGEST_CHANGE = 0.2

_POSITIONS = np.arange(len(CAPACITY))
_POSITION_BITS = 2**11 - 1
_MARGIN = 1.001  # in proofs: covers rounding, and a dip of 0.002% in h at 0.6K
_RUN = 36  # divides the number of filters


def kalman_limit(filters: Filters, history: CatchHistory, need: Floats) -> Floats:
    """D [replicate]: Q if U > Q, or else U held within 20% of the last five years' catch."""
    weights, last_catch = filters.weights, history.catches[-1]
    total = np.full(len(need), np.inf)
    if (unsure := ~surely_exceeds(filters.abundance, weights, last_catch, need)).any():
        total[unsure] = forecast_total(filters.abundance[unsure], weights[unsure], last_catch[unsure])
    recent = sum(history.catches[-BLOCK_YEARS:])
    return np.where(total > need, need, np.clip(total, (1 - LARGEST_CHANGE) * recent, (1 + LARGEST_CHANGE) * recent))


def forecast_total(abundance: Floats, weights: Floats, last_catch: Floats) -> Floats:
    """U [replicate]: the sum of five years' catches, each the weighted percentile of the filters' catch rules."""
    catch, total = last_catch, np.zeros(len(last_catch))
    growth, _ = production_and_catch(abundance)
    for _ in range(BLOCK_YEARS):
        abundance = abundance + SURVIVAL * (growth - catch[:, None])
        abundance[abundance < 1] = 0.0
        growth, by_filter = production_and_catch(abundance)
        catch = weighted_percentile(by_filter, weights)
        total += catch
    return total


def production_and_catch(abundance: Floats) -> Floats:
    """g(N), and the catch rule h(N)."""
    return elementwise(_production_and_catch, abundance, CAPACITY, GROWTH_RATE, YIELD_SCALE)


def _production_and_catch(abundance: Array, capacity: Array, growth_rate: Array, yield_scale: Array) -> list[Array]:
    """h(N) is a share of the production, and a flat 0.54m above 0.6K.

    The share runs in straight lines through (2000, 0), (0.3K, 0.7), (0.54K, 0.8) and (0.6K, 0.9).
    """
    growth = production(abundance, capacity, growth_rate)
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


def weighted_percentile(values: Floats, weights: Floats) -> Floats:
    """The 80th percentile [replicate], interpolated between the entries on either side of that cumulative weight.

    A running sum is slow, so it is taken first over runs of entries and then within the run that passes 0.8.
    """
    rows = np.arange(len(values))
    order = _ascending(values)
    order += len(_POSITIONS) * rows[:, None]
    runs = weights.take(order).reshape(len(rows), -1, _RUN)
    run, remaining = _first_beyond(runs.sum(axis=2), np.full(len(rows), PERCENTILE))
    entry, remaining = _first_beyond(runs[rows, run], remaining)
    position = run * _RUN + entry
    above, below = values.take(order[rows, position]), values.take(order[rows, np.maximum(position - 1, 0)])
    return below + (above - below) * np.minimum(remaining / runs[rows, run, entry], 1.0)


def _ascending(values: Floats) -> NDArray[np.int64]:
    """The order of non-negative values, equal ones by position: a stable argsort at a twentieth of the cost.

    Such floats sort as their bits do. The position replaces the last 11 bits, so values that agree to 12 digits,
    and differ only by the rounding of the years before, count as equal.
    """
    keys = values.view(np.int64) & ~_POSITION_BITS
    keys |= _POSITIONS
    keys.sort(axis=1)
    keys &= _POSITION_BITS
    return keys


def _first_beyond(weights: Floats, level: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The first entry of each row whose cumulative weight exceeds `level`, and `level` less the weight before it."""
    cumulative = weights.cumsum(axis=1)
    entry = (cumulative[:, :-1] <= level[:, None]).sum(axis=1)
    return entry, level - np.where(entry > 0, cumulative[np.arange(len(entry)), entry - 1], 0.0)


def surely_exceeds(abundance: Floats, weights: Floats, last_catch: Floats, need: Floats) -> NDArray[np.bool_]:
    """Where U > Q can be proved without the forecast [replicate].

    Suppose U ≤ Q. The forecast then removes at most s·(C(T−1) + Q), so a filter that starts below 1.5K (too low to
    overshoot K on the way down) stays above min(N, K) less that. Count the filters whose h exceeds Q/5 everywhere
    above that floor. If they weigh more than 0.2 even without the heaviest, the percentile lies between two values
    above Q/5 in every year, and U > Q after all.
    """
    least = _abundance_allowing(need.max() / BLOCK_YEARS) + SURVIVAL * (last_catch + need).max()
    is_counted = (abundance > least) & (abundance < np.where(least < CAPACITY, 1.5 * CAPACITY, 0.0))
    return np.einsum("ij,ij->i", weights, is_counted) - weights.max(axis=1) > _MARGIN * (1 - PERCENTILE)


def _abundance_allowing(catch: float) -> Floats:
    """An N [filter] above which h(N) exceeds `catch`, or infinity."""
    depletions, relative_catches = _relative_rule()
    step = np.searchsorted(relative_catches, _MARGIN * catch / YIELD_SCALE)
    return np.maximum(np.append(depletions, np.inf)[step] * CAPACITY, PROTECTION_LEVEL)


@functools.cache
def _relative_rule() -> tuple[Floats, Floats]:
    """N/K from 0.3 to 0.6, and h/m there, which rises and is the same for every filter once N > 2000."""
    depletions = np.linspace(0.3, 0.6, 61)
    abundance = depletions[:, None] * CAPACITY
    return depletions, production_and_catch(abundance)[1, :, -1] / YIELD_SCALE[-1]

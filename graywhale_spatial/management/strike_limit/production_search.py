"""Compiled searches over component J's objective: a scan along K, and a descent to the nearest minimum.

N(T) rises with both r and K, so for each r the pairs that keep the stock alive are those with K above an edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graywhale_spatial.management.strike_limit.production_model import (
    LARGEST_CAPACITY,
    Data,
    Expansion,
    Misfit,
    expansions,
    misfit_at,
    sustainable_total,
)

SMALLEST_RATE = 1e-9
LARGEST_RATE = 0.4  # below 1/z, past which the model overshoots K and more whales now can mean fewer later
EDGE_ABUNDANCE = 2e-3  # the N(T) that stands for "just above zero"

_ABUNDANCE_TOLERANCE = 5e-4
_RELATIVE_TOLERANCE = 1e-5
_RATE_TOLERANCE = 2e-9
_RESOLUTION = 1e-15  # of a float, relative to its size
_MOST_STEPS = 200
_SCAN = np.geomspace(2e-6, 1, 32)  # shares of the way from the edge to the bound
_EDGE_TOLERANCE = 0.1
_HOPELESS = (2.0, 10.0)  # times the least objective, and beyond that: more than a nearby r could make up


def scan(data: Data, rate: Array) -> tuple[Array, Array]:
    """K and the objective [point, replicate] at points crowded towards the edge; infinity where the stock is lost.

    They are visited from the top. Those below a K whose shortfall is hopeless are left out, and are infinite too.
    """
    edge = _edge(data, rate)
    capacities = edge + (LARGEST_CAPACITY - edge) * _SCAN[:, None]

    def visit(carried: tuple[Array, Array], capacity: Array) -> tuple[tuple[Array, Array], Array]:
        least, is_done = carried
        skipped = Misfit(*[jnp.full_like(rate, jnp.inf)] * 2)
        found = lax.cond(is_done.all(), lambda _: skipped, lambda each: misfit_at(data, rate, each), capacity)
        value = jnp.where(is_done, jnp.inf, found.objective)
        return (jnp.minimum(least, value), jnp.isinf(value) | _is_hopeless(found, least)), value

    start = (jnp.full_like(rate, jnp.inf), jnp.zeros_like(rate, bool))
    return capacities, lax.scan(visit, start, capacities, reverse=True)[1]


def _is_hopeless(found: Misfit, least: Array) -> Array:
    return found.shortfall > _HOPELESS[0] * least + _HOPELESS[1]


def _edge(data: Data, rate: Array) -> Array:
    """By bisection, the least K that keeps the stock alive, or a greater one that is already hopeless."""

    def is_open(state: tuple[Array, Array, Array]) -> Array:
        return state[1] - state[0] > _EDGE_TOLERANCE

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, least = state
        middle = (low + high) / 2
        found = misfit_at(data, rate, middle)
        is_lost = jnp.isinf(found.objective)
        low = jnp.where(is_open(state) & (is_lost | _is_hopeless(found, least)), middle, low)
        high = jnp.where(is_open(state) & ~is_lost, middle, high)
        return low, high, jnp.minimum(least, found.objective)

    start = (jnp.zeros_like(rate), jnp.full_like(rate, LARGEST_CAPACITY), jnp.full_like(rate, jnp.inf))
    return lax.while_loop(lambda state: is_open(state).any(), halve, start)[1]


class _Point(NamedTuple):
    rate: Array
    capacity: Array
    objective: Expansion
    abundance: Expansion  # N(T)


def _settle(
    visit: Callable[[Array, _Point], tuple[_Point, Array, Array]],
    start: Array,
    point: _Point,
    bounds: tuple[float, float],
) -> tuple[_Point, Array]:
    """Follow proposed steps in one variable until they vanish; return the last point and whether they did.

    `visit(x, last point)` gives the point at x, a step, and the size of step that counts as none. Each step's sign
    narrows a bracket, which is halved if a step would leave it, and every other time if the steps are slow.
    A point that loses the stock never replaces one that keeps it. A replicate that is done is left alone, so that its
    result does not depend on the others.
    """

    def advance(state: tuple) -> tuple:
        count, done, x, low, high, last = state
        point, step, tolerance = visit(x, last)
        low, high = jnp.where(step > 0, x, low), jnp.where(step > 0, high, x)
        proposal = jnp.clip(x + step, *bounds)
        settled = done | (jnp.abs(proposal - x) <= tolerance) | (high - low <= tolerance / 4)
        slow = (count > 20) & (count % 2 == 0) & jnp.isfinite(high - low)
        proposal = jnp.where((low < proposal) & (proposal < high) & ~slow, proposal, (low + high) / 2)
        keep = done | ((count > 0) & _lost(point) & ~_lost(last))
        point = jax.tree.map(lambda old, new: jnp.where(keep, old, new), last, point)
        return count + 1, settled, jnp.where(settled, x, proposal), low, high, point

    far = jnp.full_like(start, jnp.inf)
    state = (0, jnp.zeros_like(start, bool), start, -far, far, point)
    state = lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & ~state[1].all(), advance, state)
    return state[-1], state[1]


def _newton(gradient: Array, curvature: Array, reach: Array) -> Array:
    """A step downhill, no longer than `reach`."""
    return -gradient / jnp.maximum(curvature, jnp.abs(gradient) / reach + 1e-300)


def _capacity_steps(point: _Point) -> tuple[Array, Array]:
    """At fixed r, the step in K towards the minimum and the step to the edge."""
    abundance = point.abundance
    downhill = _newton(point.objective.k, point.objective.kk, (0.3 * jnp.abs(abundance.value) + 20) / abundance.k)
    return downhill, (EDGE_ABUNDANCE - abundance.value) / abundance.k


def _capacity_step(point: _Point) -> tuple[Array, Array]:
    """The step in K that stops at the edge and the bound, and the size of step that counts as none."""
    downhill, to_edge = _capacity_steps(point)
    step = jnp.where(_lost(point), to_edge, jnp.maximum(downhill, to_edge))
    # With a fraction of a whale left the valley is very narrow, and only its very floor shows how it bends.
    relative = jnp.minimum(_RELATIVE_TOLERANCE * point.abundance.value, _ABUNDANCE_TOLERANCE)
    tolerance = _in_capacity(point, jnp.where(_lost(point) | (downhill < to_edge), _ABUNDANCE_TOLERANCE, relative))
    return jnp.minimum(step, LARGEST_CAPACITY - point.capacity + tolerance / 2), tolerance


def _in_capacity(point: _Point, abundance: Array | float) -> Array:
    """The change of K that moves N(T) by so much, or the least that a float can show."""
    return jnp.maximum(abundance / point.abundance.k, _RESOLUTION * point.capacity)


def _valley(point: _Point) -> tuple[Array, Array]:
    """dK/dr along the best K for each r, be it on the edge, on the bound or between; and the step in r.

    If even the largest K loses the stock, the step is to the corner where the edge meets the bound.
    """
    fit, abundance = point.objective, point.abundance
    downhill, to_edge = _capacity_steps(point)
    on_bound = point.capacity >= LARGEST_CAPACITY
    on_edge = (downhill < to_edge) & (abundance.value < 2 * EDGE_ABUNDANCE)
    slope = jnp.where((fit.kk <= 0) | (on_bound & (fit.k <= 0)), 0, -fit.rk / fit.kk)
    slope = jnp.where(_lost(point), 0, jnp.where(on_edge, -abundance.r / abundance.k, slope))
    curvature = fit.curvature(slope) - jnp.where(on_edge, fit.k * abundance.curvature(slope) / abundance.k, 0)
    reach = 0.1 * point.rate + 0.001
    step = _newton(fit.r + fit.k * slope, curvature, reach)
    to_corner = _newton(abundance.value - EDGE_ABUNDANCE, abundance.r, reach)
    return slope, jnp.where(_lost(point), to_corner, jnp.where(on_bound, jnp.maximum(step, to_corner), step))


def _lost(point: _Point) -> Array:
    return ~(point.abundance.value > EDGE_ABUNDANCE / 2)


def descend(data: Data, rate: Array, capacity: Array, need: Array) -> tuple[Array, ...]:
    """The objective, r, K, N(T) and 5c* [replicate] at the minimum nearest a start, and whether the search converged.

    Newton's method in r runs over Newton's method in K, which follows the narrow, curved valley beside the edge.
    """

    def visit_rate(rate: Array, last: _Point) -> tuple[_Point, Array, Array]:
        def visit_capacity(capacity: Array, _: _Point) -> tuple[_Point, Array, Array]:
            point = _Point(rate, capacity, *expansions(data, rate, capacity))
            return point, *_capacity_step(point)

        bounds = (EDGE_ABUNDANCE, LARGEST_CAPACITY)
        guess = jnp.clip(last.capacity + _valley(last)[0] * (rate - last.rate), *bounds)
        point, _ = _settle(visit_capacity, guess, last, bounds)
        on_bound = point.capacity >= LARGEST_CAPACITY  # there r alone sets N(T)
        tolerance = jnp.where(on_bound, _ABUNDANCE_TOLERANCE / jnp.abs(point.abundance.r), jnp.inf)
        return point, _valley(point)[1], jnp.minimum(tolerance, _RATE_TOLERANCE)

    blank = Expansion(*[jnp.zeros_like(rate)] * len(Expansion._fields))
    point, settled = _settle(visit_rate, rate, _Point(rate, capacity, blank, blank), (SMALLEST_RATE, LARGEST_RATE))
    abundance = point.abundance.value
    rounding = _RESOLUTION * point.capacity * point.abundance.k  # of N(T), from that of K
    settled &= jnp.abs(_capacity_step(point)[0]) < 100 * _in_capacity(point, _ABUNDANCE_TOLERANCE)
    settled &= rounding < EDGE_ABUNDANCE
    found = abundance > 0
    total = sustainable_total(point.rate, point.capacity, jnp.where(found, abundance, 1), jnp.where(found, need, 0))
    return jnp.where(found, point.objective.value, jnp.inf), point.rate, point.capacity, abundance, total, settled

"""The backwards form: the first year's depletion, or K, is solved to hit an abundance in a reference year.

Groups that are solved backwards are not tied to each other (validation sees to that), so each has its own equation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import reference_points, roots, start
from graywhale_spatial.dynamics.arrays import Inputs, log, power, ratio, stored
from graywhale_spatial.dynamics.biology import Biology
from graywhale_spatial.dynamics.population import Drivers, population_of
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.year import run_years

_LOWEST_DEPLETION = 1e-5
_LANDED = 1e-7
_CATCH_WEIGHT = 1.3
_NARROWEST_ROOT = 1e-9


class Solution(NamedTuple):
    """Each is [group, draw]. `missed` is above zero where the target was not hit."""

    capacity: Array
    depletion: Array
    missed: Array


class Backwards:
    def __init__(
        self, structure: Structure, inputs: Inputs, biology: Biology, drivers: Drivers, tolerance: float
    ) -> None:
        self._tolerance = tolerance
        self._structure, self._inputs, self._biology = structure, inputs, biology
        self._years = np.array([form.reference_year for form in structure.groups])
        self._drivers = drivers.until(int(self._years.max()) + 1)
        self._by_depletion = structure.where(lambda form: form.start == "solve_depletion")[:, None]
        self._by_capacity = structure.where(lambda form: form.start == "solve_capacity")[:, None]
        self._capacity, self._depletion = inputs["capacity"], start.declared_depletion(structure, inputs)

    def solve(self) -> Solution:
        capacity, depletion, missed = self._capacity, self._depletion, jnp.full(self._capacity.shape, -1.0)
        if self._by_depletion.any():
            root, miss = roots.implicit(self._depletion_miss, 0 * capacity, lambda miss, _: self._search(miss))
            failed = jnp.abs(miss) > jnp.where(root < 0, max(self._tolerance, _LANDED), _LANDED)
            depletion = jnp.where(
                self._by_depletion, jnp.exp(jnp.where(failed, jax.lax.stop_gradient(root), root)), depletion
            )
            missed = jnp.where(failed, jnp.abs(miss), missed)
        if self._by_capacity.any():
            root, count = roots.implicit(self._capacity_miss, 0 * capacity, lambda miss, _: self._scan(miss, 1))
            capacity = jnp.where(self._by_capacity, jnp.exp(root), capacity)
            missed = jnp.where(self._by_capacity & (count == 0), 1.0, missed)
        return Solution(capacity, depletion, missed)

    def count_capacities(self) -> Array:
        """How many capacities the scan finds that hit the target [group, draw]."""
        return self._scan(self._capacity_miss, np.inf)[1]

    def _miss(self, capacity: Array, depletion: Array, solved: np.ndarray) -> Array:
        """Abundance in the reference year over the target, less 1. A group that has died out has none."""
        structure, inputs = self._structure, self._inputs
        population = population_of(structure, inputs, self._biology, capacity)
        state, _ = start.first_state(structure, inputs, self._biology, capacity, depletion)
        _, abundance = run_years(structure, population, state, self._drivers, lambda year: year.abundance)
        return jnp.where(solved, abundance[self._years, np.arange(len(self._years))] / inputs["start"] - 1, 0.0)

    def _depletion_miss(self, log_depletion: Array) -> Array:
        depletion = jnp.where(self._by_depletion, jnp.exp(log_depletion), self._depletion)
        return self._miss(self._capacity, depletion, self._by_depletion)

    def _capacity_miss(self, log_capacity: Array) -> Array:
        capacity = jnp.where(self._by_capacity, jnp.exp(log_capacity), self._capacity)
        return self._miss(capacity, self._depletion, self._by_capacity)

    def _search(self, miss: roots.Equation) -> tuple[Array, Array]:
        guess, slope = self._rough_start()
        return roots.search(miss, guess, np.log(_LOWEST_DEPLETION), 0.0, slope=slope, tolerance=self._tolerance)

    def _rough_start(self) -> tuple[Array, Array]:
        """A guess at ln(depletion) and at the slope of the miss there, which halves the number of runs.

        Under Pella-Tomlinson growth D/(1 − D^z)^(1/z) rises by λ a year. The guess takes that back from the target,
        and adds the catches, discounted by λ and weighted up because a hunt takes breeding animals first.
        """
        target, z = jnp.minimum(self._depletion, 0.999), self._biology.compensation
        population = population_of(self._structure, self._inputs, self._biology, self._capacity)
        growth = log(reference_points.lambda_max(self._structure, population))
        room = 1 - power(target, z)
        shrink = jnp.exp(-growth * self._years[:, None])
        spread = room + power(target * shrink, z)
        unhunted = guess = target * shrink * power(spread, -1 / z)
        if self._drivers.catch is not None:
            present = self._inputs["fleet_exposure"] * self._capacity
            share = ratio(self._inputs["fleet_exposure"], present.sum(1, keepdims=True))
            years = np.arange(1, len(self._drivers.catch) + 1)[:, None, None]
            taken = (self._drivers.catch.sum(2)[:, :, None] * share).sum(1) * (years <= self._years[:, None])
            guess += _CATCH_WEIGHT * (taken * stored(jnp.exp(-growth * years))).sum(0)
        slope = jnp.clip(spread * ratio(guess, unhunted), 1e-3, 1e3)
        return log(jnp.clip(guess, _LOWEST_DEPLETION, 1.0)), slope

    def _scan(self, miss: roots.Equation, wanted: float) -> tuple[Array, Array]:
        """Scan ln K upward and refine each change of sign in turn, until `wanted` of them land on the target.

        Returns the lowest root (or the top of the range) and the number found. A change of sign may also be the
        jump at the edge of extinction, which does not land.
        """
        low, high, within = jnp.moveaxis(jax.lax.stop_gradient(self._inputs["capacity_search"]), 1, 0)
        tolerance = within / jax.lax.stop_gradient(self._inputs["start"])
        steps = np.array([[max(form.search_steps, 1)] for form in self._structure.groups])
        shares = np.minimum(np.arange(steps.max() + 1)[:, None, None] / steps, 1.0)
        grid = jnp.log(low) + shares * jnp.log(high / low) + 0 * tolerance
        misses = jax.lax.map(miss, grid)
        changes = (misses[:-1] < 0) != (misses[1:] < 0)

        def refine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            left, root, count = carry
            active, at = left.any(0), left.argmax(0)[None]
            (x0, x1), (y0, y1) = ([jnp.take_along_axis(each, at + i, 0)[0] for i in (0, 1)] for each in (grid, misses))
            sign, slope = jnp.where(y0 < 0, 1.0, -1.0) * active, jnp.abs(y1 - y0) / (x1 - x0)
            guess = jnp.where(active, x0 + jnp.abs(y0) / slope, x0)
            x, y = roots.search(
                lambda x: sign * miss(x),
                guess,
                x0,
                x1,
                slope=slope,
                tolerance=self._tolerance,
                width=_NARROWEST_ROOT,
                bracketed=True,
            )
            landed = active & (jnp.abs(y) <= tolerance)
            root, count = jnp.where(landed & (count == 0), x, root), count + landed
            return left & (jnp.arange(len(left))[:, None, None] > at) & (count < wanted), root, count

        return jax.lax.while_loop(lambda carry: carry[0].any(), refine, (changes, grid[-1], 0 * tolerance))[1:]

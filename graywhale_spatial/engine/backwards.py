"""The backwards form: the first year's depletion, or K, is solved to hit an abundance in a reference year.

A group that nothing ties to another such group has an equation of its own. The rest are solved as one system.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import reference_points, start
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.engine.state import Drivers, constants_of
from graywhale_spatial.engine.steady import SteadyStates
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Year, run_years
from graywhale_spatial.numerics import roots, systems
from graywhale_spatial.numerics.arrays import power, ratio, stored

_LOWEST_DEPLETION = 1e-5
_LANDED = 1e-7
_DEPLETION_LANDED = 1e-4
_CATCH_WEIGHT = 1.3
_DEPLETIONS = {"1+": ("abundance", "carrying_capacity"), "mature_females": ("mature_females", "mature_female_capacity")}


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
        self._years = np.array([each.reference_year for each in structure.groups])
        self._drivers = drivers.until(int(self._years.max()) + 1)
        self._targets = np.array([[each.target] for each in structure.groups])
        self._together = structure.where("solved_together")
        self._by_depletion, self._by_capacity = (
            (np.array([each.start == way for each in structure.groups]) & ~self._together)[:, None]
            for way in ("solve_depletion", "solve_capacity")
        )
        self._capacity = start.declared_capacity(structure, inputs, biology)
        self._declared = SteadyStates(structure, constants_of(structure, inputs, biology, self._capacity))
        self._depletion = inputs["start"] / self._declared.capacity

    def steady_states(self, capacity: Array) -> SteadyStates:
        """Under these capacities, which are the declared ones unless some are solved for."""
        if not self._structure.any("search_steps"):
            return self._declared
        return SteadyStates(self._structure, self._declared.constants._replace(capacity=capacity))

    def solve(self) -> Solution:
        capacity, depletion, missed = self._capacity, self._depletion, jnp.full(self._capacity.shape, -1.0)
        if self._by_depletion.any():
            root, residual = roots.implicit(
                self._depletion_residual, 0 * capacity, lambda residual, _: self._search(residual)
            )
            failed = jnp.abs(residual) > jnp.where(root < 0, max(self._tolerance, _LANDED), _LANDED)
            depletion = jnp.where(
                self._by_depletion, jnp.exp(jnp.where(failed, jax.lax.stop_gradient(root), root)), depletion
            )
            missed = jnp.where(failed, jnp.abs(residual), missed)
        if self._by_capacity.any():
            root, count = roots.implicit(
                self._capacity_residual, 0 * capacity, lambda residual, _: self._scan(residual, 1)
            )
            capacity = jnp.where(self._by_capacity, jnp.exp(root), capacity)
            missed = jnp.where(self._by_capacity & (count <= 0), 1.0, missed)
        alone = Solution(capacity, depletion, missed)
        return self._solve_together(alone) if self._together.any() else alone

    def count_capacities(self, solution: Solution) -> Array:
        """How many capacities the scan finds that hit the target [group, draw]. Solving together finds one at most."""
        found = self._scan(self._capacity_residual, np.inf)[1] if self._by_capacity.any() else 0.0
        together = self._together & self._structure.where("search_steps")
        return jnp.where(together[:, None], solution.missed <= 0, self._by_capacity * found)

    def _solve_together(self, alone: Solution) -> Solution:
        """The unknowns are the depletions and capacities themselves: a shared catch ties their sum, not their logs'."""
        rows, target = np.flatnonzero(self._together), jax.lax.stop_gradient(self._inputs["start"])
        is_capacity, places = self._structure.where("search_steps")[:, None], np.maximum(self._together.cumsum() - 1, 0)

        def placed(unknowns: Array, chosen: np.ndarray, others: Array) -> Array:
            return jnp.where(self._together[:, None] & chosen, unknowns[places], others)

        def starts(unknowns: Array) -> tuple[Array, Array]:
            return placed(unknowns, is_capacity, alone.capacity), placed(unknowns, ~is_capacity, alone.depletion)

        settings = [
            jnp.ones_like(target) * each for each in (1.0, _LOWEST_DEPLETION, 1.0, max(self._tolerance, _LANDED))
        ]
        if not is_capacity[rows].all():
            settings[0] = jnp.exp(self._rough_start()[0])
        if is_capacity[rows].any():
            low, high, within = jnp.moveaxis(self._inputs["capacity_search"], 1, 0)
            searched = (self._rough_capacity(target), low, high, within / target)
            settings = [jnp.where(is_capacity, *pair) for pair in zip(searched, settings, strict=True)]
        guess, low, high, landed = (each[rows] for each in settings)
        root, residual = systems.solve(
            lambda unknowns: self._residual(*starts(unknowns), self._together[:, None])[rows],
            guess,
            low,
            high,
            tolerance=max(roots.TOLERANCE, self._tolerance / 100),
        )
        is_held = ~is_capacity[rows] & ((root <= low) | (root >= high))  # More effort would bring it no closer.
        failed = ~(jnp.abs(residual) <= jnp.where(is_held, _LANDED, landed))
        root = jnp.where(failed.any(0), jax.lax.stop_gradient(root), root)
        missed = placed(jnp.where(failed, jnp.abs(residual), -1.0), np.array(True), alone.missed)
        return Solution(*starts(root), missed)

    def _rough_capacity(self, target: Array) -> Array:
        """The reference abundance and a like share of all the catches, as if nothing had been replaced."""
        caught = sum(catch[: self._years.max()].sum(0) for _, catch in self._recorded_catches())
        return target * (1 + caught / target[np.flatnonzero(self._together)].sum(0))

    def _residual(self, capacity: Array, depletion: Array, solved: np.ndarray) -> Array:
        """Abundance or depletion in the reference year over the target, less 1. A group that has died out has none."""
        structure, inputs, steady = self._structure, self._inputs, self.steady_states(capacity)
        state, _ = start.first_state(steady, inputs, depletion)

        def measured(year: Year) -> Array:
            found = year.census.abundance
            for target, (number, full) in _DEPLETIONS.items():
                if (chosen := self._targets == target).any():
                    found = jnp.where(chosen, getattr(year.census, number) / steady.at_capacity(full), found)
            return found

        _, yearly = run_years(structure, steady.constants, state, self._drivers, measured)
        return jnp.where(solved, yearly[self._years, np.arange(len(self._years))] / inputs["start"] - 1, 0.0)

    def _depletion_residual(self, log_depletion: Array) -> Array:
        depletion = jnp.where(self._by_depletion, jnp.exp(log_depletion), self._depletion)
        return self._residual(self._capacity, depletion, self._by_depletion)

    def _capacity_residual(self, log_capacity: Array) -> Array:
        capacity = jnp.where(self._by_capacity, jnp.exp(log_capacity), self._capacity)
        return self._residual(capacity, self._depletion, self._by_capacity)

    def _search(self, residual: roots.Equation) -> tuple[Array, Array]:
        guess, slope = self._rough_start()
        return roots.search(residual, guess, np.log(_LOWEST_DEPLETION), 0.0, slope=slope, tolerance=self._tolerance)

    def _rough_start(self) -> tuple[Array, Array]:
        """A guess at ln(depletion) and at the slope of the residual there, which halves the number of runs.

        Under Pella-Tomlinson growth D/(1 − D^z)^(1/z) rises by λ a year. The guess takes that back from the target,
        and adds the catches, discounted by λ and weighted up because a hunt takes breeding animals first.
        """
        target, z = jnp.minimum(self._depletion, 0.999), self._biology.compensation
        growth = jnp.log(reference_points.growth_when_rare(self._declared))
        room = 1 - power(target, z)
        shrink = jnp.exp(-growth * self._years[:, None])
        denominator = room + power(target * shrink, z)
        unhunted = guess = target * shrink * power(denominator, -1 / z)
        years = np.arange(1, self._years.max() + 2)[:, None, None]
        discount = stored(jnp.exp(-growth * years)) * (years <= self._years[:, None])
        for area, catch in self._recorded_catches():
            taken = catch[: len(years), None] * self._share_of_catch(area)
            guess += _CATCH_WEIGHT * (taken * discount).sum(0)
        slope = jnp.clip(denominator * ratio(guess, unhunted), 1e-3, 1e3)
        return jnp.log(jnp.clip(guess, _LOWEST_DEPLETION, 1.0)), slope

    def _recorded_catches(self) -> Iterator[tuple[int, Array]]:
        """Each fleet's area, and its input `catches` [year, 1]. They serve only for first guesses."""
        for fleet in self._structure.fleets:
            yield fleet.removal_areas[0], self._inputs[f"{fleet.description.prefix}catches"].sum(1)

    def _share_of_catch(self, area: int) -> Array:
        """Each group's share of an area at capacity, for each unit of its own capacity [group, draw]."""
        structure, steady = self._structure, self._declared
        exposure = steady.constants.mixing.exposures(structure, area, 0)
        if exposure.shape[1:3] == (1, 1):
            present = exposure[:, 0, 0] * steady.capacity
        else:
            shares = (
                steady.at_capacity("carrying_capacity_by_band") / steady.at_capacity("carrying_capacity")[:, None, None]
            )
            present = (exposure * shares).sum((1, 2)) * steady.capacity
        return ratio(present / steady.capacity, present.sum(0))

    def _scan(self, residual: roots.Equation, wanted: float) -> tuple[Array, Array]:
        """Scan ln K upward. The edge of extinction is a jump, and no root.

        Whether a very steep root lands can depend on the tolerance, so this one is always the same.
        """
        low, high, within = jnp.moveaxis(jax.lax.stop_gradient(self._inputs["capacity_search"]), 1, 0)
        high = jnp.where(self._by_capacity, high, low)
        within = within / jax.lax.stop_gradient(self._inputs["start"])
        within = jnp.where(self._targets == "abundance", within, _DEPLETION_LANDED)
        steps = jnp.array([[max(each.search_steps, 1)] for each in self._structure.groups])
        return roots.scan(residual, jnp.log(low), jnp.log(high), steps, within, wanted=wanted, tolerance=_LANDED)

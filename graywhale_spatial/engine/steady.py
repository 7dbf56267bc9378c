"""Steady states of the model's own year, from which the first year and the reference points follow.

The year holds each group's regulation and every process that does not vary by year. It has no removals, no dispersal,
no lag and no inertia, and each group is crowded by its own numbers. A notional hunt takes the place of the removals.

For a given size and hunt, the year's survivals give a stable age structure, and with it the birth rate that is needed.
The group is steady where the year's own birth rate is just that. Where survival or a process's memory depends on the
age structure, they are iterated together.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import regulation
from graywhale_spatial.engine.calling import initial_state
from graywhale_spatial.engine.census import Census
from graywhale_spatial.engine.forms import dynamics_of
from graywhale_spatial.engine.forms.base import NotionalHunt, StableNumbers, StageEffects
from graywhale_spatial.engine.state import Constants, Drivers, State, at_capacity, or_unlimited
from graywhale_spatial.engine.structure import MULTIPLYING, Structure
from graywhale_spatial.engine.year import Year
from graywhale_spatial.numerics import calculus
from graywhale_spatial.numerics.arrays import TINY, ratio

RARE = 1e-9
"""The depletion at which a group stands for one that is vanishingly rare. Its regulation then sees no animals."""

_PASSES = 30
_CONVERGED = 1e-7
_WIDEST = 1e4  # The steady abundance is sought within this factor of the declared capacity.
_LEAST_SLOPE = 1e-10
_SURVIVAL_STAGES = {Stage.START, Stage.SURVIVAL, Stage.END}


class Balance(NamedTuple):
    """A group of some size under some hunt. Each array is [group, draw]."""

    numbers: StableNumbers
    fertility: Array  # what the year gives, against `numbers.needed`
    survival: Array  # natural, through the whole year [group, sex or 1, band, draw]
    present: Array  # the 1+ animals that live to meet the hunt
    memories: tuple[Any, ...]  # the processes' states
    converged: Array

    @property
    def shortfall(self) -> Array:
        """Above zero where the group would decline."""
        return self.numbers.needed / jnp.maximum(self.fertility, TINY) - 1


class Unhunted(NamedTuple):
    """The steady state without a hunt. Where there is none to return to, `capacity` is the declared one."""

    capacity: Array  # [group, draw]
    exists: Array


class _SteadyYear(Year):
    def _removals(self, effects: StageEffects) -> None:
        pass

    def _density(self, densities: regulation.Densities) -> Array:
        is_rare = self.census.abundance < 2 * RARE * self.constants.capacity
        return jnp.where(is_rare, 0.0, super()._density(densities))


class SteadyStates:
    """Those of each group, under one draw of the constants in each lane."""

    def __init__(self, structure: Structure, constants: Constants) -> None:
        self.structure, self.constants = structure, constants
        self.dynamics = dynamics_of(structure)
        self._initial = tuple(initial_state(each, *constants.capacity.shape) for each in structure.processes)
        is_smooth = all(each.is_differentiable for each in structure.processes if each.is_steady)
        self.calculus = calculus.EXACT if is_smooth else calculus.BY_DIFFERENCES
        self.of_abundance = np.zeros(len(structure.groups), bool)
        self._has_capacity = structure.where("has_capacity")[:, None]
        if not structure.balances_at_capacity:
            _ = self.unhunted  # Worked out now, and so not inside whichever loop first asks for it.

    @cached_property
    def _own_year(self) -> tuple[Structure, Constants]:
        """The model without what a steady state leaves out."""
        structure, constants = self.structure, self.constants
        processes = [
            replace(each, stages=tuple(stage for stage in each.stages if stage in MULTIPLYING and each.is_steady))
            for each in structure.processes
            if not each.varies
        ]
        arrays = [own for own, each in zip(constants.processes, structure.processes, strict=True) if not each.varies]
        groups = [replace(each, inertia=False, inherited_maturity=False) for each in structure.groups]
        alone = replace(structure, groups=tuple(groups), processes=tuple(processes), shared_regulation=False)
        return alone, constants._replace(processes=tuple(arrays), inertia=None, schedules=None)

    @cached_property
    def _moves_survival(self) -> bool:
        structure = self._own_year[0]
        by_process = any(structure.acting_at(stage) for stage in _SURVIVAL_STAGES)
        by_regulation = any(each.moves_mortality for each in structure.regulations)
        return by_process or by_regulation or not self.dynamics.survival_follows_removals

    @cached_property
    def _passes(self) -> int:
        """One is exact unless survival depends on the age structure that it gives, or a process has a memory."""
        structure = self._own_year[0]
        reads_classes = any(each.reads_classes for each in structure.processes if each.is_steady)
        reads_classes |= structure.any("mature_density") or bool(structure.acting_at(Stage.START))
        has_memory = any(each.has_memory for each in structure.processes)
        return _PASSES if has_memory or (self._moves_survival and reads_classes and structure.form.has_ages) else 1

    def balance(
        self, size: Array, hunt: NotionalHunt, of_mature: np.ndarray, remembers: Array | None = None
    ) -> Balance:
        """At a size in 1+ animals, or in mature females where `of_mature` [group] says so.

        Where `remembers` [group, draw] is false, the processes' states stay as they begin.
        """
        structure, constants = self._own_year
        dynamics = dynamics_of(structure)
        initial = tuple(initial_state(each, *size.shape) for each in structure.processes)

        def one_pass(survival: Array, memories: tuple[Any, ...]) -> Balance:
            numbers = dynamics.stable(constants, survival, hunt, size, of_mature)
            year = self._year(numbers, memories).run()
            survival = year.start_survival * dynamics.survival_after_removals(year) * year.end_survival
            present = (year.census.abundance_by_band * year.start_survival).sum((1, 2))
            if not structure.acting_at(Stage.START):
                present = numbers.abundance
            memories = self._towards_steady(numbers, memories)
            if remembers is not None:
                memories = jax.tree.map(partial(jnp.where, remembers[:, None, None]), memories, initial)
            if self._moves_survival or self.structure.traits:
                numbers = self.dynamics.stable(self.constants, survival, hunt, size, of_mature)
            return Balance(numbers, dynamics.fertility(year), survival, present, memories, jnp.ones(size.shape, bool))

        found = one_pass(constants.survival, initial)
        if self._passes == 1:
            return found._replace(memories=self._initial)

        def again(before: Balance, _: None) -> tuple[Balance, None]:
            after = one_pass(before.survival, before.memories)
            return after._replace(converged=_is_same(before, after)), None

        found = jax.lax.scan(again, found, None, self._passes)[0]
        return found._replace(memories=self._for_every_process(found.memories))

    def _year(self, numbers: StableNumbers, memories: tuple[Any, ...]) -> Year:
        structure, constants = self._own_year
        state = State(numbers.older, numbers.calves, jnp.zeros(0), None, None, memories)
        drivers = Drivers(constants.calendar[0], ({},) * len(memories))
        year = _SteadyYear(structure, constants, None, state, drivers)
        vars(year.census)["abundance"] = numbers.abundance  # Known already, and so not summed over ages again.
        return year

    def _towards_steady(self, numbers: StableNumbers, memories: tuple[Any, ...]) -> tuple[Any, ...]:
        """A Newton step for each part of each state, which is exact for a linear recursion however slow."""
        parts, tree = jax.tree.flatten(memories)

        def updated(*given: Array) -> list[Array]:
            year = self._year(numbers, jax.tree.unflatten(tree, given)).run(last=Stage.EXPOSURE)
            return jax.tree.leaves([each.state for each in year.processes.bound])

        stepped = []
        for index, part in enumerate(parts):
            change = [jnp.full_like(each, other == index) for other, each in enumerate(parts)]
            after, slopes = self.calculus.jvp(updated, parts, change)
            slope = jax.lax.stop_gradient(slopes[index])
            forgets = jnp.abs(slope) < 1 - 1e-9
            stepped.append(part + (after[index] - part) / jnp.where(forgets, 1 - slope, 1.0))
        return jax.tree.unflatten(tree, stepped)

    def _for_every_process(self, memories: tuple[Any, ...]) -> tuple[Any, ...]:
        steady = iter(memories)
        pairs = zip(self.structure.processes, self._initial, strict=True)
        return tuple(initial if each.varies else next(steady) for each, initial in pairs)

    def no_hunt(self) -> NotionalHunt:
        return NotionalHunt(jnp.zeros_like(self.constants.capacity), 0.0)

    @cached_property
    def capacity(self) -> Array:
        """The carrying capacity [group, draw]: the 1+ number at which an unhunted group settles."""
        return self.constants.capacity if self.structure.balances_at_capacity else self.unhunted.capacity

    @cached_property
    def unhunted(self) -> Unhunted:
        """The search starts at the declared capacity. A group returns to a state only if it declines above it."""
        declared = self.constants.capacity
        if not self._has_capacity.any():
            return Unhunted(declared, jnp.zeros(declared.shape, bool))

        @jax.jit  # Traced once for its several uses.
        def imbalance(relative: Array) -> Array:
            """From −1 to 1, so that it stays informative where births stop."""
            found = self.balance(relative * declared, self.no_hunt(), self.of_abundance)
            fertility = jnp.maximum(found.fertility, 0.0)
            own = (found.numbers.needed - fertility) / (found.numbers.needed + fertility)
            return own if self._has_capacity.all() else jnp.where(self._has_capacity, own, relative - 1)

        one = jnp.ones_like(declared)
        relative = one
        if not self.structure.balances_at_capacity:
            relative, _ = self.calculus.system(imbalance, one, one / _WIDEST, one * _WIDEST, tolerance=1e-12)
        found = jax.lax.stop_gradient(relative)
        missed, slope = jax.lax.stop_gradient(self.calculus.jvp(imbalance, (found,), (found,)))
        exists = (jnp.abs(missed) < 1e-9) & (slope > _LEAST_SLOPE) & self._has_capacity
        if self._passes > 1:
            exists &= self.balance(found * declared, self.no_hunt(), self.of_abundance).converged
        return Unhunted(jnp.where(exists, relative, 1.0) * declared, exists)

    def at_capacity(self, name: str) -> Array:
        """One of the view's `CONSTANTS` [group, draw], or with "_by_band" [group, sex, band, draw]."""
        if self.structure.balances_at_capacity:
            return at_capacity(self.structure, self.constants, name)
        if name == "carrying_capacity":
            return or_unlimited(self.structure, self.capacity)
        older = self.balance(self.capacity, self.no_hunt(), self.of_abundance).numbers.older
        if not self._has_capacity.all():
            older = older * (or_unlimited(self.structure, self.capacity) / self.capacity)[:, None, None]
        census = Census(self.structure, older, self.constants.biology.life.maturity[:, 1:])
        counted = "mature_females" if name.startswith("mature") else "abundance"
        return getattr(census, f"{counted}_by_band" if name.endswith("_by_band") else counted)

    def sustained(self, abundance: Array, exposed: Array | float, is_capacity: Any) -> tuple[Balance, Array]:
        """The group of this 1+ number under the hunt that holds it there, and that hunt's residual.

        The hunt is solved from the number, and not the reverse, which is too steep to invert when z is large. A group
        that would decline without any hunt gets a negative one. `is_capacity` [group, draw] marks those that need none.
        For a group without a capacity the hunt stands for its growth, and leaves no residual.
        """
        remembers, unhunted = None, self.no_hunt()
        lowest: Any = 0.0
        if not self._has_capacity.all():
            declining = jax.lax.stop_gradient(self.dynamics.lowest_rate(self.constants.survival))
            lowest = jnp.where(self._has_capacity, 0.0, declining)
        if not self.structure.balances_at_capacity:
            plain = self.balance(abundance, unhunted, self.of_abundance)
            remembers = plain.converged
            lowest = jax.lax.stop_gradient(self.dynamics.lowest_rate(plain.survival))
            if self._has_capacity.any():
                is_capacity = is_capacity & (self.unhunted.exists | ~self._has_capacity)

        @jax.jit  # Traced once for its several uses.
        def under(rate: Array) -> Balance:
            return self.balance(abundance, NotionalHunt(rate, exposed), self.of_abundance, remembers)

        if is_capacity is True:
            return under(unhunted.rate), unhunted.rate
        guess = jnp.full(abundance.shape, 0.03)
        highest = self.dynamics.highest_rate
        rate, residual = self.calculus.root(lambda rate: under(rate).shortfall, guess, lowest, highest, slope=20.0)
        # Where mature females crowd, a light hunt can raise the 1+ number, so that a second rate also gives K.
        rate = jnp.where(is_capacity & ((jnp.abs(rate) > 1e-9) | ~self._has_capacity), 0.0, rate)
        return under(rate), jnp.where(is_capacity | ~self._has_capacity, 0.0, residual)


def _is_same(before: Balance, after: Balance) -> Array:
    """Whether a pass has changed nothing [group, draw]."""
    same = jnp.ones(after.present.shape, bool)
    parts = (jax.tree.leaves((each.survival, each.memories)) for each in (before, after))
    for one, other in zip(*parts, strict=True):
        same &= (ratio(jnp.abs(one - other), 1 + jnp.abs(other)) < _CONVERGED).all((1, 2))
    return same

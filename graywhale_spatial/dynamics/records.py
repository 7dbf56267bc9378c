"""What can be kept of a year. Each is [group, draw] unless it says otherwise; only those asked for are computed."""

from functools import cached_property

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics import dispersal, inertia
from graywhale_spatial.dynamics.arrays import ratio
from graywhale_spatial.dynamics.population import Population
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.year import Year, carry_over, surviving_share


class Records:
    def __init__(self, structure: Structure, population: Population, year: Year) -> None:
        self._structure, self._population, self._year = structure, population, year
        self.abundance = year.abundance
        self.mature_females = year.mature_females
        self.crowding = year.crowding
        self.untaken_catch = year.removed.untaken  # [fleet, sex, draw]

    def keep(self, names: frozenset[str]) -> dict[str, Array]:
        return {name: getattr(self, name) for name in sorted(names)}

    @property
    def numbers(self) -> Array:
        """[group, sex, age, draw]."""
        return jnp.concatenate([self._year.calves[:, :, None], self._year.before.older], 2)[:, : self._structure.sexes]

    @property
    def calves(self) -> Array:
        return self._year.census[:, :, 0].sum(1)

    @property
    def catch(self) -> Array:
        return self._year.removed.catch

    @property
    def fleet_catch(self) -> Array:
        """[fleet, sex, draw]."""
        return self._year.removed.fleet_catch

    @property
    def untaken_squares(self) -> Array:
        """[draw]."""
        return (self.untaken_catch**2).sum((0, 1))

    @property
    def bycatch(self) -> Array:
        return self._year.removed.bycatch

    @property
    def bycatch_by_area(self) -> Array:
        """[bycatch area, draw]."""
        return self._year.removed.bycatch_by_area

    @property
    def dispersal(self) -> Array:
        """The gross number that each link's rate moves [link, draw]."""
        return self._year.movement.by_rate if self._year.movement else self.abundance[:0]

    @property
    def immigrants(self) -> Array:
        return self._year.movement.immigrants if self._year.movement else 0 * self.abundance

    @property
    def emigrants(self) -> Array:
        return self._year.movement.emigrants if self._year.movement else 0 * self.abundance

    @property
    def unmoved(self) -> Array:
        return self._year.movement.unmoved if self._year.movement else 0 * self.abundance

    @cached_property
    def _present(self) -> Array:
        return self._year.census * self._year.start_survival[:, None, None]

    @cached_property
    def event_deaths(self) -> Array:
        year = self._year
        kept = surviving_share(self._structure, self._population, year.removed.rate, year.survival, year.felt)
        late = (self._present * kept).sum((1, 2)) + self.immigrants - self.emigrants
        return year.census.sum((1, 2)) * (1 - year.start_survival) + late * (1 - year.end_survival)

    @property
    def natural_deaths(self) -> Array:
        year = self._year
        return (self._present * (1 - year.removed.rate) * (1 - year.survival[:, None])).sum((1, 2)) + self.event_deaths

    @property
    def production(self) -> Array:
        """N(t+1) − N(t) + removals(t)."""
        return (
            self._year.after.older[:, : self._structure.sexes].sum((1, 2)) - self.abundance + self.catch + self.bycatch
        )

    @property
    def replacement_yield(self) -> Array:
        """(Next year's total without removals − this year's) / the survival of the animals in that total."""
        structure, population, year = self._structure, self._population, self._year
        kept = surviving_share(structure, population, 0 * year.removed.rate, year.survival, year.felt)
        kept = kept * year.start_survival[:, None, None]
        movement = year.movement
        if movement and population.flows and movement.pulse is not None:
            movement = dispersal.plan(population.flows, (kept * year.census)[:, :, 1:].sum((1, 2)), movement.pulse)
        spared = carry_over(structure, population, year.before, year.calves, kept, movement, year.end_survival)[0]
        counted = year.census.sum(1) * population.yield_bands
        survival = ratio((counted * year.survival).sum(1), counted.sum(1)) * year.end_survival
        surplus = (spared[:, : structure.sexes] * population.yield_ages).sum((1, 2)) - counted.sum(1)
        return jnp.where(survival > 1e-9, ratio(surplus, survival), 0.0)

    @property
    def log_multiplier(self) -> Array:
        """The females' mean ln h."""
        year = self._year
        return (
            inertia.mean_log_multiplier(year.before.older, year.calves)
            if self._structure.traits
            else 0 * self.abundance
        )

    @property
    def died_out(self) -> Array:
        """1 if the group has less than one female aged 1+, or ends with this year under an exhaust policy."""
        females = self._year.census[:, 0, 1:].sum(1) * self._structure.sexes / 2
        return ((females < 1) | self._year.exhausted).astype(float)

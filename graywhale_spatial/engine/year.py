"""One year of the model, in order, and a run of years.

Apart from dispersal and ageing, a year is N′ = (N − C)·S. Processes give rates, and only the stages here turn them
into numbers.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import ages, aggregated, births, dispersal, regulation, removals
from graywhale_spatial.engine.biology import crowded_survival
from graywhale_spatial.engine.calling import Processes
from graywhale_spatial.engine.census import Census
from graywhale_spatial.engine.state import WORKED_OUT, Constants, Drivers, State, at_capacity
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import CONSTANTS, Population
from graywhale_spatial.numerics.arrays import TINY, at_least, stored
from graywhale_spatial.runtime.errors import InputError


class Prepared(NamedTuple):
    """What is worked out once for all the years, unless exposure changes with them."""

    regulation: regulation.Regulation
    processes: tuple[dict[str, Any], ...]


class Year:
    """A year as it goes by. Each stage leaves its results here, and `records.py` turns them into reported quantities.

    Shares and survivals are [group, sex, band, draw], with 1 for any axis by which they do not differ.
    """

    capacity_multiplier: Array | None  # [group, draw]
    crowding: Array  # [group, draw]
    crowding_memory: Array
    birth_rate: Array  # [group, draw]
    production: Array  # in the aggregated form, for each animal
    calves: Array  # [group, row, draw]
    removed: removals.Removed
    total_survival: Array  # through the start of the year, the removals and natural mortality
    moving: dispersal.Moving | None
    movement: dispersal.Movement | None
    end_survival: Array
    exhausted: Array  # [group, draw]: died out this year under an exhaust policy
    after: State

    def __init__(
        self, structure: Structure, constants: Constants, prepared: Prepared | None, state: State, drivers: Drivers
    ) -> None:
        worked_out = [each.get(WORKED_OUT, {}) for each in drivers.processes]
        constants = constants._replace(mixing=constants.mixing.under(worked_out))
        self.structure, self.constants, self.before, self.year = structure, constants, state, drivers.year
        self.census = Census(structure, state.older, constants.biology.life.maturity[:, 1:])
        self.survival, self.start_survival = constants.survival, jnp.ones((1, 1, 1, 1))
        self._prepared = prepared or _prepared(structure, constants, drivers.year)
        self.processes = Processes(structure, constants, self._prepared.processes, drivers.processes)
        self.processes.update(state.processes, self.at_census)
        for stage, act in ORDER.items():
            getattr(self, act.__name__)(self.processes.rates(self._view(stage)))

    def _start(self, rates: Iterator[Array]) -> None:
        self.start_survival = _product(rates)

    def _capacity(self, rates: Iterator[Array]) -> None:
        given = list(rates)
        self.capacity_multiplier = multiplier = _product(iter(given))[:, 0, 0] if given else None
        self.crowding = regulation.crowding(self.structure, self._prepared.regulation, self._read, multiplier)
        if (response := self.constants.mortality_response) is not None:
            self.survival = crowded_survival(self.survival, response, self.crowding[:, None, None])

    def _births(self, rates: Iterator[Array]) -> None:
        structure, constants, state = self.structure, self.constants, self.before
        first = self.year == constants.calendar[0]
        crowding, self.crowding_memory = regulation.lagged(structure, self.crowding, state.crowding, first)
        if structure.aggregated:
            production = aggregated.surplus_production(constants.biology.resilience, crowding)
            self.production, self.calves = production[:, None, None] * _product(rates), state.first_calves
            return self.census.add_calves(self.calves, None)
        breeding = births.breeding(structure, constants, state, self.census.mature_females, crowding)
        self.birth_rate = breeding.birth_rate
        if structure.acts_at(Stage.BIRTHS):
            self.birth_rate = at_least(self.birth_rate, TINY)  # A process may divide by it, to replace it.
        for rate in rates:
            self.birth_rate = self.birth_rate * rate[:, 0, 0]
        calves = births.calves_of(constants, state, breeding, self.birth_rate)
        self.calves = jnp.where(first, state.first_calves, calves)
        self.census.add_calves(self.calves, breeding.maturity)

    def _removals(self, rates: Iterator[Any]) -> None:
        self.removed = removals.remove(self.structure, self._read("census"), list(rates))

    def _survival(self, rates: Iterator[Array]) -> None:
        for rate in rates:
            self.survival = self.survival * rate
        self.processes.require_survival(self.survival)
        self.total_survival = self.survival_under(self.removed.rate) * self.start_survival

    def _dispersal(self, rates: Iterator[dispersal.Moving]) -> None:
        self.moving = dispersal.joined(list(rates)) if self.constants.flows else None
        self.movement = self.movement_of(self.total_survival)

    def _end(self, rates: Iterator[Array]) -> None:
        """Under an exhaust policy, a group with too few females for the catch, or fewer than one, ends here too."""
        state, self.end_survival = self.before, _product(rates)
        self.exhausted, alive, survival = jnp.zeros_like(self.removed.females_exhausted), None, self.end_survival
        if state.alive is not None:
            self.exhausted = self.removed.females_exhausted | (self.females < 1)
            alive = jnp.where(self.exhausted, 0.0, state.alive)
            survival = survival * alive[:, None, None]
        older, resting = self.next_year(self.total_survival, self.movement, survival)
        self.after = State(older, state.first_calves, self.crowding_memory, resting, alive, self.processes.states)

    @property
    def females(self) -> Array:
        """Those aged 1+ at the census [group, draw]. A group with less than one has died out."""
        return self.census.abundance_by_band[:, 0].sum(1) * self.structure.sexes / 2

    def survival_under(self, exploitation_rate: Array) -> Array:
        """(N − C)·S / N: what removals and natural mortality leave of each animal."""
        if self.structure.aggregated:
            return aggregated.next_year(self.production, exploitation_rate) * self.survival
        return (1 - exploitation_rate) * self.survival

    def movement_of(self, total_survival: Array) -> dispersal.Movement | None:
        if self.constants.flows is None or self.moving is None:
            return None
        survivors = (total_survival * self.census.abundance_by_band).sum((1, 2))
        return dispersal.plan(self.constants.flows, self.moving, survivors)

    def next_year(
        self, total_survival: Array, movement: dispersal.Movement | None, end_survival: Array
    ) -> tuple[Array, Array | None]:
        """Next year's 1+ animals and resting mothers: survival, dispersal, the end of the year, and ageing."""
        structure, constants, state = self.structure, self.constants, self.before
        survival = stored(self._for_rows(total_survival))
        older, yearlings, resting = (
            state.older * ages.by_age(survival, structure.bands),
            self.calves * survival[:, :, 0],
            None,
        )
        if state.resting is not None:
            mothers = constants.biology.life.rest_year * (self.calves[:, 0] + self.calves[:, 1])
            resting = mothers * births.surviving_mothers(constants, state.older[:, 0], older[:, 0])
        if movement is not None:
            older, resting = movement.apply(older), None if resting is None else movement.apply(resting)
        if end_survival.shape[1:3] != (1, 1):
            moved, survival = older, self._for_rows(end_survival)
            older, yearlings = moved * ages.by_age(survival, structure.bands), yearlings * survival[:, :, 0]
            resting = (
                None if resting is None else resting * births.surviving_mothers(constants, moved[:, 0], older[:, 0])
            )
            end_survival = jnp.ones((1, 1, 1, 1))
        older = older if structure.aggregated else ages.a_year_older(yearlings, older)
        return older * end_survival, None if resting is None else resting * end_survival[:, 0, 0]

    def _for_rows(self, by_sex: Array) -> Array:
        """The inherited traits, which are rows beside the sexes, fare as the females do."""
        return (
            by_sex if by_sex.shape[1] == 1 else jnp.concatenate([by_sex, *[by_sex[:, :1]] * self.structure.traits], 1)
        )

    @property
    def at_census(self) -> Population:
        """The view before any deaths, which is what surveys count."""

        def read(name: str) -> Array:
            return getattr(self.census, name) if hasattr(self.census, name) else self._read(name)

        return Population(self.structure, self.constants.mixing, read)

    def _view(self, stage: Stage) -> Population:
        return Population(self.structure, self.constants.mixing, self._read, stage)

    def _read(self, name: str) -> Array:
        """Numbers are those that have survived the start of the year."""
        if name in ("crowding", "birth_rate", "survival") and hasattr(self, name):
            return getattr(self, name)
        if not hasattr(self.census, name):
            return _constant(self.structure, self.constants, self.year, name)
        counted, survival = getattr(self.census, name), self.start_survival
        if name == "numbers":
            return counted * ages.by_every_age(survival, self.structure.bands)
        if counted.ndim == 4:
            return counted * survival
        return (
            counted * survival[:, 0, 0] if survival.shape[1:3] == (1, 1) else self._read(f"{name}_by_band").sum((1, 2))
        )


ORDER: dict[Stage, Callable[[Year, Iterator[Any]], None]] = {
    Stage.START: Year._start,  # deaths at the start of the year, after the census
    Stage.CAPACITY: Year._capacity,  # crowding, and the natural mortality that responds to it
    Stage.BIRTHS: Year._births,  # this year's calves, who join the census
    Stage.REMOVALS: Year._removals,  # catches and bycatch, as one pulse
    Stage.SURVIVAL: Year._survival,  # natural mortality
    Stage.DISPERSAL: Year._dispersal,  # movement between groups
    Stage.END: Year._end,  # deaths at the end of the year, and ageing
}


def _product(rates: Iterator[Array]) -> Array:
    product = jnp.ones((1, 1, 1, 1))
    for rate in rates:
        product = product * rate
    return product


def _constant(structure: Structure, constants: Constants, year: Array | None, name: str) -> Array:
    """What can be read without knowing the numbers."""
    if name.removesuffix("_by_band") in CONSTANTS:
        return at_capacity(structure, constants, name)
    if name == "survival":
        return constants.survival
    if name == "year" and year is not None:
        return year
    if name == "year_position" and year is not None:  # In the future, exposure stays as in the model's last year.
        return (jnp.minimum(year, constants.calendar[-1]) - constants.calendar[0]).astype(int)
    raise InputError(f"'{name}' is not known at this point of the year; see gw.Population for what is, and when")


def _prepared(structure: Structure, constants: Constants, year: Array | None) -> Prepared:
    def read(name: str) -> Array:
        return _constant(structure, constants, None if name == "year" else year, name)

    view, compensation = Population(structure, constants.mixing, read), constants.biology.compensation
    return Prepared(
        regulation.prepare(structure, constants.regulating, compensation, read, view.exposure),
        Processes(structure, constants).prepare(view),
    )


def run_years(
    structure: Structure,
    constants: Constants,
    state: State,
    drivers: Drivers,
    record: Callable[[Year], Any],
    kind_of_year: Callable[..., Year] = Year,
) -> tuple[State, Any]:
    """The state after the drivers' years, and what `record` kept of each, stacked by year.

    This is the only loop over years: history, the backwards search, projections and trials all run in it.
    """
    prepared = None if "year" in structure.exposure_by else _prepared(structure, constants, None)

    def advance(now: State, given: Drivers) -> tuple[State, Any]:
        year = kind_of_year(structure, constants, prepared, now, given)
        return year.after, jax.tree.map(stored, record(year))

    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), state, drivers)

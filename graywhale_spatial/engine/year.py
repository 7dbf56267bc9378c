"""One year of the model, in order, and a run of years.

Apart from dispersal and ageing, a year is N′ = (N − C)·S. Processes say what they want, and only the stages here turn
that into numbers.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import ages, dispersal, regulation
from graywhale_spatial.engine.calling import BoundProcess, Processes
from graywhale_spatial.engine.census import Census
from graywhale_spatial.engine.forms import dynamics_of
from graywhale_spatial.engine.forms.base import StageEffects
from graywhale_spatial.engine.removals import Removals, index_by
from graywhale_spatial.engine.state import Constants, Drivers, State, at_capacity
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import CONSTANTS, Population
from graywhale_spatial.numerics.arrays import ratio, stored
from graywhale_spatial.runtime.errors import InputError


class Prepared(NamedTuple):
    """What is worked out once for all the years, unless exposure changes with them."""

    exposures: Array  # [area, group, sex, band, draw]
    densities: regulation.Densities
    processes: tuple[dict[str, Any], ...]


class Year:
    """A year as it goes by. Each stage leaves its results here, and `records.py` turns them into reported quantities.

    Shares and survivals are [group, sex, band, draw], with 1 for any axis by which they do not differ.
    """

    shifts: Array | None  # [shift, group, draw]
    capacity_multiplier: Array | None  # [group, draw]
    crowding: Array  # [group, draw]
    crowding_memory: Array
    birth_rate: Array  # [group, draw]
    calves: Array  # [group, class, draw]
    removed: Removals
    removed_share: Array
    wanted_flows: dispersal.Wanted | None
    end_survival: Array

    def __init__(
        self, structure: Structure, constants: Constants, prepared: Prepared | None, state: State, drivers: Drivers
    ) -> None:
        self.structure, self.constants = structure, constants
        self.before, self.year = state, drivers.year
        self._prepared, self._draws = prepared, constants.capacity.shape[-1]
        self.dynamics, self.responses = dynamics_of(structure), constants.responses(structure)
        self.declared = constants.rates_in(structure, self.year)
        self.census = Census(structure, state.older, self.declared.maturity[:, 1:])
        self.survival, self.start_survival = self.declared.survival, jnp.ones((1, 1, 1, 1))
        arrays = [own | yearly for own, yearly in zip(constants.processes, drivers.processes, strict=True)]
        self.processes = Processes(structure, arrays, self._draws)

    def run(self, last: Stage = Stage.END) -> "Year":
        """Go through the stages, up to and including the `last`."""
        for stage, act in ORDER.items():
            getattr(self, act.__name__)(self.processes.effects(self._view(stage)))
            if stage is last:
                break
        return self

    def _exposure(self, effects: StageEffects) -> None:
        """Processes that shift exposure begin their year before the others, which then see the shifts."""
        self.exposures = self._prepared.exposures if self._prepared else self._exposures_under(None)
        self._begin(shifting=True)
        sizes = [shift.log_factor for _, shifts in effects for shift in shifts]
        self.shifts = jnp.stack(sizes) if sizes else None
        if sizes:
            self.exposures = self._exposures_under(self.shifts)
        self._begin(shifting=False)

    def _start(self, effects: StageEffects) -> None:
        self.start_survival = _product(effects)

    def _capacity(self, effects: StageEffects) -> None:
        is_moved = bool(self.structure.acting_at(Stage.CAPACITY))
        self.capacity_multiplier = _product(effects)[:, 0, 0] if is_moved else None
        densities = self._prepared.densities if self._prepared else regulation.prepare(self.structure, self._constant)
        self.crowding = regulation.crowding(self.responses, densities, self._density(densities))
        self.survival = self.responses.survival(self.survival, self.crowding)

    def _births(self, effects: StageEffects) -> None:
        memory = self.before.crowding
        crowding, self.crowding_memory = regulation.lagged(self.structure, self.crowding, memory, self.is_first)
        self.dynamics.reproduce(self, crowding, effects)

    def _removals(self, effects: StageEffects) -> None:
        catches = [catch for _, own in effects for catch in own]
        self.removed = Removals(self.structure, self.exposures, self._read("census"), catches)
        self.removed_share = self.removed.rate

    def _survival(self, effects: StageEffects) -> None:
        for _, multiplier in effects:
            self.survival = self.survival * multiplier
        if self.structure.has_user_classes:
            self.processes.require(self.survival, self.dynamics.highest_survival)
            self.processes.require(self.birth_rate, lowest=self.dynamics.lowest_birth_rate)

    def _dispersal(self, effects: StageEffects) -> None:
        flows = [(flow.share, flow.numbers) for _, own in effects for flow in own]
        self.wanted_flows = dispersal.Wanted.of(flows, self._draws) if flows else None

    def _end(self, effects: StageEffects) -> None:
        self.end_survival = _product(effects)

    def _begin(self, *, shifting: bool) -> None:
        """Prepare and update the processes that shift exposure, or the others."""
        for index, process in enumerate(self.processes.bound):
            if (Stage.EXPOSURE in process.static.stages) == shifting:
                unchanging = Population(self.structure, self._constant)
                process.take(self._prepared.processes[index] if self._prepared else process.prepared(unchanging))
                process.update(self.before.processes[index], self.at_census)

    def _exposures_under(self, shifts: Array | None) -> Array:
        """In the future, the declared exposures stay as in the model's last year."""
        calendar = self.constants.calendar
        position = (jnp.minimum(self.year, calendar[-1]) - calendar[0]).astype(int)
        return self.constants.mixing.exposures(self.structure, ..., position, shifts)

    def _density(self, densities: regulation.Densities) -> Array:
        return regulation.density(self.structure, densities, self._read, self.capacity_multiplier)

    @property
    def is_first(self) -> Array:
        return self.year == self.constants.calendar[0]

    @property
    def females(self) -> Array:
        """Those aged 1+ at the census [group, draw]. A group with less than one has died out."""
        return self.census.abundance_by_band[:, 0].sum(1) * self.structure.sexes / 2

    @property
    def removal_deaths(self) -> Array:
        """[catch, group, draw]."""
        return self.removed.deaths

    @cached_property
    def total_survival(self) -> Array:
        """Through the start of the year, the removals and natural mortality."""
        return self.dynamics.surviving(self, self.removed_share) * self.start_survival

    @cached_property
    def movement(self) -> dispersal.Movement | None:
        return self.movement_of(self.total_survival)

    def movement_of(self, total_survival: Array) -> dispersal.Movement | None:
        if self.wanted_flows is None:
            return None
        survivors = (total_survival * self.census.abundance_by_band).sum((1, 2))
        return dispersal.Movement(dispersal.Flows(self.structure), self.wanted_flows, survivors)

    @cached_property
    def exhausted(self) -> Array:
        """Under an exhaust policy: whether a group has too few females for the catch, or fewer than one."""
        if self.before.alive is None:
            return jnp.zeros(self.constants.capacity.shape, bool)
        return self.removed.females_exhausted | (self.females < 1)

    @cached_property
    def after(self) -> State:
        """The state at the start of the next year."""
        return self._next_state()

    def _next_state(self) -> State:
        alive, survival = self.before.alive, self.end_survival
        if alive is not None:
            alive = jnp.where(self.exhausted, 0.0, alive)
            survival = survival * alive[:, None, None]
        older, resting = self.next_year(self.total_survival, self.movement, survival)
        states = tuple(each.state for each in self.processes.bound)
        return State(older, self.before.first_calves, self.crowding_memory, resting, alive, states)

    def next_year(
        self, total_survival: Array, movement: dispersal.Movement | None, end_survival: Array
    ) -> tuple[Array, Array | None]:
        """Next year's 1+ animals and resting mothers: survival, dispersal, the end of the year, and ageing."""
        resting = None
        if self.before.resting is not None:
            resting = self.constants.biology.life.rest_year * (self.calves[:, 0] + self.calves[:, 1])
        yearlings, older, resting = self._after_deaths(total_survival, self.calves, self.before.older, resting)
        if movement is not None:
            older = movement.apply(older)
            yearlings = movement.apply(yearlings) if self.structure.calves_disperse else yearlings
            resting = None if resting is None else movement.apply(resting)
        if end_survival.shape[1:3] != (1, 1):
            yearlings, older, resting = self._after_deaths(end_survival, yearlings, older, resting)
            end_survival = jnp.ones((1, 1, 1, 1))
        older = self.dynamics.a_year_older(yearlings, older)
        return older * end_survival, None if resting is None else resting * end_survival[:, 0, 0]

    def _after_deaths(
        self, survival: Array, calves: Array, older: Array, resting: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """Inherited traits fare as the females do, and resting mothers as the mature females."""
        if survival.shape[1] > 1:
            survival = jnp.concatenate([survival, *[survival[:, :1]] * self.structure.traits], 1)
        survival = stored(survival)
        left = older * ages.by_age(survival, self.structure.bands)
        if resting is not None:
            maturity = self.declared.maturity[:, 1:]
            resting = resting * ratio((maturity * left[:, 0]).sum(1), (maturity * older[:, 0]).sum(1))
        return calves * survival[:, :, 0], left, resting

    @property
    def at_census(self) -> Population:
        """The view before any deaths, which is what surveys count."""

        def read(name: str) -> Array:
            return getattr(self.census, name) if hasattr(self.census, name) else self._read(name)

        return Population(self.structure, read)

    def _view(self, stage: Stage) -> Population:
        return Population(self.structure, self._read, stage)

    def _read(self, name: str) -> Array:
        """Numbers are those that have survived the start of the year."""
        if name in ("crowding", "birth_rate", "survival") and hasattr(self, name):
            return getattr(self, name)
        if name == "year":
            return self.year
        if "." in name:
            return self.result(name)
        if not hasattr(self.census, name):
            return self._constant(name)
        counted, survival = getattr(self.census, name), self.start_survival
        if name == "numbers":
            return counted * ages.by_every_age(survival, self.structure.bands)
        if counted.ndim == 4:
            return counted * survival
        if survival.shape[1:3] == (1, 1):
            return counted * survival[:, 0, 0]
        return self._read(f"{name}_by_band").sum((1, 2))

    def _constant(self, name: str) -> Array:
        return _unchanging(self.structure, self.constants, self.exposures, name)

    def result(self, full_name: str) -> Array:
        """What a process publishes [group, draw]."""
        process, name = self.processes.owner_of(full_name)
        if name in process.declared_results:
            return process.declared_result(name, self.at_census)
        if (stage := process.stage_of_rate(name)) is None:
            return process.state_part(name)
        if stage not in process.effects or (stage in (Stage.REMOVALS, Stage.DISPERSAL) and not self._is_past(stage)):
            raise InputError(f"'{full_name}' is not known at this point of the year; read it at a later stage")
        return self._mean_rate(process, stage)

    def _is_past(self, stage: Stage) -> bool:
        return hasattr(self, "removed_share" if stage is Stage.REMOVALS else "wanted_flows")

    def _mean_rate(self, process: BoundProcess, stage: Stage) -> Array:
        """The mean over each group's animals; or the share of them that the process removes or moves."""
        animals, structure = self.census.census, self.structure
        if stage is Stage.REMOVALS:
            deaths = index_by(structure, "total", process=process.static.label).total(self.removal_deaths)[0]
            return ratio(deaths, animals.sum((1, 2)))
        if stage is Stage.DISPERSAL:
            if self.movement is None:
                return jnp.zeros_like(self.constants.capacity)
            is_own = [each is process.static for each in structure.acting_at(stage) for _ in each.flows]
            return self.movement.flows.donors.total(jnp.where(jnp.array(is_own)[:, None], self.movement.moving, 0.0))
        rate = process.effects[stage]
        if rate.shape[1:3] == (1, 1):
            return jnp.broadcast_to(rate[:, 0, 0], self.constants.capacity.shape)
        return ratio((rate * animals).sum((1, 2)), animals.sum((1, 2)))


ORDER: dict[Stage, Callable[[Year, StageEffects], None]] = {
    Stage.EXPOSURE: Year._exposure,  # the year's exposures, and each process's memory
    Stage.START: Year._start,  # deaths at the start of the year, after the census
    Stage.CAPACITY: Year._capacity,  # crowding, and the natural mortality that responds to it
    Stage.BIRTHS: Year._births,  # this year's calves, who join the census
    Stage.REMOVALS: Year._removals,  # all deaths that people cause, as one pulse
    Stage.SURVIVAL: Year._survival,  # natural mortality
    Stage.DISPERSAL: Year._dispersal,  # movement between groups
    Stage.END: Year._end,  # deaths at the end of the year, before ageing
}


def _product(effects: StageEffects) -> Array:
    product = jnp.ones((1, 1, 1, 1))
    for _, multiplier in effects:
        product = product * multiplier
    return product


def _unchanging(structure: Structure, constants: Constants, exposures: Array, name: str) -> Array:
    """What can be read without knowing the year or the numbers."""
    if name.removesuffix("_by_band") in CONSTANTS:
        return at_capacity(structure, constants, name)
    if name == "survival":
        return constants.survival
    if name == "exposures":
        return exposures
    raise InputError(f"'{name}' is not known at this point of the year; see gw.Population for what is, and when")


def _prepared(structure: Structure, constants: Constants) -> Prepared:
    exposures = constants.mixing.exposures(structure, ..., None)

    def read(name: str) -> Array:
        return _unchanging(structure, constants, exposures, name)

    processes = Processes(structure, constants.processes, constants.capacity.shape[-1])
    own = tuple(each.prepared(Population(structure, read)) for each in processes.bound)
    return Prepared(exposures, regulation.prepare(structure, read), own)


def run_years(
    structure: Structure,
    constants: Constants,
    state: State,
    drivers: Drivers,
    record: Callable[[Any], Any],
    kind_of_year: Callable[..., Year] = Year,
) -> tuple[State, Any]:
    """The state after the drivers' years, and what `record` kept of each, stacked by year.

    This is the only loop over years: history, the backwards search, projections and trials all run in it.
    """
    prepared = None if structure.exposure_changes else _prepared(structure, constants)

    def advance(now: State, given: Drivers) -> tuple[State, Any]:
        year = kind_of_year(structure, constants, prepared, now, given).run()
        return year.after, jax.tree.map(stored, record(year))

    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), state, drivers)

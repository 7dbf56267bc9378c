"""What a compilation depends on. Everything else about a hypothesis reaches compiled code as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine.binding import StaticDescription
from graywhale_spatial.engine.slots import Formula
from graywhale_spatial.hypothesis.forms import ModelForm

NOWHERE = -1
"""The position of no area."""


@dataclass(frozen=True)
class GroupOptions:
    """The options of one group. `start` is capacity, depletion, abundance, solve_depletion or solve_capacity."""

    has_capacity: bool
    recipe: tuple[str, ...]  # of its productivity
    growth_is_given: bool  # without a capacity: as a log growth rate, and not as a birth rate
    by_year: tuple[str, ...]  # the entries of its life history that change over the years
    mature_yield: bool
    match_pella_tomlinson: bool
    mature_density: bool
    mature_capacity: bool
    lag: int
    regulated_by: tuple[int, ...]  # areas
    logistic_maturity: bool
    listed_maturity: bool
    rest_year: bool
    inertia: bool
    weighted_by_births: bool
    inherited_maturity: bool
    start: str
    starts_stationary: bool
    reference_year: int
    target: str  # what is hit in that year: abundance; or the depletion of 1+ or of mature_females
    search_steps: int
    solved_together: bool


@dataclass(frozen=True)
class DerivedQuantity:
    """One number from a run: a `Derived` by positions. Years count from the model's first.

    For a formula, `needs` holds each name in it with its own derived quantity, or with None for a parameter.
    """

    quantity: str = ""
    unit: str = ""
    index: int = 0
    is_yearly: bool = False
    first: int = 0
    last: int = 0
    statistic: str = ""
    bounded: tuple[bool, bool] = (False, False)
    formula: str = ""
    needs: tuple[tuple[str, "DerivedQuantity | None"], ...] = ()
    process: str | None = None  # for removals: the only process that counts

    @property
    def sources(self) -> list["DerivedQuantity"]:
        """The plain quantities that it is made from."""
        if not self.formula:
            return [self]
        return [each for _, need in self.needs if need for each in need.sources]

    @property
    def is_count(self) -> bool:
        """Whether it moves in steps, because it counts crossings."""
        return any(each.statistic.endswith("crossings") for each in self.sources)


class StaticShift(NamedTuple):
    """A `Shift` without its size."""

    areas: tuple[int, ...]
    groups: tuple[int, ...]
    logit: bool


@dataclass(frozen=True)
class StaticProcess:
    """A process without its numbers. The fields that have defaults are found by tracing it: see `discovery.py`."""

    label: str
    description: StaticDescription
    stages: tuple[Stage, ...]
    cause: str
    is_fleet: bool
    has_memory: bool
    results: tuple[str, ...]
    deviation_groups: tuple[int, ...]  # the group at which each series of its deviations is read
    removal_areas: tuple[int, ...] = ()  # one for each of its catches
    flows: tuple[tuple[int, int], ...] = ()  # donors and receivers
    shifts: tuple[StaticShift, ...] = ()
    varies: bool = False  # by year
    reads_classes: bool = False  # whether it depends on the sexes and ages of the animals, or only on their number
    is_differentiable: bool = True

    @property
    def is_steady(self) -> bool:
        """Whether it is part of a group's steady state, from which removals and dispersal are left out."""
        return not self.varies and (self.has_memory or any(stage in MULTIPLYING for stage in self.stages))


MULTIPLYING = (Stage.START, Stage.CAPACITY, Stage.BIRTHS, Stage.SURVIVAL, Stage.END)
"""The stages at which a process returns a multiplier."""


@dataclass(frozen=True)
class StaticRegulation:
    """A regulation without its numbers, and the groups that have it."""

    description: StaticDescription
    groups: tuple[int, ...]
    is_form: bool  # A group's form sets its crowding and its births. Others only add to its mortality.
    moves_mortality: bool


@dataclass(frozen=True)
class Structure:
    """The static description of a whole model.

    `bands` holds the edges of runs of ages that every process, exposure and survival treats alike. Removals and
    survival work on these few bands, and only ageing touches each age. Calves are a band of their own.
    """

    form: ModelForm
    bands: tuple[int, ...]
    groups: tuple[GroupOptions, ...]
    untaken_catch: str
    calves_disperse: bool
    shared_regulation: bool
    shared_capacities: tuple[tuple[int, ...], ...]  # the groups of each stock that declares a capacity
    formulas: tuple[Formula, ...]
    derived: tuple[DerivedQuantity, ...]
    penalties: tuple[DerivedQuantity, ...]
    regulations: tuple[StaticRegulation, ...]
    processes: tuple[StaticProcess, ...]
    exposed: tuple[tuple[int, ...], ...]  # by area: the groups that have an exposure there
    exposure_by: tuple[str, ...]  # those of year, sex and age by which some exposure differs
    axes: tuple[tuple[str, tuple[str, ...]], ...]  # the names along each
    trend_years: int
    reference_year: int | None  # the position of the year that abundance is set against; None is its highest

    @property
    def sexes(self) -> int:
        return len(self.form.sexes)

    @property
    def ages(self) -> int:
        return self.bands[-1]

    @property
    def first_dispersing_age(self) -> int:
        """It is also the position of that age's band."""
        return 0 if self.calves_disperse else 1

    @property
    def traits(self) -> int:
        """The inherited traits that the state carries: the birth rate, then the age at maturity."""
        return self.any("inertia") + self.any("inherited_maturity")

    def where(self, option: str | Callable[[GroupOptions], Any]) -> np.ndarray:
        """Which groups have an option [group]."""
        found = (getattr(each, option) if isinstance(option, str) else option(each) for each in self.groups)
        return np.array([bool(each) for each in found])

    def any(self, option: str | Callable[[GroupOptions], Any]) -> bool:
        return bool(self.where(option).any())

    def by_year(self, entry: str) -> np.ndarray:
        """Which groups have an entry of their life history that changes over the years [group]."""
        return self.where(lambda options: entry in options.by_year)

    def labels(self, axis: str) -> tuple[str, ...]:
        if axis == "process":
            return tuple(each.label for each in self.acting_at(Stage.REMOVALS))
        return dict(self.axes)[axis]

    def sizes(self, axes: tuple[str, ...]) -> list[int]:
        unnamed = {"sex": self.sexes, "age": self.ages, "from_age": len(self.bands) - 1}
        unnamed |= {"flow": len(self.flows), "shift": len(self.shifts), "removal": len(self.removals)}
        return [unnamed[axis] if axis in unnamed else len(self.labels(axis)) for axis in axes]

    def acting_at(self, stage: Stage) -> list[StaticProcess]:
        return [each for each in self.processes if stage in each.stages]

    @property
    def removals(self) -> list[tuple[StaticProcess, int]]:
        """Each catch of a year: its process and its area."""
        return [(each, area) for each in self.acting_at(Stage.REMOVALS) for area in each.removal_areas]

    @property
    def fleets(self) -> list[StaticProcess]:
        return [each for each in self.processes if each.is_fleet]

    @property
    def flows(self) -> list[tuple[int, int]]:
        return [flow for each in self.acting_at(Stage.DISPERSAL) for flow in each.flows]

    @property
    def shifts(self) -> list[StaticShift]:
        return [shift for each in self.acting_at(Stage.EXPOSURE) for shift in each.shifts]

    @property
    def exposure_changes(self) -> bool:
        """From year to year."""
        return "year" in self.exposure_by or bool(self.acting_at(Stage.EXPOSURE))

    @property
    def process_results(self) -> list[str]:
        """The full name of each result that a process publishes."""
        return [f"{each.label}.{name}" for each in self.processes for name in each.results]

    @property
    def has_user_classes(self) -> bool:
        """Whether a user wrote any process or regulation. The ranges of the built-in ones need no checking."""
        parts: list[Any] = [*self.processes, *self.regulations]
        return any(each.description.is_user_defined for each in parts)

    @property
    def balances_at_capacity(self) -> bool:
        """Whether the declared capacity is known to be the steady state, so that it need not be searched for."""
        has_own_form = any(each.description.is_user_defined for each in self.regulations)
        return not has_own_form and not any(each.is_steady for each in self.processes)

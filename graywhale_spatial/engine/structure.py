"""What a compilation depends on. Everything else about a hypothesis reaches compiled code as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from graywhale_spatial.components.process import Stage
from graywhale_spatial.components.processes import Environment
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine.forms import Form
from graywhale_spatial.engine.slots import Formula
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import Derived
from graywhale_spatial.hypothesis.populations import Start
from graywhale_spatial.hypothesis.ties import solved_together


@dataclass(frozen=True)
class GroupForm:
    """The options of one group. `start` is capacity, depletion, abundance, solve_depletion or solve_capacity."""

    recipe: tuple[str, ...]
    mature_yield: bool
    match_pella_tomlinson: bool
    exponential: bool
    mature_density: bool
    lag: int
    logistic_maturity: bool
    rest_year: bool
    inertia: bool
    weighted_by_births: bool
    inherited_maturity: bool
    start: str
    reference_year: int
    search_steps: int
    solved_together: bool


@dataclass(frozen=True)
class Pick:
    """One number from a run: a `Derived` by positions. Years count from the model's first.

    For a formula, `needs` holds each name in it with its own pick, or with None for a parameter.
    """

    quantity: str = ""
    unit: str = ""
    index: int = 0
    first: int = 0
    last: int = 0
    statistic: str = ""
    bounded: tuple[bool, bool] = (False, False)
    formula: str = ""
    needs: tuple[tuple[str, "Pick | None"], ...] = ()

    @property
    def sources(self) -> list["Pick"]:
        """The picks of plain quantities that it is made from."""
        return [each for _, need in self.needs if need for each in need.sources] if self.formula else [self]

    @property
    def is_count(self) -> bool:
        """Whether it moves in steps, because it counts crossings."""
        return any(each.statistic.endswith("crossings") for each in self.sources)


@dataclass(frozen=True)
class Structure:
    """`bands` holds the edges of runs of ages that every process, exposure and survival treats alike.

    Removals and survival work on these few bands, and only ageing touches each age. Calves are a band of their own.
    """

    aggregated: bool
    bands: tuple[int, ...]
    groups: tuple[GroupForm, ...]
    untaken_catch: str
    shared_regulation: bool
    shared_capacities: tuple[tuple[int, ...], ...]  # the groups of each stock that declares a capacity
    flows: int
    formulas: tuple[Formula, ...]
    picks: tuple[Pick, ...]
    penalties: tuple[Pick, ...]
    processes: tuple[Form, ...]
    exposure_by: tuple[str, ...]  # those of year, sex and age by which some exposure differs
    axes: tuple[tuple[str, tuple[str, ...]], ...]  # the names along each

    @property
    def sexes(self) -> int:
        return 1 if self.aggregated else 2

    @property
    def ages(self) -> int:
        return self.bands[-1]

    @property
    def traits(self) -> int:
        """The inherited traits that the state carries: the birth rate, then the age at maturity."""
        return self.any("inertia") + self.any("inherited_maturity")

    def where(self, option: str | Callable[[GroupForm], Any]) -> np.ndarray:
        """Which groups have an option [group]."""
        return np.array(
            [bool(getattr(each, option) if isinstance(option, str) else option(each)) for each in self.groups]
        )

    def any(self, option: str | Callable[[GroupForm], Any]) -> bool:
        return bool(self.where(option).any())

    def labels(self, axis: str) -> tuple[str, ...]:
        return dict(self.axes)[axis]

    def sizes(self, axes: tuple[str, ...]) -> list[int]:
        unnamed = {"sex": self.sexes, "age": self.ages, "from_age": len(self.bands) - 1, "flow": self.flows}
        return [unnamed[axis] if axis in unnamed else len(self.labels(axis)) for axis in axes]

    def section(self, name: str) -> list[Form]:
        """The processes that are declared under this key."""
        return [form for form in self.processes if form.prefix.startswith(f"{name}.")]

    @property
    def environments(self) -> dict[int, Form]:
        """By their places among the processes."""
        return {index: form for index, form in enumerate(self.processes) if issubclass(form.cls, Environment)}

    def acts_at(self, stage: Stage) -> bool:
        return any(stage in form.bind({})._stages() for form in self.processes)

    @property
    def has_user_defined_processes(self) -> bool:
        return any(kinds.is_user_defined(form.cls) for form in self.processes)


def structure_of(
    hypothesis: Hypothesis, formulas: tuple[Formula, ...], processes: tuple[Form, ...], age_breaks: set[int]
) -> Structure:
    groups, lives, tied = hypothesis.groups, hypothesis.life_histories, solved_together(hypothesis)
    exposure_by = hypothesis._exposure_by
    matters = len(groups) > 1 or bool({"sex", "age"} & {*exposure_by})
    axes: dict[str, Any] = {
        "group": groups,
        "area": hypothesis.areas,
        "fleet": hypothesis.fleets,
        "link": hypothesis.dispersal,
    }
    axes |= {"bycatch_area": hypothesis.bycatch, "environment": hypothesis._deviations}
    return Structure(
        aggregated=hypothesis.aggregated,
        bands=_bands(hypothesis, age_breaks),
        groups=tuple(_group_form(hypothesis, lives[name], each.start, name in tied) for name, each in groups.items()),
        untaken_catch=hypothesis.untaken_catch,
        shared_regulation=matters and any(group.regulated_by for group in groups.values()),
        shared_capacities=tuple(
            tuple(map(list(groups).index, stock.groups)) for stock in hypothesis.stocks.values() if stock.capacity
        ),
        flows=sum(len(each._links()) for *_, each in hypothesis._processes if Stage.DISPERSAL in each._stages()),
        formulas=formulas,
        picks=tuple(pick_of(hypothesis, derived) for derived in hypothesis.derived.values()),
        penalties=tuple(pick_of(hypothesis, Derived(formula=each.formula)) for each in hypothesis.penalties.values()),
        processes=processes,
        exposure_by=exposure_by,
        axes=tuple((axis, tuple(names)) for axis, names in axes.items()),
    )


def survival_by_age(life: LifeHistory, max_age: int) -> list[float | str]:
    """Survival at ages 1 to the plus group."""
    given = life.survival_by_age or [life.survival or 1.0]
    return [given[min(age, len(given) - 1)] for age in range(max_age)]


def _bands(hypothesis: Hypothesis, age_breaks: set[int]) -> tuple[int, ...]:
    if hypothesis.aggregated:
        return (0, 1, 2)
    oldest = hypothesis.max_age
    patterns = [[0.0, *survival_by_age(life, oldest)] for life in hypothesis.life_histories.values()]
    edges = {age for pattern in patterns for age, (one, other) in enumerate(pairwise(pattern), 1) if one != other}
    spans = [life.regulation.mortality_ages or Span() for life in hypothesis.life_histories.values()]
    edges |= {age for span in spans for age in range(1, oldest + 1) if (age in span) != (age - 1 in span)}
    edges |= {age for age in age_breaks if 0 < age <= oldest}
    return tuple(sorted(edges | {0, 1, hypothesis.reporting.replacement_yield_from_age, oldest + 1}))


def _group_form(hypothesis: Hypothesis, life: LifeHistory, start: Start, is_tied: bool) -> GroupForm:
    assert life.productivity is not None
    if start.year is not None:
        mode = "solve_capacity" if start.solve_capacity else "solve_depletion"
    else:
        mode = next(iter(start.given("depletion", "abundance")), "capacity")
    return GroupForm(
        recipe=life.productivity.recipe,
        mature_yield=life.productivity.component == "mature",
        match_pella_tomlinson=life.productivity.match_pella_tomlinson,
        exponential=life.regulation.form == "exponential",
        mature_density=life.regulation.component == "mature",
        lag=life.regulation.lag,
        logistic_maturity=bool(life.maturity and life.maturity.midpoint is not None),
        rest_year=bool(life.rest_year),
        inertia=life.inertia is not None,
        weighted_by_births=bool(life.inertia and life.inertia.weighting == "births"),
        inherited_maturity=bool(life.inertia and life.inertia.maturity),
        start=mode,
        reference_year=0 if start.year is None else start.year - hypothesis.years.from_,
        search_steps=start.solve_capacity.steps if start.solve_capacity else 0,
        solved_together=is_tied,
    )


def pick_of(hypothesis: Hypothesis, derived: Derived) -> Pick:
    bounded, others = (derived.at_least is not None, derived.at_most is not None), hypothesis.derived
    if derived.quantity is None:
        needs = tuple((name, pick_of(hypothesis, others[name]) if name in others else None) for name in derived.needs)
        return Pick(bounded=bounded, formula=str(derived.formula), needs=needs)
    names = list(getattr(hypothesis, f"{derived.unit}s"))
    years = Span(from_=derived.year, to=derived.year) if derived.year is not None else derived.years or Span()
    first, last = (year - hypothesis.years.from_ for year in years.ends(hypothesis.year_range))
    index = names.index(getattr(derived, derived.unit) or names[0])
    return Pick(derived.quantity, derived.unit, index, first, last, derived.statistic or "first", bounded)

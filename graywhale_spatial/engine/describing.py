"""From a hypothesis to its `Structure`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import discovery, regulation
from graywhale_spatial.engine.biology import survival_by_age
from graywhale_spatial.engine.processes import DeclaredProcess
from graywhale_spatial.engine.slots import Formula
from graywhale_spatial.engine.structure import DerivedQuantity, GroupOptions, Structure
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import Derived
from graywhale_spatial.hypothesis.ties import solved_together


def structure_of(
    hypothesis: Hypothesis, formulas: tuple[Formula, ...], processes: Sequence[DeclaredProcess], age_breaks: set[int]
) -> Structure:
    """`age_breaks` are any besides those of the processes and the life histories."""
    groups, tied = list(hypothesis.groups), solved_together(hypothesis)
    exposure_by, lives, reporting = hypothesis.exposure_by, hypothesis.life_histories, hypothesis.reporting
    areas_matter = len(groups) > 1 or bool({"sex", "age"} & {*exposure_by})
    axes: dict[str, Iterable[str]] = {
        "group": groups,
        "area": hypothesis.areas,
        "fleet": hypothesis.catch_records,
        "link": hypothesis.links,
        "environment": hypothesis.deviation_series,
    }
    exposed = [
        tuple(index for index, group in enumerate(groups) if area in hypothesis.mixing[group])
        for area in hypothesis.areas
    ]
    age_breaks = age_breaks | _life_history_breaks(hypothesis) | {age for each in processes for age in each.age_breaks}
    declared = Structure(
        form=hypothesis.model_form,
        bands=_bands(hypothesis, age_breaks),
        groups=tuple(_group_options(hypothesis, name, life, name in tied) for name, life in lives.items()),
        untaken_catch=hypothesis.untaken_catch,
        calves_disperse=hypothesis.calves_disperse and hypothesis.model_form.has_ages,
        shared_regulation=areas_matter and any(group.regulated_by for group in hypothesis.groups.values()),
        shared_capacities=tuple(
            tuple(map(groups.index, stock.groups)) for stock in hypothesis.stocks.values() if stock.capacity
        ),
        formulas=formulas,
        derived=tuple(derived_quantity(hypothesis, each) for each in hypothesis.derived.values()),
        penalties=tuple(derived_quantity(hypothesis, each) for each in hypothesis.all_penalties.values()),
        regulations=tuple(static for static, _ in regulation.gather(hypothesis)),
        processes=(),
        exposed=tuple(exposed),
        exposure_by=exposure_by,
        axes=tuple((axis, tuple(names)) for axis, names in axes.items()),
        trend_years=reporting.trend_years,
        reference_year=None if reporting.reference_year is None else reporting.reference_year - hypothesis.years.from_,
    )
    found, more_breaks = discovery.traced(hypothesis, declared, processes)
    return replace(declared, processes=found, bands=_bands(hypothesis, age_breaks | more_breaks))


def _life_history_breaks(hypothesis: Hypothesis) -> set[int]:
    breaks = {hypothesis.reporting.replacement_yield_from_age}
    for life in hypothesis.life_histories.values():
        survival = survival_by_age(life, hypothesis.max_age)
        breaks |= {age for age, (one, other) in enumerate(pairwise(survival), 2) if one != other}
        breaks |= {age for each in life.density_dependence.regulations for age in each.age_breaks(hypothesis)}
    return breaks


def _bands(hypothesis: Hypothesis, age_breaks: set[int]) -> tuple[int, ...]:
    ages = hypothesis.model_form.ages
    return tuple(sorted({0, 1, len(ages)} | {int(age) for age in age_breaks if age in ages}))


def _group_options(hypothesis: Hypothesis, name: str, life: LifeHistory, is_tied: bool) -> GroupOptions:
    group = hypothesis.groups[name]
    has_capacity = name not in hypothesis.groups_without_capacity
    start, productivity, density = group.start, life.productivity, life.density_dependence
    if start.year is not None:
        way = "solve_capacity" if start.solve_capacity else "solve_depletion"
    else:
        way = next(iter(start.given("depletion", "abundance")), "capacity")
    return GroupOptions(
        has_capacity=has_capacity,
        recipe=productivity.recipe if productivity else (),
        growth_is_given=life.log_growth_rate is not None,
        by_year=tuple(life.by_year),
        mature_yield=bool(productivity and productivity.component == "mature"),
        match_pella_tomlinson=bool(productivity and productivity.match_pella_tomlinson),
        mature_density=density.component == "mature",
        mature_capacity=group.capacity_component == "mature_females",
        lag=density.lag,
        regulated_by=tuple(map(list(hypothesis.areas).index, dict.fromkeys(group.regulated_by or ()))),
        logistic_maturity=bool(life.maturity and life.maturity.midpoint is not None),
        listed_maturity=bool(life.maturity and life.maturity.listed),
        rest_year=bool(life.rest_year),
        inertia=life.inertia is not None,
        weighted_by_births=bool(life.inertia and life.inertia.weighting == "births"),
        inherited_maturity=bool(life.inertia and life.inertia.maturity),
        start=way,
        starts_stationary=not has_capacity
        and (start.age_structure == "stationary" or not hypothesis.model_form.has_ages),
        reference_year=0 if start.year is None else start.year - hypothesis.years.from_,
        target=start.depletion_component if start.hits_a_depletion else "abundance",
        search_steps=start.solve_capacity.steps if start.solve_capacity else 0,
        solved_together=is_tied,
    )


def derived_quantity(hypothesis: Hypothesis, derived: Derived) -> DerivedQuantity:
    bounded = (derived.at_least is not None, derived.at_most is not None)
    if derived.quantity is None:
        others = hypothesis.derived
        needs = [
            (name, derived_quantity(hypothesis, others[name]) if name in others else None) for name in derived.needs
        ]
        return DerivedQuantity(bounded=bounded, formula=str(derived.formula), needs=tuple(needs))
    names = list(getattr(hypothesis, f"{derived.unit}s"))
    years = Span(from_=derived.year, to=derived.year) if derived.year is not None else derived.years or Span()
    first, last = (year - hypothesis.years.from_ for year in years.ends(hypothesis.year_range))
    return DerivedQuantity(
        quantity=derived.quantity,
        unit=derived.unit,
        index=names.index(getattr(derived, derived.unit) or names[0]),
        is_yearly=hypothesis.quantities[derived.quantity].yearly,
        first=first,
        last=last,
        statistic=derived.statistic or "first",
        bounded=bounded,
        process=derived.process,
    )

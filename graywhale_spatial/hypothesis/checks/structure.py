"""Checks on names, and on how groups, areas and years fit together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from graywhale_spatial.components.processes import PROCESS_SECTIONS
from graywhale_spatial.declarations.base import Nameable, Names, Place, Span, marked
from graywhale_spatial.declarations.faults import Fault, outside_years
from graywhale_spatial.declarations.trees import parts
from graywhale_spatial.hypothesis.derived import AGAINST_THE_PAST, RESULT_NAMES, Derived
from graywhale_spatial.hypothesis.ties import solved_together
from graywhale_spatial.runtime.errors import suggest

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def name_faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    known = cache(hypothesis._names)
    sections = ("areas", "stocks", *PROCESS_SECTIONS, "observations")
    absent = {place[-1] for place in set_aside if place[0] in sections}
    for place, mark, name in marked(hypothesis):
        if isinstance(mark, Names) and name not in known(mark.kind) and not {name, name.rpartition(".")[0]} & absent:
            yield Fault(place, f"no {mark.kind} '{name}'; {suggest(name, known(mark.kind))}")
    for name, count in Counter(name for stock in hypothesis.stocks.values() for name in stock.groups).items():
        if count > 1:
            yield Fault(group_place(hypothesis, name), "two stocks have a group of this name; rename one")
    for name in hypothesis.derived:
        is_a_trend = name.removeprefix("stock_").removeprefix("area_") in AGAINST_THE_PAST and hypothesis.reports_trend
        if name in hypothesis.parameters or name in RESULT_NAMES or is_a_trend:
            yield Fault(("derived", name), "a parameter or a built-in result has this name; choose another")
    for section in ("areas", "stocks", "parameters"):
        for place, part in parts(getattr(hypothesis, section), (section,)):
            if isinstance(part, Nameable) and part.name is not None:
                yield Fault((*place, "name"), "its key is its name; remove this")
    yield from _label_faults(hypothesis)


def _label_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    """Each series of deviations labels a variable of a saved fit."""
    taken: set[str] = set()
    for section, name, process in hypothesis._placed_processes:
        series = process.random_series(name, hypothesis)
        labels = [each.label for each in series] or list(process.deviation_series(name, hypothesis))
        for each in (each for each in series if each.name in hypothesis.parameters):
            yield Fault(("parameters", each.name), f"the deviations of '{name}' have this name; choose another")
        if taken & {*labels} or len({*labels}) < len(labels):
            yield Fault((section, name), "an environment has this name, which labels their deviations; choose another")
        if slashed := [label for label in labels if "/" in label]:
            yield Fault((section, name), f"'{slashed[0]}' labels deviations in saved fits, so it cannot hold /; rename")
        taken |= {*labels}


def group_place(hypothesis: Hypothesis, group: str) -> Place:
    return ("stocks", hypothesis.stock_of[group], "groups", group)


def year_faults(hypothesis: Hypothesis, place: Place, years: Iterable[int], fix: str) -> Iterator[Fault]:
    return (Fault(*each) for each in outside_years(hypothesis, place, years, fix))


def empty_area(hypothesis: Hypothesis, place: Place, area: str, doubtful: Sequence[Place]) -> Iterator[Fault]:
    """`doubtful` lists places with faults of their own: a fault in the mixing table may be why the area is empty."""
    if area not in hypothesis.areas or any(each[0] in ("mixing", "stocks") and len(each) < 5 for each in doubtful):
        return
    if not any(hypothesis.is_exposed(group, area) for group in hypothesis.mixing):
        yield Fault(place, f"no group is exposed in '{area}'; give one an entry there in 'mixing'")


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    for name, group in hypothesis.groups.items():
        place, years = (*group_place(hypothesis, name), "start", "year"), group.start.year
        if hypothesis.model_form.lacks(group.capacity_component != "1+"):
            component = (*group_place(hypothesis, name), "capacity_component")
            yield Fault(component, "the aggregated form has no mature females; remove it, and give K in animals")
        if hypothesis.model_form.lacks(group.start.depletion_component != "1+"):
            yield Fault((*place[:-1], "depletion_component"), "the aggregated form has no mature females; remove it")
        yield from year_faults(hypothesis, place, [] if years is None else [years], "move it, or widen 'years'")
    if (reference := hypothesis.reporting.reference_year) is not None:
        yield from year_faults(hypothesis, ("reporting", "reference_year"), [reference], "move it, or widen 'years'")
    yield from _capacity_faults(hypothesis, doubtful)
    yield from _unlimited_faults(hypothesis)
    yield from _backwards_faults(hypothesis)
    yield from _formula_faults(hypothesis, doubtful)
    for name, derived in hypothesis.derived.items():
        if derived.quantity in hypothesis.quantities and not any(place[:2] == ("derived", name) for place in doubtful):
            yield from derived_faults(hypothesis, ("derived", name), derived)
            yield from empty_area(hypothesis, ("derived", name, "area"), derived.area or "", doubtful)


def _capacity_faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    for name, stock in hypothesis.stocks.items():
        own = [key for key, group in stock.groups.items() if group.capacity is not None or group.start.solve_capacity]
        if stock.capacity is None:
            for group in stock.groups:
                if group not in own and group not in stock.groups_without_capacity:
                    message = "give the group a 'capacity'; or, for a group without one, its start.abundance"
                    yield Fault(group_place(hypothesis, group), message)
        elif own:
            yield Fault(group_place(hypothesis, own[0]), "its stock's capacity sets the group's; remove one of the two")
        elif not any(place[0] in ("dispersal", "processes") for place in doubtful):
            yield from _stationary_faults(hypothesis, name)


def _unlimited_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    """Settings that mean something only with a carrying capacity, or only without one."""
    unlimited = hypothesis.groups_without_capacity
    for name, group in hypothesis.groups.items():
        place = group_place(hypothesis, name)
        if name not in unlimited and group.start.age_structure:
            problem = "with a capacity, a group starts in a steady state"
            yield Fault((*place, "start", "age_structure"), f"{problem}; remove this")
        if name in unlimited and group.start.harvested_from_age != 1:
            problem = "without a capacity no notional harvest sets the first ages"
            yield Fault((*place, "start", "harvested_from_age"), f"{problem}; remove this, or see 'age_structure'")
        if name in unlimited and group.regulated_by:
            yield Fault((*place, "regulated_by"), "crowding needs a 'capacity'; give the group one, or remove this")
            continue
        for area in group.regulated_by or ():
            if others := [other for other in unlimited if hypothesis.is_exposed(other, area)]:
                problem = f"'{area}' has no carrying capacity, since '{others[0]}' occurs there and has none"
                yield Fault((*place, "regulated_by"), f"{problem}; give that group one, or remove the area")


def _stationary_faults(hypothesis: Hypothesis, stock: str) -> Iterator[Fault]:
    groups = list(hypothesis.stocks[stock].groups)
    links = list(hypothesis.links.values())
    if not all(link.donors_and_receivers(hypothesis) for link in links):
        return  # Some do not declare their ends, which only the model can tell.
    may_move = [each for each in links if hypothesis._may_be_positive(vars(each).get("rate", 1.0))]
    steps = [ends for each in may_move for ends in each.donors_and_receivers(hypothesis)]
    for first in groups:
        reached = {first}
        while further := {to for donor, to in steps if donor in reached} - reached:
            reached |= further
        if apart := [group for group in groups if group not in reached]:
            message = f"is shared out by dispersal, but none leads from '{first}' to '{apart[0]}'"
            yield Fault(("stocks", stock, "capacity"), f"{message}; add a link, or give each group its own capacity")
            return


def _backwards_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    tied = solved_together(hypothesis)
    for name in (name for name in tied if hypothesis.groups[name].start.hits_a_depletion):
        problem = "linked groups are solved together only for their abundances; give an 'abundance' instead"
        yield Fault((*group_place(hypothesis, name), "start", "depletion"), problem)
    if any(life.inertia for life in hypothesis.life_histories.values()):
        for name in (name for name in tied if hypothesis.groups[name].start.solve_capacity):
            yield Fault(
                (*group_place(hypothesis, name), "start"),
                "under inertia several capacities may hit one abundance, and linked groups cannot be scanned for them; "
                "give this group a capacity instead",
            )


def _formula_faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    known = [*hypothesis.derived, *hypothesis.parameters]
    absent = {place[1] for place in doubtful if place[0] in ("derived", "parameters") and len(place) > 1}
    for place, derived in hypothesis._formulas.items():
        for need in (need for need in derived.needs if need not in known and need not in absent):
            yield Fault((*place, "formula"), f"no derived number or parameter '{need}'; {suggest(need, known)}")
    try:
        TopologicalSorter({name: each.needs for name, each in hypothesis.derived.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        yield Fault(("derived", cycle[0]), f"defined by itself ({' -> '.join(cycle)}); give one of these a quantity")


def derived_faults(hypothesis: Hypothesis, place: Place, derived: Derived) -> Iterator[Fault]:
    """Whether a `Derived` picks exactly one number that the hypothesis has."""
    quantity = hypothesis.quantities[str(derived.quantity)]
    if not hypothesis.model_form.suits(quantity):
        yield Fault((*place, "quantity"), f"the aggregated form has no {derived.quantity}; remove this entry")
    whose = getattr(derived, derived.unit) or next(iter(hypothesis.groups))
    if quantity.needs_capacity and whose in hypothesis.without_capacity(derived.unit):
        problem = f"'{whose}' has no carrying capacity, and so no {derived.quantity}"
        yield Fault((*place, "quantity"), f"{problem}; see abundance_ratio and abundance_trend")
    if derived.unit != "group" and derived.unit not in quantity.wider:
        yield Fault((*place, derived.unit), f"{derived.quantity} is not given by {derived.unit}; name a group")
    if not derived.given("group", "stock", "area") and len(hypothesis.groups) > 1:
        yield Fault(place, f"say whose {derived.quantity} with 'group', 'stock' or 'area'")
    if quantity.yearly and not derived.given("year", "statistic"):
        yield Fault(place, f"{derived.quantity} changes by year; give a 'year' or a 'statistic'")
    if not quantity.yearly and derived.given("year", "statistic", "years"):
        yield Fault(place, f"{derived.quantity} has no years; remove 'year', 'years' and 'statistic'")
    first, last = (derived.years or Span()).ends(hypothesis.year_range)
    years = [first, last] if derived.year is None else [derived.year]
    yield from year_faults(hypothesis, place, years, "move it, or widen 'years'")
    if derived.quantity == "abundance_trend" and years[0] == hypothesis.years.from_:
        yield Fault(place, f"the first year has no trend; give years from {years[0] + 1}")
    if derived.statistic == "slope" and first == last:
        yield Fault((*place, "years"), "a slope needs at least two years")
